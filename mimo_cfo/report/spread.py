"""How the frames' own CFOs scatter, at one tuning, in bounded memory."""

import math
from collections.abc import Sequence

import numpy as np

from mimo_cfo.results.record import FrameResult
from mimo_cfo.results.stability.series import field_table

_FIELDS = ("time_s", "cfo_hz", "cfo_ts0_hz", "cfo_rpbe_hz", "cfo_std_hz", "cfo_bound_hz")
_MOST_SAMPLED = 1 << 15
"""Frames behind the histogram: enough to make its 80 bars smooth."""


class Spread:
    """Its figures are NaN where no frame gave one."""

    def __init__(self) -> None:
        self.frames = 0
        self.lowest_hz = self.highest_hz = math.nan
        self.sample = np.zeros((2, 0))
        """The times and CFOs of evenly chosen frames."""
        self._stride = 1
        self._first = self._last = np.full(len(_FIELDS), np.nan)
        # The count, sum and sum of squares of each field, of its steps, and of the CFO less the
        # first one, whose squares keep their digits however large the CFO is.
        self._values, self._steps = np.zeros((2, 3, len(_FIELDS)))
        self._centred = np.zeros(3)

    def extend(self, results: Sequence[FrameResult]) -> None:
        if not results:
            return
        table = field_table(results, _FIELDS)
        cfo_hz = table[:, 1]
        if not self.frames:
            self._first = table[0].copy()
        self._values += _moments(table)
        self._steps += _moments(np.diff(table, axis=0, prepend=[self._last]))
        self._centred += _moments(cfo_hz - self._first[1])
        self.lowest_hz = float(np.fmin(self.lowest_hz, cfo_hz.min()))
        self.highest_hz = float(np.fmax(self.highest_hz, cfo_hz.max()))
        chosen = table[-self.frames % self._stride :: self._stride, :2]
        self.sample = np.hstack([self.sample, chosen.T])
        while self.sample.shape[1] > _MOST_SAMPLED:
            self.sample, self._stride = self.sample[:, ::2], 2 * self._stride
        self.frames, self._last = self.frames + len(table), table[-1].copy()

    @property
    def std_hz(self) -> float:
        count, total, squares = self._centred
        return (
            math.sqrt(max(squares - total**2 / count, 0) / (count - 1)) if count > 1 else math.nan
        )

    def rms(self, name: str) -> float:
        return _rms(self._values[:, _FIELDS.index(name)])

    def scatter(self, name: str) -> float:
        """The standard deviation of white noise, from successive differences: drift drops out."""
        return _rms(self._steps[:, _FIELDS.index(name)]) / math.sqrt(2)


def _moments(values: np.ndarray) -> np.ndarray:
    return np.nansum([np.isfinite(values), values, values**2], axis=1)


def _rms(moments: np.ndarray) -> float:
    return math.sqrt(moments[2] / moments[0]) if moments[0] else math.nan
