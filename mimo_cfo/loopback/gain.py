"""Find the lowest TX gain that will do."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

from mimo_cfo.common.errors import InputError
from mimo_cfo.loopback.bench import Bench
from mimo_cfo.loopback.burst import Echo, exchange
from mimo_cfo.loopback.paths import decibels, measure_paths, summarise_ports
from mimo_cfo.receiver.diagnosis.finding import Finding
from mimo_cfo.transmitter.waveform import Waveform

_PROBE_FRAMES = 4
_PROBE_TRIES = 3
_LARGEST_STEP_DB = 10.0
_SMALLEST_STEP_DB = 1.0
_BACK_OFF_DB = 6.0
_HIGHEST_PEAK_DBFS = -3.0
_ROUNDING_DB = 0.01
_SURE_SNR_DB = 10.0
"""Below this, a weak port that has just come into view can make the SNR fall as the gain rises."""
_VANISHED = Finding(
    "losing",
    "Frames came at a lower TX gain, and then no more",
    "Check for a loose cable, or lower `sample_rate_hz`: the driver may lose samples silently.",
)


@dataclass(frozen=True)
class GainStep:
    tx_gain_db: float
    peak_dbfs: float
    snr_db: float | None
    """Of the weakest port that has a cable; None with no frame."""
    clipping: bool


def checked_ceiling(bench: Bench, asked_db: float | None) -> float:
    low_db, high_db = bench.gain_range_db
    if asked_db is not None and not low_db <= asked_db <= high_db:
        raise InputError(
            f"The TX gain goes from {low_db:g} to {high_db:g} dB, so the ceiling cannot be "
            f"{asked_db:g} dB. Give `tx_gain_db` in that range."
        )
    return bench.default_ceiling_db if asked_db is None else asked_db


def find_gain(
    bench: Bench,
    waveform: Waveform,
    ceiling_db: float,
    wanted_snr_db: float,
    on_step: Callable[[GainStep], None],
) -> Echo:
    """Climb from the lowest gain, and return the echo at the gain that the bench is left on."""
    low_db = bench.gain_range_db[0]
    asked_db, last = low_db, None
    backed_off = False
    while True:
        gain_db = _set_at_most(bench, asked_db, ceiling_db)
        echo = _probe(bench, waveform, heard_before=last is not None and last.snr_db is not None)
        ports = summarise_ports(measure_paths(echo.frames, waveform))
        snr_db = min((port.snr_db for port in ports if port.snr_db is not None), default=None)
        step = GainStep(gain_db, decibels(echo.peak.max() ** 2), snr_db, echo.clipping)
        on_step(step)
        if step.clipping and asked_db > low_db:
            asked_db, backed_off = max(low_db, asked_db - _BACK_OFF_DB), True
            continue
        futile = echo.reason is not None and echo.reason.cause in ("swapped_iq", "losing")
        rise_db = min(_useful_rise_db(step, last, wanted_snr_db), ceiling_db - asked_db)
        if backed_off or futile or rise_db <= 0:
            return echo
        asked_db, last = asked_db + rise_db, step


def _probe(bench: Bench, waveform: Waveform, *, heard_before: bool) -> Echo:
    """A probe that was lost says nothing of the level, so it must never raise the gain."""
    for _ in range(_PROBE_TRIES):
        echo = exchange(bench, waveform, _PROBE_FRAMES, 0.0)
        if echo.reason is None or echo.clipping:
            break
        if echo.reason.cause != "losing":
            if not heard_before:
                break
            echo = replace(echo, reason=_VANISHED)
    return echo


def _useful_rise_db(step: GainStep, last: GainStep | None, wanted_snr_db: float) -> float:
    missing_db = _LARGEST_STEP_DB if step.snr_db is None else wanted_snr_db - step.snr_db
    if last is not None and last.snr_db is not None and step.snr_db is not None:
        risen_db, won_db = step.tx_gain_db - last.tx_gain_db, step.snr_db - last.snr_db
        if risen_db >= 3 and won_db < risen_db / 4 and step.snr_db > _SURE_SNR_DB:
            return 0.0  # Distortion or phase noise is the limit, and more power will not help.
    if missing_db < _SMALLEST_STEP_DB:
        return 0.0
    headroom_db = math.floor(_HIGHEST_PEAK_DBFS - step.peak_dbfs)
    return min(round(missing_db), _LARGEST_STEP_DB, headroom_db)


def _set_at_most(bench: Bench, gain_db: float, ceiling_db: float) -> float:
    """A radio rounds to its own steps, which can lie above the ceiling. Nothing is being sent."""
    low_db = bench.gain_range_db[0]
    while (in_use_db := bench.set_tx_gain(gain_db)) > ceiling_db + _ROUNDING_DB:
        if gain_db <= low_db:
            raise InputError(
                f"The radio's TX gain stays at {in_use_db:g} dB, above the ceiling of "
                f"{ceiling_db:g} dB. Raise `tx_gain_db` if that is safe."
            )
        gain_db = max(low_db, gain_db - _SMALLEST_STEP_DB)
    return in_use_db
