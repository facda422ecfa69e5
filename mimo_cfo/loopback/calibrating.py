"""Make a calibration of the RX ports from a cable test at one operating point."""

from dataclasses import replace

from mimo_cfo.common.errors import InputError, MimoCfoError
from mimo_cfo.common.settings import SETTINGS
from mimo_cfo.instrument.calibration import Calibration, PortResponse
from mimo_cfo.loopback.outcome import Outcome
from mimo_cfo.loopback.plan import CablePlan

# With any of these faults the ports' figures are not the ports' own. A test that fails only for
# its skew or imbalance is just what a calibration is for.
_SPOILING = (
    *("stopped", "radio_lost", "unlocked", "overdriven"),
    *("missing_cable", "swapped_cable", "inconclusive"),
)
_MOST_SKEW = 0.25  # of the prefix. Beyond it the receiver may line the ports up by itself.
_MOST_WANDER_DEG = 30.0  # peak to peak: several times what noise gives at an SNR of 0 dB


def check_can_calibrate(plan: CablePlan, n_rx: int) -> None:
    if plan.sweeps:
        raise InputError(
            "A calibration holds for one carrier and gain, and needs the cables on. Make it in a "
            "test of its own, with no sweep."
        )
    if n_rx < 2:
        raise InputError("A calibration compares RX ports, so it needs `n_rx=2` or more.")


def calibration_from(outcome: Outcome, correction_ppm: float) -> Calibration:
    """Raises `MimoCfoError` if the test did not measure every port."""
    if spoiling := [fault.cause for fault in outcome.faults if fault.cause in _SPOILING]:
        raise _not_saved(f"the test has the fault {spoiling[0]!r}")
    if not (found := outcome.found.ports):
        raise _not_saved("no frame came back")
    ports, reach = [], _MOST_SKEW * outcome.waveform.prefix
    for port in found:
        if port.tx is None or port.gain_db is None:
            raise _not_saved(f"RX {port.rx} hears no cable")
        if port.phase_deg is None or port.skew_samples is None or abs(port.skew_samples) > reach:
            raise _not_saved(f"RX {port.rx} is over {reach:g} samples from RX 0, as after a slip")
        if (port.phase_wander_deg or 0.0) > _MOST_WANDER_DEG:
            raise _not_saved(
                f"the phase of RX {port.rx} wanders by {port.phase_wander_deg:.0f} deg"
            )
        gain_db = round(port.gain_db - (found[0].gain_db or 0.0), 2)
        delay_s = port.skew_samples / outcome.info.sample_rate_hz
        ports.append(PortResponse(port.tx, gain_db, delay_s, port.phase_deg))
    info = replace(outcome.info, conditions=outcome.conditions)
    return Calibration.of(ports, info, correction_ppm)


def calibration_note(calibration: Calibration) -> str:
    """What its user must know."""
    held = [
        f"`{name}={SETTINGS[name].text(value).replace(' ', '')}`"
        for name, value in calibration.settings.items()
        if value is not None and (value or name != "correction_ppm")
    ]
    note = f"It holds for {' '.join(held)}, and includes the cables' differences."
    if calibration.includes_tx:
        note += (
            " It includes the TX ports' too. For the RX ports alone, feed them all "
            f"from one splitter, with `n_tx=1` `n_rx={len(calibration.ports)}`."
        )
    return note


def _not_saved(why: str) -> MimoCfoError:
    return MimoCfoError(f"No calibration was saved, since {why}.")
