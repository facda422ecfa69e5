"""Samples in an array of any layout. Its longest axis is time."""

import math
from typing import Any, Protocol

import numpy as np

from mimo_cfo.common.errors import InputError
from mimo_cfo.radio.recordings.sample_formats import real_valued, to_float32, type_range
from mimo_cfo.radio.recordings.stores import check_channel_count

_PART_FIELDS = (("real", "imag"), ("r", "i"), ("re", "im"), ("i", "q"))


class Array(Protocol):
    """A NumPy array, or one in a file that is read a slice of its longest axis at a time."""

    @property
    def shape(self) -> tuple[int, ...]: ...

    @property
    def dtype(self) -> np.dtype: ...

    def __getitem__(self, index: tuple[slice, ...], /) -> Any: ...


def is_complex(dtype: np.dtype) -> bool:
    """Whether each item holds I and Q, as a complex number or as a record of two."""
    names = tuple(name.lower() for name in dtype.names or ())
    # A damaged HDF5 type can have overlapping parts, and h5py would then write out of bounds.
    return dtype.kind == "c" or (
        names in _PART_FIELDS
        and dtype[0] == dtype[1]
        and is_real(dtype[0])
        and dtype.itemsize >= 2 * dtype[0].itemsize
    )


def is_real(dtype: np.dtype) -> bool:
    return dtype.kind in "fiu"


def sides(array: Array) -> list[int]:
    """The lengths of the axes other than time, those of 1 left out."""
    others = [side for side in array.shape if side != 1]
    if others:
        others.remove(max(others))
    return others


def time_axis(shape: tuple[int, ...]) -> int:
    return shape.index(max(shape))


class ArrayStore:
    """A complex array, two real arrays of I and Q, or one real array that holds both.

    A real matrix has I and Q of each channel side by side. In a real array of three axes, I and Q
    lie along the last axis of length 2. `transposed` is for MATLAB 7.3, whose axes HDF5 lists in
    reverse.
    """

    def __init__(
        self, array: Array, what: str, *, imaginary: Array | None = None, transposed: bool = False
    ) -> None:
        dtype, others = array.dtype, sides(array)
        if not (is_complex(dtype) or is_real(dtype)) or not array.shape:
            raise InputError(f"{what} holds records, text or objects, not an array of samples.")
        self._split = is_real(dtype) and imaginary is None
        if self._split and len(array.shape) > 3 and time_axis(array.shape) == len(array.shape) - 1:
            # Channel sounders store (frame, cell, slot, antenna, I and Q in turn).
            raise InputError(
                f"{what} is a real array with the axes {array.shape}, which do not tell where I, Q "
                "and the channels are. Save a complex matrix with a row for each channel."
            )
        if len(others) > 1 + self._split or (len(others) == 2 and 2 not in others):
            raise InputError(
                f"{what} has {len(others) + 1} dimensions {array.shape}; save a vector of samples, "
                "or a matrix with a row or a column for each channel."
            )
        width = math.prod(others)
        if self._split and width % 2:
            raise real_valued(f"{what} ({dtype.name})")
        self.n_channels = max(width // 2 if self._split else width, 1)
        self.n_samples = max(array.shape) if math.prod(array.shape) else 0
        check_channel_count(self.n_channels, what)
        self.unit = 1.0 if dtype.kind == "c" else type_range(dtype[0] if dtype.names else dtype)
        self._array, self._imaginary = array, imaginary
        self._parts_first = len(others) == 2 and (others[0] == 2 if transposed else others[1] != 2)
        self.notes = [
            f"{what} is real-valued. The longest of its axes {array.shape} is taken as time, "
            f"and the rest are taken as I and Q of {self.n_channels} channel(s)."
        ] * self._split
        """What was assumed about the axes."""

    def read(self, position: int, count: int) -> np.ndarray:
        values = _rows(self._array, position, count)
        if values.dtype.kind == "c":
            with np.errstate(over="ignore", invalid="ignore"):  # The receiver counts such samples.
                return values.astype(np.complex64, copy=False)
        if values.dtype.names:
            real, imaginary = (values[name] for name in values.dtype.names)
        elif self._imaginary is not None:
            real, imaginary = values, _rows(self._imaginary, position, count)
        elif self._parts_first:
            real, imaginary = values[: self.n_channels], values[self.n_channels :]
        else:
            real, imaginary = values[::2], values[1::2]
        samples = np.empty(real.shape, np.complex64)
        samples.real, samples.imag = to_float32(real), to_float32(imaginary)
        return samples


def _rows(array: Array, position: int, count: int) -> np.ndarray:
    """A stretch of time, as `(everything else, count)`."""
    axis = time_axis(array.shape)
    index = [slice(None)] * len(array.shape)
    index[axis] = slice(position, position + count)
    return np.moveaxis(array[tuple(index)], axis, -1).reshape(-1, count)
