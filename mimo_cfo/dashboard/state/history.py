"""The CFO's history, from seconds to months, in bounded memory.

Frames are kept as rows that hold a count, a sum and the extremes of each series. As rows age they
merge, so a spike is never lost, and any span back from now keeps at least 1,024 rows across.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field
from math import nan

import numpy as np

from mimo_cfo.results.record import FrameResult, is_doubtful

SERIES = ("cfo", "rpbe", "suspect", "true")
"""`suspect` is the CFO of damaged, interfered and ambiguous frames, which the others leave out."""
RECENT_FRAMES = 4096
RECENT_FIELDS = ("time_s", "cfo_hz", "cfo_rpbe_hz", "cfo_ts0_hz", "cfo_bound_hz", "snr_db")

_ROWS_PER_OCTAVE = 1024
_SPARE_ROWS = 8192
_GAP_SPACINGS = 1.5
_N = len(SERIES)
_FRAMES, _TIME, _GAPS, _COUNT, _SUM = 0, 1, 2, 3, 3 + _N
_FIRST = _SUM + _N
_LAST = _FIRST + 1 + _N
_HEIGHT = _LAST + 1 + _N
_RECENT = np.dtype([(name, float) for name in RECENT_FIELDS])


@dataclass(frozen=True)
class Rows:
    """Consecutive runs of frames, oldest first. Every array is `(row,)`, NaN where it is empty."""

    table: np.ndarray = field(default_factory=lambda: np.empty((_HEIGHT, 0)))

    def __len__(self) -> int:
        return int(self.table.shape[1])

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
        return self.table[_FIRST]

    @property
    def last_s(self) -> np.ndarray:
        return self.table[_LAST]

    def mean_hz(self, series: str) -> np.ndarray:
        index = SERIES.index(series)
        count = self.table[_COUNT + index]
        return self.table[_SUM + index] / np.where(count, count, nan)

    def low_hz(self, series: str) -> np.ndarray:
        return self.table[_FIRST + 1 + SERIES.index(series)]

    def high_hz(self, series: str) -> np.ndarray:
        return self.table[_LAST + 1 + SERIES.index(series)]

    def between(self, start_s: float, end_s: float) -> "Rows":
        first = np.searchsorted(self.last_s, start_s)
        return Rows(self.table[:, first : np.searchsorted(self.first_s, end_s, "right")])

    def binned(self, width_s: float | np.ndarray) -> "Rows":
        """One row for each multiple of `width_s` that holds a frame."""
        if not len(self):
            return self
        bin_start_s = np.floor(self.first_s / width_s) * width_s
        firsts = np.flatnonzero(np.diff(bin_start_s, prepend=-np.inf))
        parts = (np.add, 0, _FIRST), (np.fmin, _FIRST, _LAST), (np.fmax, _LAST, _HEIGHT)
        return Rows(np.vstack([op.reduceat(self.table[a:b], firsts, axis=1) for op, a, b in parts]))

    def continues(self, shortest_gap_s: float) -> np.ndarray:
        """Whether the next row follows on, with no gap between that is at least so long."""
        broken = (self.gaps[1:] > 0) & (self.first_s[1:] - self.last_s[:-1] >= shortest_gap_s)
        return np.append(~broken, False)[: len(self)]


class History:
    """Collects frames. `rows` and `recent` are replaced, not altered, so readers may keep them."""

    def __init__(self) -> None:
        self.rows = Rows()
        self.recent = np.empty(0, _RECENT)
        """The last trusted frames one by one, with the fields `RECENT_FIELDS`."""
        self._store = self.rows.table

    def add(
        self,
        results: Sequence[FrameResult],
        *,
        period_s: float,
        offset_s: float = 0.0,
        true_cfo_hz: np.ndarray | None = None,
    ) -> None:
        """Take frames, at `offset_s` plus their time. Where time runs back, the future is dropped.

        `period_s` is the shortest spacing expected; a slower transmitter's is learnt.
        """
        if not results:
            return
        values = np.array([_values(result) for result in results], float)
        values[:, 0] += offset_s
        values = np.column_stack([values, np.full(len(values), nan)])
        if true_cfo_hz is not None:
            values[:, -1] = true_cfo_hz
        for run in np.split(values, np.flatnonzero(np.diff(values[:, 0]) <= 0) + 1):
            self.forget_from(run[0, 0])
            self._add_run(run, period_s)

    def forget_from(self, time_s: float) -> None:
        """Drop everything at and after that time."""
        if len(self.rows) and self.rows.last_s[-1] >= time_s:
            self._store = self.rows.table[:, : np.searchsorted(self.rows.last_s, time_s)]
            self.rows = Rows(self._store)
            self.recent = self.recent[self.recent["time_s"] < time_s]

    def _add_run(self, values: np.ndarray, period_s: float) -> None:
        time_s, cfo_hz, rpbe_hz = values[:, :3].T
        suspect, true_hz = values[:, -2] > 0, values[:, -1]
        trusted = np.ascontiguousarray(values[~suspect, : len(RECENT_FIELDS)])
        self.recent = np.concatenate([self.recent, trusted.view(_RECENT)[:, 0]])[-RECENT_FRAMES:]

        steps_s = np.diff(np.concatenate([self.rows.last_s[-32:], time_s]))
        if len(steps_s) >= 4:
            period_s = max(period_s, np.sort(steps_s)[len(steps_s) // 4])
        series = np.array([cfo_hz, rpbe_hz, cfo_hz, true_hz])
        series[:2, suspect] = series[2, ~suspect] = nan
        gaps = np.append(np.zeros(len(time_s)), steps_s)[-len(time_s) :] > _GAP_SPACINGS * period_s
        known = ~np.isnan(series)
        sums = np.ones_like(time_s), time_s, gaps, known, np.where(known, series, 0)
        self._append(np.vstack([*sums, time_s, series, time_s, series]))

    def _append(self, table: np.ndarray) -> None:
        size = len(self.rows)
        if size + table.shape[1] > self._store.shape[1]:
            rows = Rows(np.hstack([self.rows.table, table]))
            age_s = np.maximum(rows.last_s[-1] - rows.last_s, 1e-6)
            table = rows.binned(2 ** np.floor(np.log2(age_s / _ROWS_PER_OCTAVE))).table
            self._store, size = np.empty((_HEIGHT, table.shape[1] + _SPARE_ROWS)), 0
        self._store[:, size : size + table.shape[1]] = table
        self.rows = Rows(self._store[:, : size + table.shape[1]])


def _values(r: FrameResult) -> tuple[float | None, ...]:
    """`RECENT_FIELDS`, then whether the frame is suspect."""
    suspect = is_doubtful(r)
    return r.time_s, r.cfo_hz, r.cfo_rpbe_hz, r.cfo_ts0_hz, r.cfo_bound_hz, r.snr_db, suspect
