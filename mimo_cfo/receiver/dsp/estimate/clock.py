"""The sample-clock error, from how the phase slope across subcarriers grows through a frame.

A clock that is fast by a ratio e makes each symbol arrive e (N + prefix) samples earlier than the
last. That adds e symbol_rad to the slope, in radians per subcarrier.
"""

import math
from typing import NamedTuple

import numpy as np

from mimo_cfo.jit.kernel import kernel
from mimo_cfo.receiver.dsp.estimate.lines import Line, fit_line, lower_median
from mimo_cfo.receiver.dsp.estimate.screening import Screening
from mimo_cfo.receiver.dsp.estimate.significance import SURE_SIGMAS, noise_ceiling
from mimo_cfo.receiver.dsp.estimate.symbol_fit import REFERENCE, SymbolFits, SymbolPlan
from mimo_cfo.receiver.dsp.runtime.vectors import TINY

# Timing that steps by this much means lost samples. A larger step also takes the gain with it, and
# one whole sample lost inside a symbol shows as two steps of about half.
_JUMP_SAMPLES = 0.3
_MOTION_STEPS = 3.0  # motion is allowed this many times the frame's median step in timing
_FEWEST_STEPS = 5  # with fewer, the median could be the jump itself
_DOUBTFUL_CLOCK = 1e-6  # motion that could fake this much, a good crystal's error, voids the figure
# What moving echoes leave unexplained has about this many shapes across the band, of which a tilt
# is one. Channels with a long delay spread have more, and their figure is voided too soon.
_MOTION_SHAPES = 16
_FEWEST_SYMBOLS = 4  # of the payload: two early ones, and two late


class ClockFit(NamedTuple):
    slopes: Line
    """The phase slope, in radians per subcarrier, against the symbol's index."""
    doubt: float
    """What motion adds to the variance of that line's slope."""
    trusted: bool
    """Whether that is small enough for the clock error to be reported."""
    steady: bool
    """Whether the timing is free of jumps."""


@kernel
def fit_clock(plan: SymbolPlan, fits: SymbolFits, screening: Screening) -> ClockFit:
    """A line through the intact symbols' slopes, each the weighted mean over the RX antennas."""
    count, n_rx = fits.noise.shape
    slopes, weights, trust = np.zeros(count), np.zeros(count), np.zeros((n_rx, count))
    for s in range(count):
        for rx in range(n_rx if screening.intact[s] else 0):
            trust[rx, s] = 2 * fits.moments[s, rx] / screening.noise[s, rx]
            weights[s] += trust[rx, s]
            slopes[s] += trust[rx, s] * fits.tilts[s, rx].imag
        slopes[s] = fits.ramps_rad[s] + slopes[s] / (weights[s] + TINY)
    line = fit_line(slopes, weights)
    limit = (_DOUBTFUL_CLOCK * plan.symbol_rad) ** 2
    from_growth = _doubt_from_growth(fits, screening, plan.known.shape[3])
    doubt = max(_doubt_from_tilts(fits, trust, line), from_growth)
    # As one echo fades and another takes over, the timing can leap with no sample lost.
    steady = from_growth > limit or _is_steady(slopes, weights, line, plan.fft_size)
    return ClockFit(line, doubt, doubt < limit, steady)


@kernel
def _doubt_from_growth(fits: SymbolFits, screening: Screening, band: int) -> float:
    """The variance that moving echoes add to the line's slope, or 0 if none shows.

    They leave an error that grows through the payload. A clock error leaves none, once fitted.
    """
    usable, count = np.empty(len(fits.noise), np.int64), 0
    for s in range(REFERENCE + 1, usable.size):
        if screening.level[s] and not screening.hit[s]:
            usable[count] = s
            count += 1
    if count < _FEWEST_SYMBOLS:
        return 0.0
    growth, moment, noise = 0.0, TINY, fits.noise
    chance = 1 + SURE_SIGMAS * math.sqrt(2 / band)
    for rx in range(noise.shape[1]):
        early = max(noise[usable[0], rx], noise[usable[1], rx])
        late = min(noise[usable[count - 2], rx], noise[usable[count - 1], rx])
        growth += max(late - chance * early, 0.0) / (usable[count - 2] - REFERENCE) ** 2
        moment += fits.moments[REFERENCE, rx]
    return float(band * growth / _MOTION_SHAPES / (2 * moment))


@kernel
def _doubt_from_tilts(fits: SymbolFits, trust: np.ndarray, common: Line) -> float:
    """The same variance, for echoes so short that their motion is almost all tilt.

    A clock error tilts the phase alone, and on all antennas alike. Moving echoes tilt amplitude as
    much as phase, and each antenna in its own way. The size of those other tilts shows how
    much of the common one may be motion.
    """
    n_rx, count = trust.shape
    phase, amplitude, misfit = np.empty(count), np.empty(count), 0.0
    for rx in range(n_rx):
        for s in range(count):
            phase[s] = fits.ramps_rad[s] + fits.tilts[s, rx].imag
            amplitude[s] = fits.tilts[s, rx].real
        own, in_size = fit_line(phase, trust[rx]), fit_line(amplitude, trust[rx])
        misfit += ((own.slope - common.slope) ** 2 + in_size.slope**2) / own.variance
    freedom = 2 * n_rx - 1
    if misfit < freedom * noise_ceiling(freedom / 2, SURE_SIGMAS):
        return 0.0
    return common.variance * (misfit / freedom - 1)


@kernel
def _is_steady(slopes: np.ndarray, weights: np.ndarray, line: Line, fft_size: int) -> bool:
    """Whether no symbol's timing jumps from its predecessor's, beyond the clock's own drift."""
    steps, count, worst, last = np.empty(slopes.size), 0, 0.0, -1
    for s in range(slopes.size):
        if weights[s]:
            if last >= 0:
                steps[count] = abs((slopes[s] - slopes[last]) / (s - last) - line.slope)
                noise = SURE_SIGMAS * math.sqrt(1 / weights[s] + 1 / weights[last]) / (s - last)
                worst = max(worst, steps[count] if steps[count] > noise else 0.0)
                count += 1
            last = s
    motion = _MOTION_STEPS * lower_median(steps, count) if count >= _FEWEST_STEPS else 0.0
    return bool(worst <= max(2 * math.pi * _JUMP_SAMPLES / fft_size, motion))
