"""How far a measurement must stand above the noise to be believed.

Each level is a count of Gaussian standard deviations. It is chosen from what a false alarm costs
and how many chances noise gets: a higher one is fooled less often, and overlooks more.
"""

import math

from mimo_cfo.jit.kernel import kernel

TAP_SIGMAS = 2.5
"""1 in 160. For weighting channel taps, where one tap of noise costs next to nothing."""
PLAIN_SIGMAS = 3.0
"""1 in 740. For a margin around one measurement."""
WINDOW_SIGMAS = 4.0
"""1 in 32,000. Over a hundred delays, noise widens one channel window in 300, which costs a few
tenths of a decibel of EVM."""
PATH_SIGMAS = 4.5
"""1 in 290,000. For a path or an antenna, where a false one mistimes or mislabels a frame."""
SURE_SIGMAS = 5.0
"""1 in 3.5 million. For what is reported as a fault: a thousand healthy frames a second should
raise one only every few minutes."""


@kernel
def noise_ceiling(terms: float, sigmas: float) -> float:
    """What the mean of `terms` unit exponentials exceeds as seldom as a Gaussian does `sigmas`.

    The cube root of such a mean is nearly Gaussian, with mean 1 - 1 / (9 terms) and variance
    1 / (9 terms): the Wilson-Hilferty approximation. A chi-square variable over its degrees of
    freedom is such a mean, with half as many terms as degrees.
    """
    return (1 - 1 / (9 * terms) + sigmas / math.sqrt(9 * terms)) ** 3
