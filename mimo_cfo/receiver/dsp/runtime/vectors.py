"""Loops over complex64 vectors, each simple enough for the compiler to vectorise."""

import math

import numpy as np

from mimo_cfo.jit.kernel import kernel

TINY = 1e-30
"""Keeps a division by the power of silence finite."""

# `fill_ramp` computes this many values one by one. That fills two of the widest vector registers,
# and copying shorter runs would be no faster.
_RAMP_SEED = 16


@kernel
def power(value: np.complex64) -> np.float32:
    """|value|^2."""
    return value.real * value.real + value.imag * value.imag


@kernel
def times(value: np.complex64, factor: np.float32) -> np.complex64:
    """Numba's own product would make `factor` complex first, and take twice the work."""
    return np.complex64(complex(value.real * factor, value.imag * factor))


@kernel
def phasor(angle_rad: float) -> complex:
    """exp(j angle)."""
    return complex(math.cos(angle_rad), math.sin(angle_rad))


@kernel
def energy(values: np.ndarray) -> float:
    """The sum of |value|^2."""
    total = np.float32(0)
    for n in range(values.size):
        total += power(values[n])
    return float(total)


@kernel
def mean(values: np.ndarray) -> np.complex64:
    total = np.complex64(0)
    for n in range(values.size):
        total += values[n]
    return np.complex64(total * (1 / values.size))


@kernel
def scale(values: np.ndarray, factor: np.complex64, out: np.ndarray) -> None:
    """out = factor values, over the length of `out`."""
    for n in range(out.size):
        out[n] = values[n] * factor


@kernel
def fill_ramp(out: np.ndarray, first: complex, step_rad: float) -> None:
    """out[n] = first exp(j step n).

    Each pass doubles the filled part with a turned copy of it. That needs no sine per sample, and
    rounding grows only with log n.
    """
    turn = phasor(step_rad)
    filled = min(_RAMP_SEED, out.size)
    stride = complex(1)
    for n in range(filled):
        out[n] = first * stride
        stride *= turn
    while filled < out.size:
        scale(out, np.complex64(stride), out[filled : 2 * filled])
        stride *= stride
        filled *= 2


@kernel
def mix(samples: np.ndarray, dc: np.complex64, mixer: np.ndarray, out: np.ndarray) -> None:
    """out = (samples - dc) mixer, over the length of `out`."""
    for n in range(out.size):
        out[n] = (samples[n] - dc) * mixer[n]


@kernel
def add_product(a: np.ndarray, b: np.ndarray, total: np.ndarray) -> None:
    """total += a b, element by element."""
    for n in range(total.size):
        total[n] += a[n] * b[n]


@kernel
def combine(weights: np.ndarray, rows: np.ndarray, out: np.ndarray) -> None:
    """out[k] = sum over i of weights[i, k] rows[i, k].

    Rows are added two at a time, which halves the passes over `out`.
    """
    count = weights.shape[0]
    if count % 2:
        for k in range(out.size):
            out[k] = weights[0, k] * rows[0, k]
    else:
        for k in range(out.size):
            out[k] = weights[0, k] * rows[0, k] + weights[1, k] * rows[1, k]
    for i in range(2 - count % 2, count, 2):
        a, b, x, y = weights[i], weights[i + 1], rows[i], rows[i + 1]
        for k in range(out.size):
            out[k] += a[k] * x[k] + b[k] * y[k]


@kernel
def largest(values: np.ndarray) -> int:
    """The index of the first largest value."""
    best, top = 0, values[0]
    for n in range(1, values.size):
        if values[n] > top:
            best, top = n, values[n]
    return best


@kernel
def vertex(left: float, centre: float, right: float) -> float:
    """Where the parabola through three evenly spaced values peaks, in steps from the centre.

    The answer is held within one step, and is 0 if the parabola has no peak.
    """
    bend = 2 * centre - left - right
    return min(1.0, max(-1.0, 0.5 * (right - left) / bend)) if bend > 0 else 0.0
