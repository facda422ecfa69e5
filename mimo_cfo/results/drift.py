"""A figure with its uncertainty, and the drift of a series as one."""

import math
from typing import NamedTuple

import numpy as np

# A series is averaged into this many blocks before the line is fitted. Their scatter then shows
# slow wander, which frame-to-frame scatter hides, and is still known to about a fifth.
_BLOCKS = 16
_MOST_CORRELATION = 0.9


class Estimate(NamedTuple):
    value: float
    std: float
    """One standard deviation."""

    def scaled(self, factor: float) -> "Estimate":
        return Estimate(self.value * factor, self.std * abs(factor))

    def text(self, unit: str) -> str:
        """Such as `+12,005.0012 ± 0.0034 Hz`: the value to the second digit of its uncertainty."""
        least = max(self.std, 1e-13 * abs(self.value), 1e-12)
        decimals = max(0, 1 - math.floor(math.log10(least)))
        value = round(self.value, decimals) + 0.0  # The sum turns -0.0 into 0.0.
        return f"{value:+,.{decimals}f} \N{PLUS-MINUS SIGN} {least:,.{decimals}f} {unit}"


def fit_drift(time_s: np.ndarray, values: np.ndarray) -> Estimate | None:
    """The slope per second of values in time order; None with fewer than four distinct times.

    The uncertainty comes from how far the series strays from the line, so it includes wander.
    """
    known = np.isfinite(time_s) & np.isfinite(values)
    time_s, values = np.asarray(time_s, float)[known], np.asarray(values, float)[known]
    blocks = min(_BLOCKS, len(values))
    if blocks < 4:
        return None
    firsts = np.arange(blocks) * len(values) // blocks
    counts = np.diff(firsts, append=len(values))
    t, y = (np.add.reduceat(column - column[0], firsts) / counts for column in (time_s, values))
    if np.count_nonzero(np.diff(t)) < 3:
        return None
    t, y = t - t.mean(), y - y.mean()
    slope = t @ y / (t @ t)
    left = y - slope * t
    # Blocks that stray together count as fewer. The fit itself takes about 2 / blocks off their
    # correlation, and more of a large one.
    together = left[1:] @ left[:-1] / (left @ left) if left.any() else 0.0
    together = min(max(together * (1 + 4 / blocks) + 1 / blocks, 0.0), _MOST_CORRELATION)
    variance = left @ left / (blocks - 2) / (t @ t) * (1 + together) / (1 - together)
    return Estimate(float(slope), math.sqrt(variance))
