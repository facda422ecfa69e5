"""Tell which symbols of a frame were lost, and which were hit by a burst of interference.

Three things spoil a symbol, and each leaves its own mark on the fit of `symbol_fit`:

- Lost samples, or another payload, take the known signal away. The gain drops at once.
- A burst adds to the known signal. The gain stays, and the noise leaps.
- Motion changes the gain and the noise too, but a little with each symbol. It is no fault here.

Each RX antenna is judged alone, so that a fault on one of them is not averaged away.
"""

import math
from typing import NamedTuple

import numpy as np

from mimo_cfo.jit.kernel import kernel
from mimo_cfo.receiver.dsp.estimate.lines import lower_median
from mimo_cfo.receiver.dsp.estimate.significance import PLAIN_SIGMAS, SURE_SIGMAS
from mimo_cfo.receiver.dsp.estimate.symbol_fit import REFERENCE, SymbolFits
from mimo_cfo.receiver.dsp.runtime.vectors import TINY, power

# A symbol is lost if its gain drops by this share. One lost sample takes 0.86 and another
# modulation about half, while a saturated amplifier treats the training symbol, whose envelope is
# constant, better than the rest by up to 0.2.
_LOST_DROP = 0.25
_GAIN_STEP = _LOST_DROP / 2  # a step inside a symbol shows as two of half the size
_MOTION_STEPS = 2.0  # motion is allowed this many times the frame's median step
_FEWEST_STEPS = 5  # with fewer, the median could be the fault's own step
_PRESENT_GAIN = 0.4  # below this a symbol may be silence, whose noise says nothing of the link's
# With less SNR than this, -14 dB, on every antenna, no symbol counts as intact. Under noise alone,
# frames are no longer found by then. Under a burst they can be, with their timing or CFO a guess.
_BURIED_SNR = 0.04

# A symbol is hit if its noise is this many times the usual. A lower ratio would flag weaker
# bursts, but also the twofold rise that a noisy channel estimate can cause.
_HIT_RATIO = 3.0
_QUIETEST_RATIO = 4.0  # the usual noise is the median, but at most this times the quietest
# A radio's own faults vary from symbol to symbol too, so a hit must also exceed these shares of the
# signal: what stray clipped samples leave (-25 dB); what distortion can add that spares the
# training symbol (-15 dB); and, in the first and last symbol, what a loss too short to see leaves.
_CLIPPING_SHARE, _DISTORTION_SHARE, _EDGE_LOSS_SHARE = 0.003, 0.03, 0.25
# Phase noise leaks a quarter of the mean squared step in gain between subcarriers, and in one
# symbol of 100,000 twelve times that.
_WANDER_LEAK = 3.0
_LOSS_NOISE = 3.0  # times the signal: more noise than a lost symbol leaves
_MOTION_SYMBOLS = 5  # motion's error grows as the square of time for at least this long
_OWN_NOISE_RATIO = 2.0  # from here a symbol is weighted by its own noise, and not the frame's


class Screening(NamedTuple):
    intact: np.ndarray
    """`(symbol,)` False where the known signal is certainly missing."""
    hit: np.ndarray
    """`(symbol,)` True where a burst lies on it."""
    steady: bool
    """Whether every symbol is intact, with no step in gain."""
    noise: np.ndarray
    """`(symbol, n_rx)` the noise to weight each symbol by."""
    usual_noise: np.ndarray
    """`(n_rx,)` that of the symbols that were not hit."""


@kernel
def screen_symbols(fits: SymbolFits, noise: np.ndarray, band: int) -> Screening:
    """Judge each symbol. `noise` is the `(n_rx,)` level that came with the channel estimate."""
    count, n_rx = fits.noise.shape
    intact, hit = np.ones(count, np.bool_), np.zeros(count, np.bool_)
    weighting, usual_noise = np.empty((count, n_rx)), np.empty(n_rx)
    sizes, variances, bursts = np.empty(count), np.empty(count), np.empty(count)
    steady, loudest = True, np.zeros(count)
    best_snr = 0.0
    for rx in range(n_rx):
        signal = _gain_sizes(fits, noise[rx], rx, sizes, variances) / band
        best_snr = max(best_snr, _confirmed_share(sizes, variances) * signal / noise[rx])
        usual_noise[rx] = usual = _usual_noise(fits, noise[rx], signal, sizes, variances, rx)
        _find_bursts(fits, usual, signal, rx, bursts)
        steady &= _find_losses(sizes, variances, bursts, intact)
        for s in range(count):
            own = fits.noise[s, rx]
            weighting[s, rx] = own if own > _OWN_NOISE_RATIO * noise[rx] else noise[rx]
            loudest[s] = max(loudest[s], bursts[s])
    # Where samples were lost, the misfit that this leaves must not pass for a burst.
    is_damaged = not steady
    for s in range(count):
        intact[s] &= best_snr > _BURIED_SNR
        is_damaged |= not intact[s]
    for s in range(count):
        hit[s] = loudest[s] > (_LOSS_NOISE if is_damaged else 0.0)
    return Screening(intact, hit, not is_damaged, weighting, usual_noise)


