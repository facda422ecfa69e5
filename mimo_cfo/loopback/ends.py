"""Measure an operating point with the two LOs apart, so that each end's flaws are its own."""

from contextlib import suppress
from dataclasses import replace

from mimo_cfo.common.errors import InputError
from mimo_cfo.instrument.run import Run
from mimo_cfo.loopback.burst import LOST, Echo
from mimo_cfo.loopback.figures import Bursts, CableFigures
from mimo_cfo.loopback.gain import PROBE_FRAMES
from mimo_cfo.loopback.paths import decibels
from mimo_cfo.loopback.points import Fault, OperatingPoint, Port, figures_by_port
from mimo_cfo.receiver.diagnosis.averaging import average_flaws
from mimo_cfo.receiver.diagnosis.evidence import CLIPPED_SHARE
from mimo_cfo.transmitter.frame import ANTENNA_RMS

_SHIFT_SPACINGS = 5
"""It takes the TX's carrier leakage out of the RX's DC blocker, and stays inside the guard band."""
_AMPLE_SNR_DB = 30.0
"""From here on, the two frames of the burst's own diagnosis give each end's flaws well enough."""
_SURE_IMAGE = 12.0
"""An image counts from this many times the noise that its fit takes up."""


def tune_apart(run: Run) -> None:
    """Shift the TX's LO if the radio can. Down comes first, since sweeps end at a band's top."""
    for sign in (-1, 1):
        with suppress(InputError):
            run.set(tx_shift_hz=sign * _shift_hz(run))
            return


def tune_together(run: Run) -> None:
    if run.request.settings.get("tx_shift_hz"):
        run.set(tx_shift_hz=0.0)


def _shift_hz(run: Run) -> float:
    return _SHIFT_SPACINGS * run.info.sample_rate_hz / run.waveform.fft_size


def measure_point(run: Run, n_frames: int) -> tuple[OperatingPoint, CableFigures]:
    """At the present settings. The ends are told apart only if the frames show a shift."""
    waveform, info, bursts = run.waveform, run.info, Bursts(run.waveform)
    echo = bursts.send(run, 0.0, max(n_frames, PROBE_FRAMES), diagnose=True)
    budget = echo.summary.budget
    quick = budget is not None and (echo.summary.snr_db or 0.0) >= _AMPLE_SNR_DB
    found = bursts.conclude(quick=quick)
    if not found.ports:
        found.no_lock = next(iter(echo.summary.findings), LOST)
    ports = found.ports or _silent_ports(echo, waveform.n_tx)
    point = OperatingPoint(
        frequency_hz=info.frequency_hz or 0.0,
        tx_gain_db=info.conditions.tx_gain_db or 0.0,
        rx_gain_db=info.conditions.rx_gain_db or 0.0,
        clipping=max(found.clipped_share) > CLIPPED_SHARE,
        **figures_by_port(ports),
        evm_db=found.evm_db or [None] * waveform.n_tx,
        tx_image_db=[None] * waveform.n_tx,
        tx_leakage_dbc=[None] * waveform.n_tx,
        rx_image_db=[None] * info.n_channels,
        either_image_db=[None] * info.n_channels,
        leak_db=[None] * info.n_channels,
        findings=[Fault(finding.cause, str(finding)) for finding in echo.summary.findings],
    )
    if abs(found.offsets[0].measured_hz or 0.0) < _shift_hz(run) / 2:
        images_db = [sure_image_db(port, waveform.frame_samples) for port in ports]
        point = replace(point, either_image_db=images_db)
    elif bursts.flaws:
        if budget and quick:
            tx_iq, rx_iq, leakage_dbc = budget.tx_iq, budget.rx_iq, budget.tx_leakage_dbc
        else:
            tx_iq, rx_iq, leakage_dbc = average_flaws([each.distortion for each in bursts.flaws])
        budget = budget and replace(budget, tx_iq=tx_iq, rx_iq=rx_iq, tx_leakage_dbc=leakage_dbc)
        point = replace(
            point,
            los_apart=True,
            tx_image_db=[round(error.image_db, 2) if error else None for error in tx_iq],
            rx_image_db=[round(error.image_db, 2) if error else None for error in rx_iq],
            tx_leakage_dbc=list(leakage_dbc),
        )
    return replace(point, budget=budget.to_dict() if budget else None), found


def sure_image_db(port: Port, frame_samples: int) -> float | None:
    """A port's image, or None where noise alone would read as much."""
    if port.image_db is None or port.snr_db is None:
        return None
    floor_db = decibels(_SURE_IMAGE / frame_samples) - port.snr_db
    return port.image_db if port.image_db > floor_db else None


def _silent_ports(echo: Echo, n_tx: int) -> list[Port]:
    """A frame as strong as the noise would have been found, so the noise is every path's floor."""
    levels_dbfs = echo.summary.run.conditions.input_dbfs or ()
    floors = [0.0 if db is None else 10 ** (db / 10) / ANTENNA_RMS**2 for db in levels_dbfs]
    return [
        Port(rx, rx % n_tx, None, [None] * n_tx, decibels(floor), decibels(0))
        for rx, floor in enumerate(floors)
    ]
