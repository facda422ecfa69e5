"""Sums over stretches of time, in bounded memory."""

import numpy as np


class Bins:
    """`(row, bin)` sums of per-frame values. Bins that no frame fell into do not exist.

    Beyond `most` bins, either the oldest are dropped or, with `widen`, all become twice as wide.
    """

    def __init__(self, start_s: float, width_s: float, most: int, *, widen: bool) -> None:
        self.width_s = width_s
        self.sums = np.zeros((0, 0))
        self._numbers = np.zeros(0)
        self._start_s, self._most, self._widen = start_s, most, widen

    def extend(self, time_s: np.ndarray, values: np.ndarray) -> None:
        """`values` is `(row, frame)`, in time order."""
        numbers = np.append(self._numbers, (time_s - self._start_s) // self.width_s)
        sums = np.hstack([self.sums.reshape(len(values), -1), values])
        while True:
            firsts = np.flatnonzero(np.diff(numbers, prepend=-1))
            numbers, sums = numbers[firsts], np.add.reduceat(sums, firsts, axis=1)
            if not self._widen or len(numbers) <= self._most:
                break
            numbers, self.width_s = numbers // 2, 2 * self.width_s
        self._numbers, self.sums = numbers[-self._most :], sums[:, -self._most :]
