"""Arrays saved by `numpy.save` and `numpy.savez`, read a block at a time."""

import math
from collections.abc import Callable
from functools import partial
from tokenize import TokenError
from typing import IO

import numpy as np

from mimo_cfo.radio.recordings.formats.archive import Archive
from mimo_cfo.radio.recordings.formats.arrays import ArrayStore, time_axis
from mimo_cfo.radio.recordings.formats.variables import open_variables
from mimo_cfo.radio.recordings.input_file import InputFile
from mimo_cfo.radio.recordings.recording import Contents
from mimo_cfo.radio.recordings.stores import read_into


def open_npy(source: InputFile) -> Contents:
    array = _SavedArray(source, lambda: source.file)
    store = ArrayStore(array, str(source.path))
    contents = Contents(store, [source.path], notes=store.notes)
    n_saved, store.n_samples = store.n_samples, min(store.n_samples, array.whole_length)
    if store.n_samples < n_saved:
        contents.warnings.append(
            f"{source.path} is cut short: {store.n_samples:,} of its {n_saved:,} samples are whole."
        )
    return contents


def open_npz(archive: Archive) -> Contents:
    def reopen(name: str) -> IO[bytes]:
        return archive.open(name).file

    variables = {}
    for name in archive.names(".npy"):
        member = archive.open(name)
        variables[name.removesuffix(".npy")] = _SavedArray(member, partial(reopen, name))
        member.file.close()
    return open_variables(archive.source, variables)


class _SavedArray:
    """An `Array` in NumPy's format.

    The axes stored outside the time axis divide the file into lanes, such as one for each channel.
    Each lane is read through its own stream, since a compressed stream cannot go back without
    starting again.
    """

    def __init__(self, source: InputFile, open_stream: Callable[[], IO[bytes]]) -> None:
        file, npy = source.file, np.lib.format
        try:
            first_version = npy.read_magic(file) == (1, 0)
            read_header = npy.read_array_header_1_0 if first_version else npy.read_array_header_2_0
            self.shape, self._reversed, self.dtype = read_header(file)
        except (ValueError, SyntaxError, TypeError, TokenError) as error:
            raise source.damaged("NumPy", error) from None
        if min(self.shape, default=0) < 0 or math.prod(self.shape) >= 1 << 56:
            raise source.damaged("NumPy", f"an array cannot have the shape {self.shape}")
        shape = self.shape or (1,)
        self._axis = axis = time_axis(shape)
        before, after = shape[:axis], shape[axis + 1 :]
        self._outer, self._inner = (
            (after[::-1], before[::-1]) if self._reversed else (before, after)
        )
        self._step_bytes = math.prod(self._inner) * self.dtype.itemsize
        self._lane_bytes = shape[axis] * self._step_bytes
        self._offset = file.tell()
        last_lane = self._offset + (math.prod(self._outer) - 1) * self._lane_bytes
        self.whole_length = max(source.n_bytes - last_lane, 0) // max(self._step_bytes, 1)
        """How much of the time axis is there, in a file that was cut short."""
        self._open_stream = open_stream
        self._streams: list[IO[bytes]] = []

    def __getitem__(self, index: tuple[slice, ...]) -> np.ndarray:
        start, stop, _ = index[self._axis].indices(max(self.shape)) if index else (0, 1, 1)
        n_lanes = math.prod(self._outer)
        self._streams = self._streams or [self._open_stream() for _ in range(n_lanes)]
        lanes = np.empty((n_lanes, (stop - start) * math.prod(self._inner)), self.dtype)
        for lane, stream in enumerate(self._streams):
            offset = self._offset + lane * self._lane_bytes + start * self._step_bytes
            read_into(stream, offset, lanes[lane])
        values = lanes.reshape(*self._outer, stop - start, *self._inner)
        return values.T if self._reversed else values
