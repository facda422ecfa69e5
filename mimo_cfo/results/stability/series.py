"""Frames as evenly spaced series, which is what Allan deviations and spectra are defined on.

A series has one slot per frame period, and a missed frame leaves its slot empty. Nothing is ever
computed from both sides of a break.
"""

import math
from collections.abc import Iterable, Sequence
from itertools import chain
from operator import attrgetter
from typing import NamedTuple

import numpy as np

from mimo_cfo.results.record import FrameResult

VALUE, VARIANCE, RUN, END_RUN, FILLED, PRESENT, WEIGHT, NOISE = range(8)
"""The rows of a `(row, slot)` series.

`VALUE` and its `VARIANCE` are NaN in an empty slot. `RUN` counts the breaks so far. The rows from
`FILLED` on add up when slots are merged, and `END_RUN` is then the last one's `RUN`. `FILLED` is
the value with empty slots filled in, and `PRESENT` is 1 for a frame. Filling makes the frames
beside a gap count more than once: `WEIGHT` is the square of that, and `NOISE` that times
`VARIANCE`.
"""
_MOST_EMPTY_SLOTS = 4096  # a longer silence is a break, so that it costs no memory
_OFF_PERIOD = 0.05  # of a period: far more than a frame's timing ever jitters
# A phase this much noisier than the usual one, as from a frame whose payload was skipped, counts as
# missed. One in sixteen such frames would double the floor.
_FAR_NOISIER = 4.0
_MOST_SURPRISE_RAD = 2.0  # between the phase and what the CFO foretells, well short of a half turn
_FIELDS = ("time_s", "cfo_hz", "cfo_std_hz", "phase_rad", "phase_std_rad", "phase_run")


class Columns(NamedTuple):
    """Frames in time order, one array per log field. What a frame lacks is NaN."""

    time_s: np.ndarray
    cfo_hz: np.ndarray
    cfo_std_hz: np.ndarray
    phase_rad: np.ndarray
    phase_std_rad: np.ndarray
    phase_run: np.ndarray

    @classmethod
    def of(cls, results: Sequence[FrameResult]) -> "Columns":
        return cls(*field_table(results, _FIELDS).T)


def field_table(results: Sequence[FrameResult], names: Sequence[str]) -> np.ndarray:
    """`(frame, name)` of two or more fields that are numbers."""
    return _table(map(attrgetter(*names), results), len(results), len(names))


def list_field(results: Sequence[FrameResult], name: str, width: int) -> np.ndarray:
    """`(frame, width)` of a field that is a list, with NaN wherever it is not that long."""
    blank = [math.nan] * width
    rows = [row if row and len(row) == width else blank for row in map(attrgetter(name), results)]
    return _table(rows, len(rows), width)


def _table(rows: Iterable[Sequence[float | None]], count: int, width: int) -> np.ndarray:
    """None, and a value that only a damaged log could hold, become NaN."""
    table = np.fromiter(chain.from_iterable(rows), float, count * width).reshape(count, width)
    return np.where(np.abs(table) < 1e30, table, np.nan)


def _usual_period(spacings_s: np.ndarray) -> float:
    """The period that most spacings are multiples of, even with most frames missed."""
    period_s = float(np.quantile(spacings_s, 0.2, method="lower"))
    periods = np.rint(spacings_s / period_s)
    on_time = (np.abs(spacings_s / period_s - periods) < _OFF_PERIOD) & (periods > 0)
    if on_time.mean() < 0.5:  # Bursts at random times: slots of their usual spacing will do.
        return float(np.median(spacings_s))
    return float(spacings_s[on_time].sum() / periods[on_time].sum())


class CfoSeries:
    """Each frame's own CFO, less `centre_hz`. Empty slots are filled with 0."""

    def __init__(self, centre_hz: float) -> None:
        self.centre_hz = centre_hz
        self.period_s = math.nan
        self._last_s = math.nan
        self._run = 0

    def extend(self, frames: Columns) -> np.ndarray:
        """The slots up to the last of `frames`."""
        spacings_s = np.diff(frames.time_s, prepend=self._last_s)
        if math.isnan(self.period_s) and len(spacings_s) > 1:
            self.period_s = _usual_period(spacings_s[1:])
        steps = np.maximum(np.rint(spacings_s / self.period_s), 1)
        joined = steps <= _MOST_EMPTY_SLOTS
        steps = np.where(joined, steps, 1).astype(int)
        runs = self._run + np.cumsum(~joined)
        self._last_s, self._run = frames.time_s[-1], runs[-1]
        values, variances = frames.cfo_hz - self.centre_hz, np.nan_to_num(frames.cfo_std_hz) ** 2
        return _slots(steps, runs, values, variances, np.ones(len(steps)))


class PhaseSteps(NamedTuple):
    """The frames that have a phase, each with the step that led to it."""

    places: np.ndarray
    """Their indices among all the frames given."""
    periods: np.ndarray
    """Since the previous one, or 0 after a break."""
    elapsed_s: np.ndarray
    """0 after a break, like `turned_rad`."""
    turned_rad: np.ndarray
    phase_rad: np.ndarray
    """As in the series."""
    slots: np.ndarray


