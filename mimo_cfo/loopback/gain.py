"""Find the lowest TX gain that will do."""

import math
from collections.abc import Callable
from dataclasses import dataclass

from mimo_cfo.common.errors import InputError
from mimo_cfo.instrument.run import Run
from mimo_cfo.loopback.burst import LOST, Echo, exchange, why_no_frame
from mimo_cfo.loopback.figures import Bursts
from mimo_cfo.loopback.paths import decibels
from mimo_cfo.loopback.points import worst
from mimo_cfo.receiver.diagnosis.finding import Finding

PROBE_FRAMES = 4
_PROBE_TRIES = 3
LARGEST_STEP_DB = 10.0
_SMALLEST_STEP_DB = 1.0
_BACK_OFF_DB = 6.0
HIGHEST_PEAK_DBFS = -3.0
_ROUNDING_DB = 0.01
_SURE_SNR_DB = 10.0
"""Below this, a weak port that has just come into view can make the SNR fall as the gain rises."""


@dataclass(frozen=True)
class GainStep:
    tx_gain_db: float
    peak_dbfs: float
    snr_db: float | None
    """Of the weakest port that has a cable; None with no frame."""
    clipping: bool


def checked_ceiling(run: Run, asked_db: float | None) -> float:
    low_db, high_db = run.connection.tx_gain_range_db
    if asked_db is not None and not low_db <= asked_db <= high_db:
        raise InputError(
            f"The TX gain goes from {low_db:g} to {high_db:g} dB, so it cannot be "
            f"{asked_db:g} dB. Give `tx_gain_db` in that range."
        )
    if asked_db is not None:
        return asked_db
    # With the frame's own 14 dB of back-off, a radio rated at +20 dBm then sends -14 dBm.
    return max(low_db, high_db - 20) if run.connection.radio else 0.0


def find_gain(
    run: Run,
    ceiling_db: float,
    wanted_snr_db: float,
    highest_peak_dbfs: float,
    on_step: Callable[[GainStep], None],
) -> tuple[Echo, Finding | None]:
    """Climb from the lowest gain. Returns the last gain's echo, and why it has no frame if so."""
    low_db = run.connection.tx_gain_range_db[0]
    asked_db, last = low_db, None
    backed_off = False
    while True:
        gain_db = set_at_most(run, asked_db, ceiling_db)
        echo, reason = _probe(run, heard_before=last is not None and last.snr_db is not None)
        on_step(step := _step(run, gain_db, echo))
        if step.clipping and asked_db > low_db:
            asked_db, backed_off = max(low_db, asked_db - _BACK_OFF_DB), True
            continue
        futile = reason is not None and reason.cause in ("swapped_iq", "losing")
        headroom_db = math.floor(highest_peak_dbfs - step.peak_dbfs)
        rise_db = min(
            _useful_rise_db(step, last, wanted_snr_db), headroom_db, ceiling_db - asked_db
        )
        if backed_off or futile or rise_db <= 0:
            return echo, reason
        asked_db, last = asked_db + rise_db, step


def probe_step(run: Run, gain_db: float, ceiling_db: float) -> GainStep:
    """Send a few frames at that gain."""
    gain_db = set_at_most(run, gain_db, ceiling_db)
    return _step(run, gain_db, exchange(run, PROBE_FRAMES, 0.0))


def _step(run: Run, gain_db: float, echo: Echo) -> GainStep:
    ports = Bursts(run.waveform).add(echo).conclude(quick=True).ports
    snr_db = worst((port.snr_db for port in ports), min)
    return GainStep(gain_db, decibels(echo.peak.max() ** 2), snr_db, echo.clipping)


def _probe(run: Run, *, heard_before: bool) -> tuple[Echo, Finding | None]:
    """An echo, and the reason if it has no frame.

    A probe that was lost says nothing of the level, so it must never raise the gain.
    """
    for _ in range(_PROBE_TRIES):
        echo = exchange(run, PROBE_FRAMES, 0.0)
        if echo.results:
            return echo, None
        lost = echo.summary.losses or (heard_before and not echo.clipping)
        reason = LOST if lost else why_no_frame(run)
        if reason.cause != "losing" or echo.clipping:
            break
    return echo, reason


def _useful_rise_db(step: GainStep, last: GainStep | None, wanted_snr_db: float) -> float:
    missing_db = LARGEST_STEP_DB if step.snr_db is None else wanted_snr_db - step.snr_db
    if last is not None and last.snr_db is not None and step.snr_db is not None:
        risen_db, won_db = step.tx_gain_db - last.tx_gain_db, step.snr_db - last.snr_db
        if risen_db >= 3 and won_db < risen_db / 4 and step.snr_db > _SURE_SNR_DB:
            return 0.0  # Distortion or phase noise is the limit, and more power will not help.
    if missing_db < _SMALLEST_STEP_DB:
        return 0.0
    return min(round(missing_db), LARGEST_STEP_DB)


def set_at_most(run: Run, gain_db: float, ceiling_db: float) -> float:
    """A radio rounds to its own steps, which can lie above the ceiling. Nothing is being sent."""
    low_db = run.connection.tx_gain_range_db[0]
    while (in_use_db := _set(run, gain_db)) > ceiling_db + _ROUNDING_DB:
        if gain_db <= low_db:
            raise InputError(
                f"The radio's TX gain stays at {in_use_db:g} dB, above the ceiling of "
                f"{ceiling_db:g} dB. Raise `tx_gain_db` if that is safe."
            )
        gain_db = max(low_db, gain_db - _SMALLEST_STEP_DB)
    return in_use_db


def _set(run: Run, gain_db: float) -> float:
    run.set(tx_gain_db=gain_db)
    in_use_db = run.info.conditions.tx_gain_db
    assert in_use_db is not None
    return in_use_db