@kernel
def _gain_sizes(
    fits: SymbolFits, noise: float, rx: int, sizes: np.ndarray, variances: np.ndarray
) -> float:
    """Fill in each symbol's |g|, rms over one antenna's links, and that figure's variance.

    The reference symbol's is 1 by definition. Returns the energy that a symbol should bring.
    """
    signal = TINY
    for s in range(sizes.size):
        own = noise if s == REFERENCE else fits.noise[s, rx] + fits.slack[s, rx]
        expected, received, links = TINY, 0.0, 0
        for tx in range(fits.gains.shape[2]):
            gain, energy = fits.gains[s, rx, tx], fits.energies[s, rx, tx]
            expected += energy
            received += power(gain) * energy
            links += 1 if energy else 0
        sizes[s] = math.sqrt(max(received - links * own, 0.0) / expected)
        variances[s] = own / (2 * expected) * (1 + links * own / (2 * expected))
        if s == REFERENCE:
            sizes[s], signal = 1.0, expected
    return signal


@kernel
def _confirmed_share(sizes: np.ndarray, variances: np.ndarray) -> float:
    """How much of the channel estimate's power the best of the other symbols bears out.

    The reference symbol itself matches even an estimate of pure noise. Another's gain is taken
    one standard error low, so that a burst on it confirms nothing.
    """
    size = 0.0
    for s in range(sizes.size):
        if s != REFERENCE:
            size = max(size, sizes[s] - math.sqrt(variances[s]))
    return min(size, 1.0) ** 2


@kernel
def _usual_noise(
    fits: SymbolFits, noise: float, signal: float, sizes: np.ndarray, variances: np.ndarray, rx: int
) -> float:
    """The noise of a symbol with no burst on it, even if most have one."""
    scratch = np.empty(sizes.size)
    scratch[0], count = noise, 1
    for s in range(REFERENCE + 1, sizes.size):
        if sizes[s] + PLAIN_SIGMAS * math.sqrt(variances[s]) > _PRESENT_GAIN:
            scratch[count] = fits.noise[s, rx]
            count += 1
    median = lower_median(scratch, count)
    quietest = min(scratch[0], max(fits.noise[0, rx], _DISTORTION_SHARE * signal))
    return float(min(median, _QUIETEST_RATIO * quietest))


@kernel
def _find_bursts(
    fits: SymbolFits, usual: float, signal: float, rx: int, bursts: np.ndarray
) -> None:
    """Fill in each symbol's extra noise over the signal, or 0 if the link itself explains it."""
    count, noise = bursts.size, fits.noise
    # Motion on several paths leaves an error that grows away from the reference symbol.
    growth = math.inf if count > REFERENCE + 1 else 0.0
    start = min(usual, noise[REFERENCE, rx])
    for s in range(REFERENCE + 1, count):
        growth = min(growth, max(noise[s, rx] - start, 0.0) / min(s - 1, _MOTION_SYMBOLS) ** 2)
    wander = _WANDER_LEAK * _mean_square_step(fits, rx)
    for s in range(count):
        share = _EDGE_LOSS_SHARE if s == 0 or s == count - 1 else _CLIPPING_SHARE
        expected = max(usual, start + growth * (s - REFERENCE) ** 2)
        is_hit = noise[s, rx] > _HIT_RATIO * expected + (share + wander) * signal
        bursts[s] = (noise[s, rx] - expected) / signal if is_hit else 0.0


@kernel
def _mean_square_step(fits: SymbolFits, rx: int) -> float:
    """Of one antenna's gains from symbol to symbol. Noisy symbols count for less."""
    total, weights = 0.0, TINY
    for s in range(1, len(fits.gains)):
        trust = 1 / (fits.noise[s, rx] + fits.noise[s - 1, rx])
        for tx in range(fits.gains.shape[2]):
            step = fits.gains[s, rx, tx] - fits.gains[s - 1, rx, tx]
            total += trust * fits.energies[s, rx, tx] * power(step)
            weights += trust * fits.energies[s, rx, tx]
    return float(total / weights)


@kernel
def _find_losses(
    sizes: np.ndarray,
    variances: np.ndarray,
    bursts: np.ndarray,
    intact: np.ndarray,
) -> bool:
    """Clear `intact` where the gain has dropped. Returns whether it is otherwise steady.

    Each symbol is held against the last good one on the way out from the reference symbol.
    """
    count, peak, scratch = sizes.size, 1.0, np.empty(sizes.size)
    for s in range(1, count):
        scratch[s - 1] = abs(sizes[s] - sizes[s - 1])
        peak = max(peak, sizes[s] - SURE_SIGMAS * math.sqrt(variances[s]))
    motion = _MOTION_STEPS * lower_median(scratch, count - 1) if count > _FEWEST_STEPS else 0.0
    steady, last = True, REFERENCE
    for s in range(count):
        # A loss inside the reference symbol shows as a step from the training to the payload.
        spans_reference = s < REFERENCE < count - 1 and sizes[REFERENCE + 1] > 1 > sizes[s]
        other = REFERENCE + 1 if spans_reference else last
        allowed = SURE_SIGMAS * math.sqrt(variances[s] + variances[other])
        drop = sizes[other] - sizes[s]
        if drop > _LOST_DROP * peak + allowed + motion:
            intact[s] = False
            continue
        step = (_GAIN_STEP if s or drop > 0 else _LOST_DROP) * peak
        if bursts[s] and drop > 0:
            # Losing a share f of a symbol drops its gain by f, and adds noise of at most 2 f.
            # Half of the least drop that would explain this noise tells a loss from a burst.
            step = min(step, bursts[s] / 4)
        steady &= abs(drop) <= step + allowed + motion * abs(s - other)
        if s > REFERENCE and not bursts[s]:
            last = s
    return bool(steady)
