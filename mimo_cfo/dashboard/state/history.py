"""The CFO's history, from seconds to months, in bounded memory.

Frames are kept as rows that hold a count, a sum and the extremes of each series. As rows age they
merge, so a spike is never lost, and any span back from now keeps at least 1,024 rows across.
"""

from collections.abc import Sequence
from math import nan

import numpy as np

from mimo_cfo.results.record import FrameResult, LogInterval, is_clean
from mimo_cfo.results.rows import Rows

SERIES = ("cfo", "rpbe", "suspect", "true", "own")
"""`suspect` is the CFO of damaged, interfered and ambiguous frames, which the others leave out.
`own` is the user's own estimator."""
RECENT_FRAMES = 4096
RECENT_FIELDS = ("time_s", "cfo_hz", "cfo_rpbe_hz", "cfo_ts0_hz", "cfo_bound_hz", "snr_db")

_ROWS_PER_OCTAVE = 1024
_SPARE_ROWS = 8192
_GAP_SPACINGS = 1.5
_RECENT = np.dtype([(name, float) for name in RECENT_FIELDS])


class History:
    """Collects frames. `rows` and `recent` are replaced, not altered, so readers may keep them."""

    def __init__(self, *, has_payload: bool = False) -> None:
        self._has_payload = has_payload
        self.rows = Rows.empty(SERIES)
        self.recent = np.empty(0, _RECENT)
        """The last trusted frames one by one, with the fields `RECENT_FIELDS`."""
        self._store = self.rows.table

    def add(
        self,
        results: Sequence[FrameResult],
        *,
        period_s: float,
        true_cfo_hz: np.ndarray | None = None,
    ) -> None:
        """Take frames. Where time runs back, the future is dropped.

        `period_s` is the shortest spacing expected; a slower transmitter's is learnt.
        """
        if not results:
            return
        values = np.array([_values(result, self._has_payload) for result in results], float)
        values = np.column_stack([values, np.full(len(values), nan)])
        if true_cfo_hz is not None:
            values[:, -1] = true_cfo_hz
        for run in np.split(values, np.flatnonzero(np.diff(values[:, 0]) <= 0) + 1):
            self.forget_from(run[0, 0])
            self._add_run(run, period_s)

    def forget_from(self, time_s: float) -> None:
        """Drop everything at and after that time."""
        if len(self.rows) and self.rows.last_s[-1] >= time_s:
            self.rows = self.rows[: np.searchsorted(self.rows.last_s, time_s)]
            self._store = self.rows.table
            self.recent = self.recent[self.recent["time_s"] < time_s]

    def _add_run(self, values: np.ndarray, period_s: float) -> None:
        time_s, cfo_hz, rpbe_hz = values[:, :3].T
        own_hz, suspect, true_hz = values[:, -4], values[:, -2] > 0, values[:, -1]
        # A frame whose payload was skipped is measured on two symbols, against another bound.
        trusted = np.ascontiguousarray(
            values[~suspect & (values[:, -3] == 0), : len(RECENT_FIELDS)]
        )
        self.recent = np.concatenate([self.recent, trusted.view(_RECENT)[:, 0]])[-RECENT_FRAMES:]

        steps_s = np.diff(np.concatenate([self.rows.last_s[-32:], time_s]))
        if len(steps_s) >= 4:
            period_s = max(period_s, np.sort(steps_s)[len(steps_s) // 4])
        series = np.array([cfo_hz, rpbe_hz, cfo_hz, true_hz, own_hz])
        series[:2, suspect] = series[2, ~suspect] = series[4, suspect] = nan
        gaps = np.append(np.zeros(len(time_s)), steps_s)[-len(time_s) :] > _GAP_SPACINGS * period_s
        rows, (low_hz, high_hz) = Rows.of(SERIES, time_s, series, gaps), values[:, -6:-4].T
        self._append(rows.spanning("cfo", low_hz, high_hz) if np.isfinite(low_hz).any() else rows)

    def _append(self, new: Rows) -> None:
        size = len(self.rows)
        if size + len(new) > self._store.shape[1]:
            rows = self.rows.followed_by(new)
            age_s = np.maximum(rows.last_s[-1] - rows.last_s, 1e-6)
            new = rows.binned(2 ** np.floor(np.log2(age_s / _ROWS_PER_OCTAVE)))
            self._store, size = np.empty((len(new.table), len(new) + _SPARE_ROWS)), 0
        self._store[:, size : size + len(new)] = new.table
        self.rows = Rows(SERIES, self._store[:, : size + len(new)])


def _values(r: FrameResult, has_payload: bool) -> tuple[float | None, ...]:
    """`RECENT_FIELDS`, the CFO's extremes in a thinned log, and `cfo_own_hz`.

    Then whether it is other than one whole frame, and whether it is suspect.
    """
    figures = r.cfo_hz, r.cfo_rpbe_hz, r.cfo_ts0_hz, r.cfo_bound_hz, r.snr_db
    extremes_hz: tuple[float | None, ...] = None, None
    is_unusual = has_payload and r.evm_db is None
    if isinstance(r, LogInterval):
        extremes_hz, is_unusual = (r.cfo_min_hz, r.cfo_max_hz), True
    return r.time_s, *figures, *extremes_hz, r.cfo_own_hz, is_unusual, not is_clean(r)
