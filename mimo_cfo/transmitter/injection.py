"""Put a known frequency offset on what is sent."""

import math
from collections.abc import Iterable, Iterator
from functools import lru_cache

import numpy as np

from mimo_cfo.common.errors import InputError
from mimo_cfo.common.units import format_si


class Injector:
    """Turns a stream as exp(+j 2 pi f t), so that a receiver on the same clock reads a CFO of f.

    Any thread may set `cfo_hz`. It takes effect at the next array, with no jump in phase.
    """

    def __init__(self, sample_rate_hz: float, cfo_hz: float = 0.0) -> None:
        self._sample_rate_hz = sample_rate_hz
        self.cfo_hz = cfo_hz

    @property
    def cfo_hz(self) -> float:
        return self._cfo_hz

    @cfo_hz.setter
    def cfo_hz(self, cfo_hz: float) -> None:
        if not abs(cfo_hz) < self._sample_rate_hz / 2:
            raise InputError(
                f"An injected CFO of {format_si(cfo_hz, 'Hz')} would alias: it must stay below "
                f"half the sample rate, {format_si(self._sample_rate_hz / 2, 'Hz')}."
            )
        self._cfo_hz = cfo_hz

    def rotate(self, arrays: Iterable[np.ndarray]) -> Iterator[np.ndarray]:
        """Yield each of the consecutive `(n_tx, n)` complex64 arrays, turned."""
        turns = 0.0
        for array in arrays:
            turns_per_sample, count = self._cfo_hz / self._sample_rate_hz, array.shape[1]
            if turns or turns_per_sample:
                first = np.complex64(np.exp(1j * math.tau * turns))
                array = array * (_ramp(turns_per_sample, count) * first)
            yield array
            turns = (turns + turns_per_sample * count) % 1


@lru_cache(maxsize=4)  # A stream's arrays have three lengths at most.
def _ramp(turns_per_sample: float, count: int) -> np.ndarray:
    return np.exp(1j * math.tau * turns_per_sample * np.arange(count)).astype(np.complex64)
