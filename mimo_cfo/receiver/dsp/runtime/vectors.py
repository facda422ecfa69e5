"""Short vectorised loops that several steps share."""

import math
from typing import Any

import numpy as np

from mimo_cfo.jit.kernel import kernel
from mimo_cfo.jit.lanes import LANES, WHOLE, Lanes, counting, evens, load, spans, store

TINY = 1e-30
"""Keeps a division by the power of silence finite."""
DYNAMIC_RANGE = 1e-10
"""Noise below this share of a signal's power is single precision's rounding."""
_SMALL_RAD = 0.004  # Most angles are below it, where short series are as good as a sine.


@kernel
def power(value: Any) -> Any:
    """|value|^2, of a number or of lanes."""
    return value.real * value.real + value.imag * value.imag


@kernel
def phasor(angle_rad: float) -> complex:
    """exp(j angle)."""
    if abs(angle_rad) < _SMALL_RAD:
        square = angle_rad * angle_rad
        return complex(1 - square / 2 * (1 - square / 12), angle_rad * (1 - square / 6))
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
def copy(source: np.ndarray, target: np.ndarray) -> None:
    """To the start of `target`, which may overlap `source` from below."""
    for n in spans(source.size):
        store(target, n, load(source, n))


@kernel
def take_every(step: int, source: np.ndarray, out: np.ndarray) -> None:
    """out[n] = source[step n]. The usual antenna counts have loops of their own."""
    whole = min(out.size, source.size // step) // LANES * LANES if step in (1, 2, 4) else 0
    if step == 1:
        for n, _ in spans(whole):
            store(out, (n, n + LANES), load(source, (n, n + LANES)))
    elif step == 2:
        for n, _ in spans(whole):
            store(out, (n, n + LANES), _evens(source, 2 * n))
    elif step == 4:
        for n, _ in spans(whole):
            low, high = _evens(source, 4 * n), _evens(source, 4 * n + 2 * LANES)
            store(out, (n, n + LANES), evens(low, high))
    for n in range(whole, out.size):  # An unsigned index spares the test for a negative one.
        out[np.uintp(n)] = source[np.uintp(step * n)]


@kernel
def _evens(source: np.ndarray, first: int) -> Lanes:
    middle = first + LANES
    return evens(load(source, (first, middle)), load(source, (middle, middle + LANES)))


@kernel
def lane_ramp(first: complex, step_rad: float) -> tuple[Lanes, complex]:
    """first exp(j step n) in the first lanes, and the factor that moves it on to the next ones."""
    if abs(step_rad) < _SMALL_RAD:
        angles = step_rad * counting(0.0)
        squares = angles * angles
        cosines = 1.0 - squares * (1 / 2 - squares * (1 / 24))
        sines = angles * (1.0 - squares * (1 / 6 - squares * (1 / 120)))
        return first * cosines + 1j * first * sines, phasor(step_rad * LANES)
    values, turn, stride = np.empty((2, LANES), np.float32), phasor(step_rad), complex(1)
    for n in range(LANES):
        value = first * stride
        values[0, n], values[1, n] = value.real, value.imag
        stride *= turn
    return load(values, WHOLE), stride


@kernel
def fill_ramp(out: np.ndarray, first: complex, step_rad: float) -> None:
    """out[n] = first exp(j step n), in a complex row or its `(2, n)` parts.

    Each pass doubles the filled part with a turned copy of it. That needs no sine per sample, and
    rounding grows only with log n.
    """
    (seed, stride), filled, size = lane_ramp(first, step_rad), LANES, out.shape[-1]
    store(out, (0, size), seed)
    while filled < size:
        for n, end in spans(min(filled, size - filled)):
            store(out, (filled + n, filled + end), load(out, (n, end)) * stride)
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
