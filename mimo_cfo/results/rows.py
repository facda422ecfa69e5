"""Figures against time, as rows that merge: each holds a count, a sum and the extremes."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from math import nan

import numpy as np

_FRAMES, _TIME, _GAPS, _COUNTS = range(4)


def extremes(results: Sequence[object], name: str) -> np.ndarray:
    """`(row,)` a field that only the lines of a thinned log have, for `Rows.spanning`."""
    return np.array([getattr(result, name, None) for result in results], float)


@dataclass(frozen=True)
class Rows:
    """Consecutive runs of frames, oldest first. Every array is `(row,)`, NaN where it is empty."""

    series: Sequence[str]
    table: np.ndarray
    """`(line, row)`: the lines that add when rows merge, then the lowest and the highest values."""

    @classmethod
    def of(
        cls, series: Sequence[str], time_s: np.ndarray, values: np.ndarray, gaps: np.ndarray
    ) -> "Rows":
        """One row for each frame. `values` is `(series, frame)`, NaN where a frame has none."""
        known = ~np.isnan(values)
        sums = np.ones_like(time_s), time_s, gaps, known, np.where(known, values, 0)
        return cls(series, np.vstack([*sums, time_s, values, time_s, values]))

    @classmethod
    def empty(cls, series: Sequence[str]) -> "Rows":
        return cls.of(series, np.zeros(0), np.zeros((len(series), 0)), np.zeros(0))

    def spanning(self, name: str, low: np.ndarray, high: np.ndarray) -> "Rows":
        """With these extremes, for rows made from means. NaN leaves a row's as it is."""
        table, line = self.table.copy(), 1 + self.series.index(name)
        known = np.isfinite(self.low(name))
        table[self._lowest + line, known] = np.fmin(self.low(name), low)[known]
        table[self._highest + line, known] = np.fmax(self.high(name), high)[known]
        return replace(self, table=table)

    def __len__(self) -> int:
        return int(self.table.shape[1])

    def __getitem__(self, which: slice | np.ndarray) -> "Rows":
        return replace(self, table=self.table[:, which])

    @property
    def frames(self) -> np.ndarray:
        return self.table[_FRAMES]

    @property
    def gaps(self) -> np.ndarray:
        """How many of the row's frames came after missing ones."""
        return self.table[_GAPS]

    @property
    def time_s(self) -> np.ndarray:
        return self.table[_TIME] / self.frames

    @property
    def first_s(self) -> np.ndarray:
        return self.table[self._lowest]

    @property
    def last_s(self) -> np.ndarray:
        return self.table[self._highest]

    def mean(self, name: str) -> np.ndarray:
        line = _COUNTS + self.series.index(name)
        count = self.table[line]
        return self.table[line + len(self.series)] / np.where(count, count, nan)

    def low(self, name: str) -> np.ndarray:
        return self.table[self._lowest + 1 + self.series.index(name)]

    def high(self, name: str) -> np.ndarray:
        return self.table[self._highest + 1 + self.series.index(name)]

    def having(self, name: str) -> "Rows":
        """The rows in which that series has a value."""
        return self[np.isfinite(self.low(name))]

    def between(self, start_s: float, end_s: float) -> "Rows":
        first = np.searchsorted(self.last_s, start_s)
        return self[first : np.searchsorted(self.first_s, end_s, "right")]

    def followed_by(self, later: "Rows") -> "Rows":
        return replace(self, table=np.hstack([self.table, later.table]))

    def binned(self, width_s: float | np.ndarray) -> "Rows":
        """One row for each multiple of `width_s` that holds a frame."""
        if not len(self):
            return self
        bin_start_s = np.floor(self.first_s / width_s) * width_s
        firsts = np.flatnonzero(np.diff(bin_start_s, prepend=-np.inf))
        parts = np.split(self.table, [self._lowest, self._highest])
        merges = zip((np.add, np.fmin, np.fmax), parts, strict=True)
        return replace(self, table=np.vstack([op.reduceat(a, firsts, axis=1) for op, a in merges]))

    def continues(self, shortest_gap_s: float) -> np.ndarray:
        """Whether the next row follows on, with no gap between that is at least so long."""
        broken = (self.gaps[1:] > 0) & (self.first_s[1:] - self.last_s[:-1] >= shortest_gap_s)
        return np.append(~broken, False)[: len(self)]

    @property
    def _lowest(self) -> int:
        return _COUNTS + 2 * len(self.series)

    @property
    def _highest(self) -> int:
        return self._lowest + 1 + len(self.series)
