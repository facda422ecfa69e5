"""Findings from the timing of the frames that were found: their rate, period and clock error."""

from collections.abc import Sequence
from dataclasses import replace
from statistics import fmean, stdev
from typing import NamedTuple

import numpy as np

from mimo_cfo.receiver.diagnosis.finding import Cause, Diagnosis, Finding
from mimo_cfo.receiver.diagnosis.other_rate import (
    LEAST_MISMATCH,
    clock_error,
    find_sent_rate,
    rate_mismatch,
)
from mimo_cfo.results.record import FrameResult
from mimo_cfo.transmitter.waveform import Waveform

_UNAFFECTED: tuple[Cause, ...] = ("underflow", "clipping", "low_level")
"""Causes that are measured without a fit to the frame. A wrong rate or length spoils every fit."""
# The CFO is opposite to the clock error if their sum is within this many standard errors plus a
# small share of either. It is tested only where that is a small enough share to be no chance.
_OPPOSITE_SIGMAS, _OPPOSITE_SHARE, _TELLING_SHARE = 4.0, 0.002, 0.05
_FEWEST_FRAMES = 4


class Timing(NamedTuple):
    frames: Sequence[FrameResult]
    """The latest that were found."""
    other_period: float | None
    """In samples, where the frames' spacing is not the waveform's period."""
    inject_cfo_hz: float
    samples: np.ndarray | None = None
    """`(n_rx, n)` the latest, in which to look for another rate if the frames cannot tell."""

    def sent_period(self) -> int | None:
        """`other_period` in the sender's samples."""
        if self.other_period is None:
            return None
        return round(self.other_period * (1 + (clock_error(self.frames) or 0.0)))


def as_sent(waveform: Waveform, timing: Timing) -> Waveform:
    """The waveform with the period that was measured, or with no silence if that is too short."""
    period = timing.sent_period()
    return (
        replace(waveform, frame_period=max(period, waveform.frame_samples)) if period else waveform
    )


def with_timing(diagnosis: Diagnosis, waveform: Waveform, timing: Timing) -> Diagnosis:
    """Add what the timing shows to a locked link's diagnosis, and drop what that explains."""
    findings, period = diagnosis.findings, timing.sent_period()
    unaffected = tuple(finding for finding in findings if finding.cause in _UNAFFECTED)
    if sent_hz := _sent_rate(waveform, timing):
        mismatch = rate_mismatch(sent_hz, timing.frames[-1].sample_rate_hz)
        return replace(diagnosis, findings=(mismatch, *unaffected), budget=None)
    if period and not any(finding.cause == "underflow" for finding in findings):
        if period < waveform.frame_samples:
            return replace(diagnosis, findings=(_cut_short(waveform, period), *unaffected))
        findings = (*findings, _other_period(waveform, period))
    return replace(diagnosis, findings=(*findings, *_opposite_signs(timing)))


def _sent_rate(waveform: Waveform, timing: Timing) -> float | None:
    """The sender's, if it is not ours. Near the limit of lock, frames come with no clock error."""
    if not timing.frames or waveform.bare:
        return None
    rate_hz, clock = timing.frames[-1].sample_rate_hz, clock_error(timing.frames)
    if clock is not None:
        return rate_hz * (1 + clock) if abs(clock) > LEAST_MISMATCH else None
    return None if timing.samples is None else find_sent_rate(waveform, timing.samples, rate_hz)


def _other_period(waveform: Waveform, period: int) -> Finding:
    advice = (
        f"The period set here is {waveform.frame_period:,}. The frames are measured and counted "
        f"all the same. If the sender is meant to do this, use `frame_period={period}`."
    )
    return Finding("frame_period", f"Frames repeat every {period:,} samples", advice)


def _cut_short(waveform: Waveform, period: int) -> Finding:
    symbols = max(period // waveform.symbol_samples - 2, 0)
    advice = (
        f"They repeat every {period:,} samples, and a whole frame has {waveform.frame_samples:,}. "
        f"Have the sender play all of it, or use `payload_symbols={symbols}` and "
        f"`frame_period={period}` to measure what arrives."
    )
    return Finding("frame_period", "The frames are cut short", advice)


def _opposite_signs(timing: Timing) -> list[Finding]:
    """One crystal drives a radio's carrier and its sample clock, so the two should agree."""
    pairs = [
        (1e6 * (frame.cfo_hz - timing.inject_cfo_hz) / frame.frequency_hz, frame.clock_error_ppm)
        for frame in timing.frames
        if frame.frequency_hz and frame.clock_error_ppm is not None
        if not (frame.damaged or frame.correction_ppm)
    ]
    if len(pairs) < _FEWEST_FRAMES:
        return []
    cfo_ppm, clock_ppm = (fmean(column) for column in zip(*pairs, strict=True))
    error_ppm = stdev(map(sum, pairs)) / len(pairs) ** 0.5
    allowed_ppm = _OPPOSITE_SIGMAS * error_ppm + _OPPOSITE_SHARE * abs(clock_ppm)
    if not abs(cfo_ppm + clock_ppm) < allowed_ppm < _TELLING_SHARE * abs(clock_ppm):
        return []
    advice = (
        f"The CFO is {cfo_ppm:+.2f} ppm and the clock error {clock_ppm:+.2f} ppm, where one "
        "crystal in each radio would make them equal. That suggests that I and Q are swapped at "
        "both ends, or that both have a mixer which inverts the spectrum. The CFO on the air then "
        "has the other sign."
    )
    return [Finding("swapped_iq", "The CFO is the opposite of the clock error", advice)]
