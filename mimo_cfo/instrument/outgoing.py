"""The endless stream that a run sends, and when each part of it will have been played."""

import math
import threading
from collections.abc import Callable, Iterable, Iterator

import numpy as np

from mimo_cfo.radio.source import BLOCK_SAMPLES
from mimo_cfo.transmitter.injection import Injector

_IDLE_S = 0.01  # Zeros go out in arrays this long, so that what follows them starts promptly.


class Outgoing(Iterator[np.ndarray]):
    """Yields the `(n_tx, n)` arrays last given to `play`, and then zeros.

    Drivers do not show their queues. But TX and RX share a clock, so counting what was handed over
    against what was received tells how deep the queue is, whatever its size.
    """

    def __init__(self, n_tx: int, sample_rate_hz: float, now: Callable[[], int]) -> None:
        self.injector = Injector(sample_rate_hz)
        n_idle = min(BLOCK_SAMPLES, math.ceil(_IDLE_S * sample_rate_hz))
        self._zeros = np.zeros((n_tx, n_idle), np.complex64)
        self._arrays: Iterator[np.ndarray] | None = None
        self._now, self._lock = now, threading.Lock()
        self._due = self._signal_due = 0

    @property
    def playing(self) -> bool:
        return self._arrays is not None

    @property
    def signal_due(self) -> int:
        """The RX sample at which all that was handed over so far, but for zeros, has played."""
        with self._lock:
            return self._signal_due

    def play(self, arrays: Iterable[np.ndarray]) -> None:
        with self._lock:
            self._arrays = self.injector.rotate(arrays)

    def __next__(self) -> np.ndarray:
        with self._lock:
            array = next(self._arrays, None) if self._arrays else None
            if array is None:
                self._arrays, array = None, self._zeros
            self._due = max(self._due, self._now()) + array.shape[1]
            if self._arrays:
                self._signal_due = self._due
            return array
