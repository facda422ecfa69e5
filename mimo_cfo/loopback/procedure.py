"""The test itself: find the gain, then send every offset and measure what returns."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from mimo_cfo.instrument.losses import Losses
from mimo_cfo.instrument.run import Run
from mimo_cfo.loopback.burst import Echo, exchange
from mimo_cfo.loopback.gain import GainStep, find_gain
from mimo_cfo.loopback.paths import (
    FramePaths,
    Port,
    decibels,
    measure_paths,
    summarise_ports,
)
from mimo_cfo.receiver.diagnosis.finding import Finding
from mimo_cfo.results.record import FrameDetail
from mimo_cfo.results.totals import Totals
from mimo_cfo.transmitter.waveform import Waveform

_BURST_SAMPLES = 1 << 19
"""Short enough to be buffered whole, so that the result does not depend on the DSP's speed."""
_EXAMPLE_FRAMES = 12
"""Enough for the error budget's fits; more would only slow a failed test."""
_WIDEST_OFFSET = 64
"""In spacings: the default frame's guard band. Further out the band leaves a radio's filters."""


@dataclass(frozen=True)
class Offset:
    """One injected offset. Damaged frames count as lost."""

    injected_hz: float
    sent: int
    lost: int
    measured_hz: float | None
    worst_error_hz: float | None
    evm_db: float | None
    """Of the worst stream."""


@dataclass
class CableFigures:
    """EVM, BER and `ports` come from frames with no offset, which the radio's filters spare."""

    gain_steps: list[GainStep] = field(default_factory=list)
    ports: list[Port] = field(default_factory=list)
    offsets: list[Offset] = field(default_factory=list)
    """Empty if the test ended at the search for a gain."""
    evm_db: list[float | None] = field(default_factory=list)
    ber: float | None = None
    peak_dbfs: list[float] = field(default_factory=list)
    clipped_share: list[float] = field(default_factory=list)
    """Per RX port, in the worst burst."""
    input_dbfs: tuple[float | None, ...] = ()
    """Per RX port: the mean power while frames arrive, at the gain that was chosen."""
    losses: Losses = field(default_factory=Losses)
    no_lock: Finding | None = None
    examples: list[FrameDetail] = field(default_factory=list)
    """A few frames with no offset, for the diagnosis."""


def injected_offsets(waveform: Waveform) -> list[float]:
    """In subcarrier spacings: out to both sides, and where the training alone is ambiguous.

    The two zeros lie furthest apart, to show how the phase between ports wanders.
    """
    spacing = waveform.comb_spacing
    reach = max(spacing // 2 + 1, min(_WIDEST_OFFSET, waveform.fft_size // 4))
    awkward = [0.3, -0.5, spacing / 2, -min(spacing, reach)]
    return [0.0, *awkward, 0.4 * reach, -0.7 * reach, reach, -reach, 0.0]


def measure(
    run: Run,
    *,
    n_frames: int,
    ceiling_db: float,
    wanted_snr_db: float,
    on_step: Callable[[GainStep], None],
    on_progress: Callable[[float], None],
) -> CableFigures:
    """Share `n_frames` among the offsets. A link that is deaf or overdriven is sent no more."""
    found, waveform = CableFigures(), run.waveform

    def note_step(step: GainStep) -> None:
        found.gain_steps.append(step)
        on_step(step)

    run.connection.switch_on(run.connection.tx_gain_range_db[0])
    probe, found.no_lock = find_gain(run, ceiling_db, wanted_snr_db, note_step)
    found.input_dbfs = probe.input_dbfs
    centred, paths = Totals(waveform), []
    if found.no_lock or probe.clipping:
        paths = _absorb(probe, found, centred)
    else:
        offsets = injected_offsets(waveform)
        for index, offset in enumerate(offsets):
            offset_hz = offset * run.info.sample_rate_hz / waveform.fft_size
            count = len(range(index, n_frames, len(offsets)))
            paths += _measure_offset(run, offset_hz, count, found, centred)
            on_progress((index + 1) / len(offsets))
    found.ports = summarise_ports(paths)
    found.evm_db = centred.evm_db
    found.ber = centred.ber.value
    return found


def _measure_offset(
    run: Run, offset_hz: float, count: int, found: CableFigures, centred: Totals
) -> list[FramePaths]:
    waveform = centred.waveform
    most = max(1, _BURST_SAMPLES // waveform.frame_samples)
    totals, paths, errors_hz, lost = Totals(waveform), [], [], 0
    for done in range(0, count, most):
        echo = exchange(run, min(most, count - done), offset_hz)
        paths += _absorb(echo, found, centred)
        intact = [result for result in echo.results if not result.damaged]
        totals.add(intact)
        # The offset was made on the transmitter's sample clock, and is measured on the receiver's.
        errors_hz += [r.cfo_hz - offset_hz * (1 + 1e-6 * (r.clock_error_ppm or 0)) for r in intact]
        lost += max(0, echo.sent - len(intact))
    found.offsets.append(
        Offset(
            offset_hz,
            count,
            lost,
            totals.cfo_hz.value,
            max(errors_hz, key=abs, default=None),
            max((evm for evm in totals.evm_db if evm is not None), default=None),
        )
    )
    return paths


def _absorb(echo: Echo, found: CableFigures, centred: Totals) -> list[FramePaths]:
    """Add a burst's levels and losses to the totals, and reduce its frames to their paths."""
    peak_dbfs = [decibels(peak**2) for peak in echo.peak]
    found.peak_dbfs = np.maximum(found.peak_dbfs or peak_dbfs, peak_dbfs).tolist()
    found.clipped_share = np.maximum(found.clipped_share or 0, echo.clipped).tolist()
    found.losses = found.losses.plus(echo.losses)
    found.examples += echo.frames[: _EXAMPLE_FRAMES - len(found.examples)]
    centred.add([frame.result for frame in echo.frames])
    return measure_paths(echo.frames, centred.waveform)
