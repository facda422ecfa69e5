"""Straight lines through one value per symbol, and the other small statistics of a frame."""

from typing import NamedTuple

import numpy as np

from mimo_cfo.jit.kernel import kernel
from mimo_cfo.receiver.dsp.runtime.vectors import TINY


class Line(NamedTuple):
    """values[s] = offset + slope s, by weighted least squares."""

    offset: float
    slope: float
    variance: float
    """Of the slope, if each weight is one over its value's variance."""
    centre: float
    """The weighted mean of s."""
    misfit: float
    """The weighted sum of squared residuals: chi-square, on the same condition."""


@kernel
def fit_line(values: np.ndarray, weights: np.ndarray) -> Line:
    """Fit `(symbol,)` values. A weight of 0 leaves a symbol out."""
    total, centre, mean = TINY, 0.0, 0.0
    for s in range(values.size):
        total += weights[s]
        centre += weights[s] * s
        mean += weights[s] * values[s]
    centre, mean = centre / total, mean / total
    spread, product, misfit = TINY, 0.0, 0.0
    for s in range(values.size):
        spread += weights[s] * (s - centre) ** 2
        product += weights[s] * (s - centre) * (values[s] - mean)
    slope = product / spread
    for s in range(values.size):
        misfit += weights[s] * (values[s] - mean - slope * (s - centre)) ** 2
    return Line(mean - slope * centre, slope, 1 / spread, centre, misfit)


@kernel
def lower_median(values: np.ndarray, count: int) -> float:
    """The median of the first `count` values, which it sorts; the lower one of two; 0 for none."""
    for i in range(1, count):
        value, j = values[i], i
        while j and values[j - 1] > value:
            values[j] = values[j - 1]
            j -= 1
        values[j] = value
    return float(values[(count - 1) // 2]) if count else 0.0
