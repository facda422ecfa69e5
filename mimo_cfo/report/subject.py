"""What a report is about: a run's frames, gathered as they come in bounded memory."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from math import isfinite, nan
from operator import attrgetter

import numpy as np

from mimo_cfo.common.limits import MAX_CHANNELS
from mimo_cfo.instrument.summary import Summary
from mimo_cfo.radio.source import SourceInfo
from mimo_cfo.results.events import Event
from mimo_cfo.results.missed import MissedFrames
from mimo_cfo.results.outages import Availability
from mimo_cfo.results.record import (
    FrameDetail,
    FrameResult,
    LogInterval,
    grade_of,
    has_frames,
    is_clean,
)
from mimo_cfo.results.rows import Rows, extremes
from mimo_cfo.results.run_info import RunInfo
from mimo_cfo.results.stability import Figures
from mimo_cfo.results.totals import Totals
from mimo_cfo.transmitter.waveform import Waveform

EVM_SERIES = tuple(f"evm_db {stream}" for stream in range(MAX_CHANNELS))
LOSS_SERIES = ("missed", "damaged", "interfered")
"""These are totals so far."""
_SERIES = ("cfo_hz", "doubtful_cfo_hz", "snr_db", *LOSS_SERIES, *EVM_SERIES)
_EXTREMES = ("cfo_min_hz", "cfo_max_hz", "snr_min_db")
_CARRIERS_LISTED = 4
_MOST_ROWS = 1400
"""About one for each pixel across a figure. A run with fewer frames has a row for each."""
_FINEST_S = 2.0**-30
_PAIRED = ("time_s", "cfo_hz", "cfo_ts0_hz", "cfo_rpbe_hz", "cfo_std_hz", "cfo_bound_hz")
_Paired = tuple[float | None, ...]
_MOST_PAIRS = 1 << 14
"""Enough to make the histogram's 80 bars smooth."""


class Frames:
    """Takes frames in time order, and keeps only a sample of them."""

    def __init__(self, waveform: Waveform | None, period_samples: float | None = None) -> None:
        """An old log does not give its `waveform`, but may show a period."""
        self.totals = Totals(waveform)
        self.has_period = bool(waveform or period_samples)
        if period_samples:
            self.totals.spacing = MissedFrames(period_samples)
        self.rows = Rows.empty(_SERIES)
        self.first: FrameResult | None = None
        self.tx_heard: set[int] = set()
        self.carriers_hz: list[float] = []
        """The first few."""
        self.thinned_s: tuple[float, float] | None = None
        """From the start to the end of a thinned log."""
        self._pairs: list[tuple[_Paired, _Paired]] = []
        self._row_s, self._stride = _FINEST_S, 1
        self._counted: _Paired | None = None

    def pairs(self, name: str) -> np.ndarray:
        """`(2, pair)` a field of neighbours among the frames behind the mean CFO, evenly chosen."""
        table = np.array(self._pairs, float).reshape(-1, 2, len(_PAIRED))
        return table[:, :, _PAIRED.index(name)].T

    def add(self, results: Sequence[FrameResult]) -> None:
        if lines := [line for line in results if isinstance(line, LogInterval)]:
            start_s = self.thinned_s[0] if self.thinned_s else lines[0].time_s
            self.thinned_s = start_s, lines[-1].end_s or lines[-1].time_s
        if not (results := list(filter(has_frames, results))):
            return
        self.first = self.first or results[0]
        table = np.array([self._count(result) for result in results], float)
        timed = np.isfinite(table[:, 0])
        table = table[timed].T
        time_s = np.maximum.accumulate(np.append(self.rows.last_s[-1:], table[0]))
        new = Rows.of(_SERIES, time_s[len(time_s) - table.shape[1] :], table[1:], 0 * table[0])
        if lines:
            low_hz, high_hz, low_db = (extremes(results, name)[timed] for name in _EXTREMES)
            new = new.spanning("cfo_hz", low_hz, high_hz).spanning("snr_db", low_db, low_db)
        self.rows = self.rows.followed_by(new).binned(self._row_s)
        while len(self.rows) > _MOST_ROWS:
            self._row_s *= 2
            self.rows = self.rows.binned(self._row_s)

    def _count(self, result: FrameResult) -> list[float | None]:
        """Returns the frame's time, and then its value in each of `_SERIES`."""
        totals, carrier_hz = self.totals, result.frequency_hz
        totals.add([result])
        if grade_of(result) is totals.cfo_grade and not self.thinned_s:
            self._sample(result)
        self.tx_heard.update(result.tx_heard)
        listed = self.carriers_hz
        if carrier_hz and carrier_hz not in listed and len(listed) < _CARRIERS_LISTED:
            listed.append(carrier_hz)
        cfo_hz = (result.cfo_hz, nan) if is_clean(result) else (nan, result.cfo_hz)
        losses = totals.missed * self.has_period, totals.damaged, totals.interfered
        evm_db = [*(result.evm_db or ()), *[nan] * MAX_CHANNELS][:MAX_CHANNELS]
        return [result.time_s, *cfo_hz, result.snr_db, *losses, *evm_db]

    def _sample(self, result: FrameResult) -> None:
        paired, count = attrgetter(*_PAIRED)(result), self.totals.cfo_hz.count
        before, self._counted = self._counted, paired
        if count == 1 or before is None:  # The totals have begun again.
            self._pairs, self._stride = [], 1
        elif count % self._stride == 0:
            self._pairs.append((before, paired))
        if len(self._pairs) > _MOST_PAIRS:
            self._pairs, self._stride = self._pairs[::2], 2 * self._stride


