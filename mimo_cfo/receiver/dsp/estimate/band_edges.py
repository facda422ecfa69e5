"""Mend the channel estimate where a steep RX filter has taken the signal and the noise down.

The smoother spreads the same small error over the whole band. Where a filter is 30 dB down, that
error is larger than the channel, though the pilots there are as clean as any. It shows in the
residual, pilots less estimate, which is then smooth where it should be noise. From each edge
inward, for as long as it is smooth, a local fit to the residual is added to the estimate.

Complex values are held as `(2, n)` real and imaginary parts, as the smoother has them.
"""

import math

import numpy as np

from mimo_cfo.jit.kernel import kernel
from mimo_cfo.receiver.dsp.runtime.vectors import TINY, power

# Each subcarrier's fit is a polynomial through this many pilots. A parabola keeps half of their
# noise. More pilots would keep less, but could not follow a filter that falls 1.5 dB a subcarrier.
_FIT_PILOTS = 5
# The roughness of three residuals is the power of their second difference over what it would be for
# noise of their size. Noise gives 1 on average, and a misfit next to nothing. They score
# log(_EVEN_ROUGHNESS / (roughness + _LEAST_ROUGHNESS)): -0.9 on average for noise, and at most 2.
_EVEN_ROUGHNESS, _LEAST_ROUGHNESS = 0.3, 0.04
_SURE_SCORE = 2.5  # noise reaches it at about one edge in 100, at a cost of 0.03 dB of EVM
_LOST_SCORE = 5.0  # the search ends this far below its best; one stray pilot costs about that
_WIDEST_SHARE = 0.4  # of the band, from each edge: it stops short of the empty subcarrier at DC


def local_fits(n_tx: int) -> np.ndarray:
    """`(place, pilot)` weights that give the fit's value `place - n_tx` subcarriers above the
    first of the pilots, which are `n_tx` apart. The sparser they are, the higher its degree."""
    places, terms = (
        np.arange(-n_tx, _FIT_PILOTS * n_tx) / n_tx,
        min(3 + (n_tx - 1) // 2, _FIT_PILOTS),
    )
    fit = np.linalg.pinv(np.vander(np.arange(_FIT_PILOTS), terms))
    return (np.vander(places, terms) @ fit).astype(np.float32)


@kernel
def misfit_pilots(residual: np.ndarray, count: int, edge: int, inward: int) -> int:
    """How many of `count` pilots the smoother missed, from pilot `edge` in steps of `inward`.

    This is a cumulative-sum test. It looks at ratios alone, since the size of the residual falls
    with the filter.
    """
    score, best, reach = 0.0, _SURE_SCORE, 0
    for n in range(int(_WIDEST_SHARE * count) - _FIT_PILOTS):
        j, bend, size = edge + n * inward, TINY, TINY
        for part in range(2):
            a, b = float(residual[part, j]), float(residual[part, j + inward])
            c = float(residual[part, j + 2 * inward])
            bend += (a - 2 * b + c) ** 2 / 6
            size += (a * a + b * b + c * c) / 3
        score += math.log(_EVEN_ROUGHNESS / (bend / size + _LEAST_ROUGHNESS))
        if score > best:
            best, reach = score, n + 3
        if score < best - _LOST_SCORE:
            break
    return reach


@kernel
def add_local_fit(
    fits: np.ndarray,
    residual: np.ndarray,
    count: int,
    tx: int,
    low: int,
    high: int,
    smooth: np.ndarray,
) -> None:
    """Mend `smooth` from subcarrier `low` up to `high`, by antenna `tx`'s `count` residuals."""
    n_tx = len(fits) // (_FIT_PILOTS + 1)
    for k in range(low, high):
        nearest = (k - tx + n_tx // 2) // n_tx
        first = min(max(nearest - _FIT_PILOTS // 2, 0), count - _FIT_PILOTS)
        place = k - tx - first * n_tx + n_tx
        for j in range(_FIT_PILOTS):
            smooth[0, k] += fits[place, j] * residual[0, first + j]
            smooth[1, k] += fits[place, j] * residual[1, first + j]


@kernel
def noise_shape(channel: np.ndarray, mended: np.ndarray) -> np.ndarray:
    """`(band,)` noise over its mean, given the subcarriers `mended` at the lower and upper edge.

    There it is taken to fall with the channel. Were it taken as white, the equaliser would give up
    on separating the streams at the edges.
    """
    n_rx, n_tx, band = channel.shape
    shape = np.ones(band, np.float32)
    if mended[0] or mended[1]:
        gains, total = np.zeros(band, np.float32), TINY
        for rx in range(n_rx):
            for tx in range(n_tx):
                for k in range(band):
                    gains[k] += power(channel[rx, tx, k])
        for k in range(band):
            total += gains[k]
        for k in range(band):
            if k < mended[0] or k >= band - mended[1]:
                shape[k] = min(1.0, gains[k] * band / total + 1e-6)  # never 0, which is a divisor
    return shape