class PhaseSeries:
    """The phase, less what `centre_hz` turns it by. Empty slots are filled by straight lines."""

    def __init__(self, centre_hz: float, *, thinned: bool = False) -> None:
        """The lines of a `thinned` log lie too far apart for their CFO to check their phase."""
        self.centre_hz = centre_hz
        self._most_surprise_rad = math.inf if thinned else _MOST_SURPRISE_RAD
        self.period_s = math.nan
        self._last = np.full(len(_FIELDS), np.nan)
        self._phase_rad = 0.0
        self._run = 0

    def extend(self, frames: Columns) -> PhaseSteps | None:
        """None if no frame has a phase."""
        index = np.flatnonzero(np.isfinite(frames.phase_rad + frames.phase_run))
        if not index.size:
            return None
        stated_rad = np.abs(np.nan_to_num(frames.phase_std_rad[index]))
        index = index[stated_rad <= _FAR_NOISIER * np.median(stated_rad)]
        table = np.column_stack([self._last, np.array(frames)[:, index]])
        self._last = table[:, -1].copy()
        time_s, cfo_hz, _, phase_rad, std_rad, run = table
        elapsed_s, rate = np.diff(time_s), math.tau * (cfo_hz - self.centre_hz)
        turned_rad = np.diff(phase_rad) - math.tau * self.centre_hz * elapsed_s
        # Logs that were joined can share a run's number, but then the CFO belies the phase.
        surprise_rad = turned_rad - elapsed_s * (rate[1:] + rate[:-1]) / 2
        joined = (np.abs(surprise_rad) < self._most_surprise_rad) & (np.diff(run) == 0)
        if math.isnan(self.period_s) and joined.any():
            self.period_s = _usual_period(elapsed_s[joined])
        periods = np.rint(elapsed_s / self.period_s)
        joined &= np.abs(elapsed_s / self.period_s - periods) < _OFF_PERIOD
        joined &= (periods > 0) & (periods <= _MOST_EMPTY_SLOTS)
        periods, elapsed_s, turned_rad = np.where(joined, [periods, elapsed_s, turned_rad], 0)

        values = self._phase_rad + np.cumsum(turned_rad)
        before_rad, self._phase_rad = self._phase_rad, values[-1]
        runs = self._run + np.cumsum(~joined)
        self._run = runs[-1]
        values -= rate[1:] * _jitter_s(periods, elapsed_s)
        steps = np.maximum(periods, 1).astype(int)
        weights = (steps + np.append(steps[1:], 1)) / 2
        slots = _slots(steps, runs, values, np.nan_to_num(std_rad[1:]) ** 2, weights)
        places = np.append(-1, np.cumsum(steps) - 1)
        slots[FILLED] = np.interp(np.arange(slots.shape[1]), places, np.append(before_rad, values))
        return PhaseSteps(index, periods, elapsed_s, turned_rad, values, slots)


def _jitter_s(periods: np.ndarray, elapsed_s: np.ndarray) -> np.ndarray:
    """How late each frame is on an even grid: with a clock error they step by whole samples."""
    if not periods.any():
        return np.zeros(len(periods))
    return np.cumsum(elapsed_s - periods * elapsed_s.sum() / periods.sum())


def _slots(
    steps: np.ndarray,
    runs: np.ndarray,
    values: np.ndarray,
    variances: np.ndarray,
    weights: np.ndarray,
) -> np.ndarray:
    """Each frame goes `steps` slots after the previous one."""
    places = np.cumsum(steps) - 1
    slots = np.zeros((NOISE + 1, places[-1] + 1))
    slots[[VALUE, VARIANCE]] = np.nan
    slots[RUN] = slots[END_RUN] = np.repeat(runs, steps)
    slots[VALUE, places] = slots[FILLED, places] = values
    slots[VARIANCE, places], slots[PRESENT, places] = variances, 1
    slots[WEIGHT, places], slots[NOISE, places] = weights**2, weights**2 * variances
    return slots


def merged(slots: np.ndarray, factor: int) -> np.ndarray:
    """Each `factor` slots as one, which keeps the first one's value. There must be no rest."""
    groups = slots.reshape(len(slots), -1, factor)
    sums = groups[FILLED:].sum(axis=2)
    return np.vstack([groups[:END_RUN, :, 0], groups[END_RUN, :, -1], sums])


def running_sums(slots: np.ndarray) -> np.ndarray:
    """`(row, slot + 1)` sums of the rows that add up, over all earlier slots."""
    sums = np.zeros((len(slots), slots.shape[1] + 1))
    np.cumsum(slots[FILLED:], axis=1, out=sums[FILLED:, 1:])
    return sums


def filling_is_mild(present: np.ndarray, weight: np.ndarray, length: int) -> np.ndarray:
    """Whether a window of a phase series, with these sums, has few and short enough gaps to use.

    An eighth of its slots may be empty, and filling them may raise white noise by half.
    """
    return (present >= 0.875 * length) & (weight <= 1.5 * length)
