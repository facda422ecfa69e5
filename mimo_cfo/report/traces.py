"""Figures against time, for a run of any length in bounded memory."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from mimo_cfo.results.stability.bins import Bins

_MOST_BINS = 1400
"""About one for each pixel across a figure. A run with fewer frames has a bin for each."""
_FINEST_S = 2.0**-30


class Trace(NamedTuple):
    """The mean and the extremes in each stretch of time that has a value."""

    time_s: np.ndarray
    mean: np.ndarray
    low: np.ndarray
    high: np.ndarray


class Traces:
    """Some named series that share their times."""

    def __init__(self, names: Sequence[str]) -> None:
        self._names = list(names)
        self._last_s = -np.inf
        self._sums: Bins | None = None
        self._extremes: Bins | None = None

    def extend(self, time_s: np.ndarray, values: np.ndarray) -> None:
        """`values` is `(series, frame)`, NaN where a frame has none. So may a time be."""
        values, time_s = values[:, np.isfinite(time_s)], time_s[np.isfinite(time_s)]
        if not time_s.size:
            return
        time_s = np.maximum.accumulate(np.maximum(time_s, self._last_s))
        self._last_s = time_s[-1]
        if self._sums is None or self._extremes is None:
            self._sums = Bins(time_s[0], _FINEST_S, _MOST_BINS, widen=True)
            self._extremes = Bins(time_s[0], _FINEST_S, _MOST_BINS, widen=True, combine=np.fmax)
        known = np.isfinite(values)
        self._sums.extend(time_s, np.vstack([known, known * time_s, np.where(known, values, 0)]))
        self._extremes.extend(time_s, np.vstack([-values, values]))

    def __getitem__(self, name: str) -> Trace:
        if self._sums is None or self._extremes is None:
            return Trace(*np.zeros((4, 0)))
        rows = slice(self._names.index(name), None, len(self._names))
        table = np.vstack([self._sums.sums[rows], self._extremes.sums[rows]])
        count, time_s, total, minus_low, high = table[:, table[0] > 0]
        return Trace(time_s / count, total / count, -minus_low, high)
