"""Memory for a radio's blocks, which the system has handed over before the stream starts.

The system clears each page at its first use, at times more slowly than 4 x 20 MS/s arrive. With
fresh memory for each block, a short backlog would so grow into an overflow.
"""

import weakref

import numpy as np

from mimo_cfo.jit.scratch import LINE_BYTES

_HELD_S = 0.25  # of samples: four times the backlog at which the receiver begins to skip payloads
_MOST_BYTES = 160_000_000
_SAMPLE_BYTES = 8


class BlockMemory:
    """One thread takes arrays. Each one's place is free again once nobody holds a view of it."""

    def __init__(self, n_channels: int, sample_rate_hz: float) -> None:
        self._n_channels = n_channels
        size = min(round(_HELD_S * sample_rate_hz) * n_channels * _SAMPLE_BYTES, _MOST_BYTES)
        memory = np.full(size + LINE_BYTES, 0, np.uint8)
        self._memory = memory[-memory.ctypes.data % LINE_BYTES :].data
        self._taken: list[tuple[int, int, weakref.ref[np.ndarray]]] = []
        """The first byte and the end of each array, in ascending order."""

    def take(self, n_samples: int) -> np.ndarray:
        """`(channel, n_samples)` complex64 in the lowest free place, or else in new memory."""
        size = self._n_channels * n_samples * _SAMPLE_BYTES
        taken = self._taken = [place for place in self._taken if place[2]() is not None]
        first = index = 0
        while index < len(taken) and taken[index][0] < first + size:
            first, index = taken[index][1], index + 1
        if first + size > len(self._memory):
            return np.empty((self._n_channels, n_samples), np.complex64)
        owner = np.frombuffer(self._memory[first : first + size], np.complex64)
        taken.insert(index, (first, first + size + -size % LINE_BYTES, weakref.ref(owner)))
        return owner.reshape(self._n_channels, n_samples)
