"""Lanes: as many float32 or complex64 values as the processor works on at once.

The compiler vectorises simple loops by itself. Lanes are for those that it cannot: where an inner
loop runs over antennas, or several sums must stay in registers.

    for k in spans(row.size):
        store(out, k, load(row, k) * gain)

Lanes add, subtract and multiply with each other and with numbers, and divide by real ones. They
have `real`, `imag` and `conjugate()`. Run as Python, they are NumPy vectors, and each function here
does what its body says. `lane_code` has the machine code for each.
"""

from collections.abc import Iterator

import numpy as np

from mimo_cfo.jit.processor import FEATURES

LANES = 16 if "+avx512f" in FEATURES else 8
"""One register of AVX-512 or AVX, or two of the 32 that ARM has."""

Lanes = np.ndarray
Span = tuple[int, int]
"""The index of the first lane, and a greater one at which the row ends. Later lanes are idle."""
WHOLE = 0, LANES
"""The span of a row that holds just one set of lanes."""


def spans(size: int) -> Iterator[Span]:
    """Those that cover a row of this size."""
    for first in range(0, size, LANES):
        yield first, size


def load(row: np.ndarray, span: Span) -> Lanes:
    """A contiguous row's values in the span, and 0 in idle lanes.

    A complex row may also be given as `(2, n)` real and imaginary parts, which load faster.
    """
    values = row[..., _indices(span)]
    values = values[0] + 1j * values[1] if row.ndim == 2 else values
    return np.concatenate([values, np.zeros(LANES - values.size, values.dtype)])


def store(row: np.ndarray, span: Span, lanes: Lanes) -> None:
    """The reverse of `load`. Idle lanes are left out."""
    indices = _indices(span)
    values = lanes[: indices.size]
    row[..., indices] = [values.real, values.imag] if row.ndim == 2 else values


def _indices(span: Span) -> np.ndarray:
    if not 0 <= span[0] < span[1]:
        raise IndexError(f"The span {span} is out of bounds.")
    return np.arange(span[0], min(span[0] + LANES, span[1]))


def spread(value: complex) -> Lanes:
    """One number in every lane."""
    return np.full(LANES, value, np.complex64 if np.iscomplexobj(value) else np.float32)


def counting(first: float) -> Lanes:
    """first, first + 1, and so on."""
    return np.arange(LANES, dtype=np.float32) + np.float32(first)


def total(lanes: Lanes) -> np.inexact:
    """The sum over the lanes."""
    return np.add.reduce(lanes)


def greater(a: Lanes, b: Lanes) -> Lanes:
    """In each real lane, `a` if it exceeds `b`, or else `b`."""
    return np.where(a > b, a, b)


def slides(low: Lanes, high: Lanes) -> tuple[Lanes, ...]:
    """Entry m begins at lane m of `low`, and runs on into `high`. Only those used cost time."""
    both = np.concatenate([low, high])
    return tuple(both[m : m + LANES] for m in range(LANES))


def evens(low: Lanes, high: Lanes) -> Lanes:
    """Every other lane of the two in a row, from the first."""
    return np.concatenate([low, high])[::2]


def prefetch(address: int) -> None:
    """Have the processor fetch the cache line at this address meanwhile. Any address is safe."""
