"""What one frame shows of the oscillators' phase noise. `error_history` turns it into an error.

The part of the phase noise that is a straight line cannot be seen: it is the CFO's error. The
parts that bend, and the rest of the misfit, can.
"""

import math
from typing import NamedTuple

import numpy as np

from mimo_cfo.jit.kernel import kernel
from mimo_cfo.receiver.dsp.estimate.lines import Line
from mimo_cfo.receiver.dsp.runtime.vectors import TINY


class Wander(NamedTuple):
    misfit: float
    """The phases' squared residuals about their line, over what additive noise leaves."""
    bend: float
    """The same for the part of them that is a parabola."""
    freedom: int
    """The degrees of freedom in `misfit`: the symbols used, less two."""
    white_gain: float
    """Variance of the line's slope if each symbol's phase errs on its own, over what it would be
    with all the frame's symbols weighted alike."""
    walk_gain: float
    """The same if the phase is a random walk."""


@kernel
def measure_wander(phases: np.ndarray, weights: np.ndarray, line: Line, n_symbols: int) -> Wander:
    """From the first symbols of a frame of `n_symbols`, and the line that was fitted to them."""
    # The slope is sum(a[s] phase[s]). A step of a walk moves it by the sum of all later a[s].
    total, second, third, freedom = TINY, 0.0, 0.0, -2
    white = walk = later = 0.0
    for s in range(phases.size):
        time = s - line.centre
        later -= weights[s] * time * line.variance
        white += (weights[s] * time * line.variance) ** 2
        walk += later**2
        total += weights[s]
        second += weights[s] * time**2
        third += weights[s] * time**3
        freedom += 1 if weights[s] else 0
    bend, norm = 0.0, TINY
    for s in range(phases.size):
        time = s - line.centre
        parabola = time**2 - third * line.variance * time - second / total  # orthogonal to lines
        bend += weights[s] * parabola * (phases[s] - line.offset - line.slope * s)
        norm += weights[s] * parabola**2
    # With n equal weights, `white` is 12 / cubic and `walk` is 1.2 (n^2 + 1) / cubic.
    cubic = n_symbols * (n_symbols**2 - 1)
    return Wander(
        line.misfit / freedom if freedom > 0 else math.nan,
        bend**2 / norm if freedom > 0 else math.nan,
        freedom,
        white * cubic / 12,
        walk * cubic / (1.2 * (n_symbols**2 + 1)),
    )
