"""Lanes: as many float32 or complex64 values as the processor works on at once.

The compiler vectorises simple loops by itself. Lanes are for those that it cannot: where an inner
loop runs over antennas, or several sums must stay in registers.

    for k in range(0, row.size, LANES):
        store(out, k, load(row, k) * gain)

Lanes add, subtract and multiply with each other and with numbers, and divide by real ones. They
have `real`, `imag` and `conjugate()`. Run as Python, they are NumPy vectors, and each function here
does what its body says. `lane_code` has the machine code for each.
"""

import numpy as np
from numba.core.registry import cpu_target

_FEATURES = cpu_target.target_context.codegen().magic_tuple()[-1]
LANES = 16 if "+avx512f" in _FEATURES else 8
"""One register of AVX-512 or AVX, or two of the 32 that ARM has."""

Lanes = np.ndarray


def load(row: np.ndarray, k: int) -> Lanes:
    """A contiguous row's values from `k` on, which is not negative. Past its end they are 0.

    A complex row may also be given as `(2, n)` real and imaginary parts, which load a little faster.
    """
    part = row[..., k : k + LANES]
    part = part[0] + 1j * part[1] if row.ndim == 2 else part
    lanes = np.zeros(LANES, part.dtype)
    lanes[: part.size] = part
    return lanes


def store(row: np.ndarray, k: int, lanes: Lanes) -> None:
    """The reverse of `load`. What would lie past the end is left out."""
    part = row[..., k : k + LANES]
    part[:] = np.stack([lanes.real, lanes.imag])[:, : part.shape[1]] if row.ndim == 2 else lanes[: part.size]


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


def unzip(low: Lanes, high: Lanes) -> tuple[Lanes, Lanes]:
    """The even and the odd lanes of the two in a row."""
    both = np.concatenate([low, high])
    return both[::2], both[1::2]
