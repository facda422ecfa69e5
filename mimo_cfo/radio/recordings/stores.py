"""Random access to the samples of a file, a block at a time."""

import lzma
import tarfile
import zipfile
import zlib
from bisect import bisect_right
from collections.abc import Sequence
from typing import IO, Protocol

import numpy as np

from mimo_cfo.common.errors import InputError
from mimo_cfo.common.limits import MAX_CHANNELS
from mimo_cfo.radio.recordings.sample_formats import to_float32, type_range

READ_ERRORS = (OSError, EOFError, zlib.error, lzma.LZMAError, tarfile.TarError, zipfile.BadZipFile)
"""What reading a damaged, compressed or vanished file can raise."""
ENDS_EARLY = "the file ends early, so it was cut short or shortened while it was read"


class Store(Protocol):
    n_channels: int
    n_samples: int
    unit: float
    """The stored value that is read as 1."""

    def read(self, position: int, count: int) -> np.ndarray:
        """`(channel, count)` complex64 from sample `position` on, which may be read-only."""


def check_channel_count(n_channels: int, what: object) -> None:
    if not 1 <= n_channels <= MAX_CHANNELS:
        raise InputError(f"{what} has {n_channels} channels; 1 to {MAX_CHANNELS} can be read.")


def read_into(file: IO[bytes], offset: int, values: np.ndarray) -> None:
    """Fill the contiguous array `values` from byte `offset`."""
    file.seek(offset)
    if file.readinto(values.view(np.uint8).data) != values.nbytes:  # type: ignore[attr-defined]
        raise EOFError(ENDS_EARLY)


class InterleavedStore:
    """I then Q, for each channel in turn, for each sample in turn.

    `runs` holds `(first sample, byte offset)` for each stretch that is contiguous in the file.
    """

    def __init__(
        self,
        file: IO[bytes],
        component: np.dtype,
        n_channels: int,
        n_samples: int,
        runs: Sequence[tuple[int, int]] = ((0, 0),),
    ) -> None:
        self.n_channels = n_channels
        self.n_samples = n_samples
        self.unit = type_range(component)
        self._file = file
        self._component = component
        self._firsts = [*(first for first, _ in runs), n_samples]
        self._offsets = [offset for _, offset in runs]

    def read(self, position: int, count: int) -> np.ndarray:
        # The file is not mapped: the system kills a program whose mapped file is shortened.
        values = np.empty((count, 2 * self.n_channels), self._component)
        unread = values
        while len(unread):
            run = bisect_right(self._firsts, position) - 1
            length = min(len(unread), self._firsts[run + 1] - position)
            offset = self._offsets[run] + (position - self._firsts[run]) * values[0].nbytes
            read_into(self._file, offset, unread[:length])
            unread, position = unread[length:], position + length
        return to_float32(values).view(np.complex64).T


class SplitStore:
    """One channel, with all values of I and then all values of Q."""

    n_channels = 1

    def __init__(self, file: IO[bytes], component: np.dtype, n_samples: int) -> None:
        self.n_samples = n_samples
        self.unit = type_range(component)
        self._file, self._component = file, component

    def read(self, position: int, count: int) -> np.ndarray:
        parts = np.empty((2, count), self._component)
        for part, first in zip(parts, (position, self.n_samples + position), strict=True):
            read_into(self._file, first * part.itemsize, part)
        return to_float32(parts.T.copy()).view(np.complex64).T


class StackedStore:
    """The channels of several stores side by side, as long as the shortest."""

    def __init__(self, stores: Sequence[Store]) -> None:
        self.n_channels = sum(store.n_channels for store in stores)
        self.n_samples = min(store.n_samples for store in stores)
        self.unit = stores[0].unit
        self._stores = stores

    def read(self, position: int, count: int) -> np.ndarray:
        samples = np.empty((self.n_channels, count), np.complex64)
        return np.concatenate([store.read(position, count) for store in self._stores], out=samples)
