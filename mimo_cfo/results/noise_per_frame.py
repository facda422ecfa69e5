"""An estimator's own noise, which is what its bound limits. Drift and hops do not count in it."""

import math

import numpy as np

_MAD_TO_STD = 1.4826
_LEAST_VARIANCE = 1e-30  # A link with no noise has a bound of 0.


def noise_and_bound_hz(pairs_hz: np.ndarray, bounds_hz: np.ndarray) -> tuple[float, float]:
    """Both as root mean squares, and NaN with no pair.

    `pairs_hz` holds the estimates of `(2, pair)` neighbouring frames, and `bounds_hz` their bounds.
    The noise comes from the median step within a pair. Each step is taken relative to its own
    bound, or in fading the median would favour the good frames.
    """
    steps_hz, variance = pairs_hz[1] - pairs_hz[0], np.mean(bounds_hz**2, axis=0)
    known = np.isfinite(steps_hz + variance)
    if not known.any():
        return math.nan, math.nan
    variance = np.maximum(variance[known], _LEAST_VARIANCE)
    steps = (steps_hz[known] - np.median(steps_hz[known])) / np.sqrt(2 * variance)
    bound_hz = math.sqrt(variance.mean())
    return _MAD_TO_STD * float(np.median(np.abs(steps))) * bound_hz, bound_hz