@dataclass(frozen=True)
class Replay:
    """What only a recording can tell."""

    info: SourceInfo
    hardware: str | None
    summary: Summary
    example: FrameDetail | None
    """A typical frame from the middle, or failing that the first one."""
    pieces: list[np.ndarray]
    """`(n_rx, n)` samples from all over the recording, for its spectrum."""


@dataclass(frozen=True)
class Subject:
    name: str
    frames: Frames
    described: RunInfo | None = None
    """None for a log that does not describe its run."""
    notes: Sequence[str] = ()
    """What was amiss in the input."""
    replay: Replay | None = None
    events: Sequence[Event] = ()
    """In the order of their times."""

    @property
    def end_is_known(self) -> bool:
        """Whether anything tells how long the run went on after its last frame."""
        return self.events[-1].event == "ended" if self.events else bool(self.frames.thinned_s)

    @cached_property
    def span_s(self) -> tuple[float, float]:
        """The start and the end of the watch, as far as they are known."""
        outages, last = self.frames.totals.outages, self.frames.totals.last
        period_s = self.frames.totals.period_s(last.sample_rate_hz) if last else 0.0
        times_s = [*(self.frames.thinned_s or ()), *(event.time_s for event in self.events)]
        if outages.first_s is not None and outages.last_s is not None:
            times_s += outages.first_s, outages.last_s + period_s
        known_s = list(filter(isfinite, times_s)) or [0.0]
        return min(known_s), max(known_s)

    @cached_property
    def availability(self) -> Availability | None:
        """None where the frames have no period that would show an outage."""
        if not (self.frames.has_period and self.span_s[1] > self.span_s[0]):
            return None
        locks = [event.event for event in self.events if event.event in ("locked", "lock_lost")]
        is_lost = locks[-1:] == ["lock_lost"] and not (self.end_is_known or self.frames.thinned_s)
        return self.frames.totals.availability(*self.span_s, is_lost=is_lost)

    @cached_property
    def stability(self) -> Figures | None:
        """For the plots. Retuning changes the offset, so this is the tuning with most frames."""
        return self.frames.totals.stability.figures(longest=True)

    @cached_property
    def latest_stability(self) -> Figures | None:
        """Since the last retune, as in the summary."""
        return self.frames.totals.stability_figures()
