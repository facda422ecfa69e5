"""Tell which symbols of a frame were lost, which were hit by a burst, and where the gain steps.

Four things spoil a symbol, and each leaves its own mark on the fit of `symbol_fit`:

- Lost samples, or another payload, take the known signal away. The gain drops at once, and the
  power that it leaves unexplained shows as noise. If the sender stops, the gain drops to nothing.
- An AGC, or a ramp at the start of the frame, scales the known signal and leaves nothing
  unexplained. That is no damage. But a step in gain can step the phase too, so the CFO is taken
  from the longest stretch of symbols between steps.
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
# A drop to less than this share of the gain, -26 dB, is the signal's end and not a gain's step.
_LEAST_STEP_RATIO = 0.05
# The training symbol may begin in silence, as behind a switch that closes late. Its limit lies
# between that, a ratio of 0, and the -1 that lost samples give in `_is_scaled`.
_LEAST_TRAINING_RATIO = -0.2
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
    level: np.ndarray
    """`(symbol,)` True for the longest stretch of intact symbols with no step in gain."""
    whole: bool
    """Whether the frame shows no loss, in a symbol or in part of one."""
    noise: np.ndarray
    """`(symbol, n_rx)` the noise to weight each symbol by."""
    usual_noise: np.ndarray
    """`(n_rx,)` that of the symbols that were not hit."""


class _Gains(NamedTuple):
    """One RX antenna's view of a frame."""

    sizes: np.ndarray
    """`(symbol,)` from `_gain_sizes`, as are their variances."""
    variances: np.ndarray
    noise: np.ndarray
    """`SymbolFits.noise`."""
    rx: int
    signal: float
    """Power per subcarrier at a size of 1."""
    band: int


@kernel
def screen_symbols(fits: SymbolFits, noise: np.ndarray, band: int) -> Screening:
    """Judge each symbol. `noise` is the `(n_rx,)` level that came with the channel estimate."""
    count, n_rx = fits.noise.shape
    intact, hit = np.ones(count, np.bool_), np.zeros(count, np.bool_)
    weighting, usual_noise = np.empty((count, n_rx)), np.empty(n_rx)
    sizes, variances, bursts = np.empty(count), np.empty(count), np.empty(count)
    whole, loudest, steps = True, np.zeros(count), np.zeros(count, np.bool_)
    best_snr = 0.0
    for rx in range(n_rx):
        signal = _gain_sizes(fits, noise[rx], rx, sizes, variances) / band
        best_snr = max(best_snr, _confirmed_share(sizes, variances) * signal / noise[rx])
        usual_noise[rx] = usual = _usual_noise(fits, noise[rx], signal, sizes, variances, rx)
        _find_bursts(fits, usual, signal, rx, bursts)
        gains = _Gains(sizes, variances, fits.noise, rx, signal, band)
        whole &= _find_losses(gains, bursts, intact, steps)
        stepped = steps.any()  # The noise may then have stepped too, and that is no burst.
        for s in range(count):
            own = fits.noise[s, rx]
            is_own = stepped or own > _OWN_NOISE_RATIO * noise[rx]
            weighting[s, rx] = own if is_own else noise[rx]
            loudest[s] = max(loudest[s], 0.0 if stepped else bursts[s])
    for s in range(count):
        intact[s] &= best_snr > _BURIED_SNR
        whole &= intact[s]
    # Where samples were lost, the misfit that this leaves must not pass for a burst.
    for s in range(count):
        hit[s] = loudest[s] > (0.0 if whole else _LOSS_NOISE)
    return Screening(intact, hit, _longest_stretch(intact, steps), whole, weighting, usual_noise)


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
def _find_losses(gains: _Gains, bursts: np.ndarray, intact: np.ndarray, steps: np.ndarray) -> bool:
    """Clear `intact` where a symbol is lost. Returns False if part of one is.

    Each symbol is held against the last good one on the way out from the reference symbol. Where
    only the gain has changed, `steps` is set for the later of two neighbours.
    """
    sizes, variances = gains.sizes, gains.variances
    count, peak, scratch = sizes.size, 1.0, np.empty(sizes.size)
    for s in range(1, count):
        scratch[s - 1] = abs(sizes[s] - sizes[s - 1])
        peak = max(peak, sizes[s] - SURE_SIGMAS * math.sqrt(variances[s]))
    motion = _MOTION_STEPS * lower_median(scratch, count - 1) if count > _FEWEST_STEPS else 0.0
    whole, last = True, REFERENCE
    for s in range(count):
        # A loss inside the reference symbol shows as a step from the training to the payload.
        spans_reference = s < REFERENCE < count - 1 and sizes[REFERENCE + 1] > 1 > sizes[s]
        other = REFERENCE + 1 if spans_reference else last
        allowed = SURE_SIGMAS * math.sqrt(variances[s] + variances[other])
        drop = sizes[other] - sizes[s]
        step = (_GAIN_STEP if s or drop > 0 else _LOST_DROP) * peak
        if bursts[s] and drop > 0:
            # Losing a share f of a symbol drops its gain by f, and adds noise of at most 2 f.
            # Half of the least drop that would explain this noise tells a loss from a burst.
            step = min(step, bursts[s] / 4)
        is_lost = drop > _LOST_DROP * peak + allowed + motion
        if not is_lost and abs(drop) <= step + allowed + motion * abs(s - other):
            last = s if s > REFERENCE and not bursts[s] else last
        elif _is_scaled(gains, other, s) if drop > 0 else _is_scaled(gains, s, other):
            steps[max(s, REFERENCE)], last = True, max(s, REFERENCE)
        elif bursts[s] > _LOSS_NOISE:
            continue  # A burst that overloads the receiver takes the gain down while it lasts.
        elif is_lost:
            intact[s] = False
        elif not (REFERENCE < s < count - 1 and sizes[s + 1] < sizes[s] - _GAIN_STEP * peak):
            # Where the drop goes on, the next symbol tells its cause better than this one can.
            whole, last = False, s if s > REFERENCE and not bursts[s] else last
    if whole and intact.all():
        _find_split_steps(gains, bursts, peak, motion, steps)
    return whole


@kernel
def _find_split_steps(
    gains: _Gains, bursts: np.ndarray, peak: float, motion: float, steps: np.ndarray
) -> None:
    """Set `steps` on both sides of a symbol that splits a step into two too small to be seen."""
    sizes, variances = gains.sizes, gains.variances
    for s in range(REFERENCE, sizes.size - 1):
        least = (_GAIN_STEP if s > REFERENCE else _LOST_DROP) * peak + 2 * motion
        least += SURE_SIGMAS * math.sqrt(variances[s - 1] + variances[s + 1])
        is_explained = steps[s] or steps[s + 1] or bursts[s - 1] > 0 or bursts[s + 1] > 0
        if abs(sizes[s + 1] - sizes[s - 1]) > least and not is_explained:
            steps[s] = steps[s + 1] = True


@kernel
def _is_scaled(gains: _Gains, high: int, low: int) -> bool:
    """Whether symbol `low` has less gain than symbol `high` only because it was scaled down.

    Let its gain be m times the other's, and its power, beyond the other's noise, q times. If all or
    part of it was scaled by r, then r = (m - q) / (1 - m). Silence gives 0. Lost samples leave the
    power as it was, and give -1.
    """
    size, high_noise = gains.sizes[high], gains.noise[high, gains.rx]
    signal = gains.signal * size**2 + TINY
    m = gains.sizes[low] / size
    q = m**2 + (gains.noise[low, gains.rx] - high_noise) / signal
    # The error in m - q comes from the two gains and from the two measures of noise.
    noise = min(high_noise, gains.noise[low, gains.rx]) / signal
    error = math.sqrt((noise * (1 - 2 * m) ** 2 + 2 * noise**2) / gains.band)
    least = _LEAST_STEP_RATIO if low else _LEAST_TRAINING_RATIO
    is_present = m > _LEAST_STEP_RATIO + SURE_SIGMAS * math.sqrt(gains.variances[low]) / size
    return bool(is_present and m - q - PLAIN_SIGMAS * error > least * (1 - m))


@kernel
def _longest_stretch(intact: np.ndarray, steps: np.ndarray) -> np.ndarray:
    """`(symbol,)` the intact symbols of the stretch between `steps` that has most of them."""
    first = length = best_first = best_last = best_length = 0
    for s in range(intact.size):
        if steps[s]:
            first, length = s, 0
        length += int(intact[s])
        if length > best_length:
            best_first, best_last, best_length = first, s, length
    level = np.zeros(intact.size, np.bool_)
    for s in range(best_first, best_last + 1):
        level[s] = intact[s]
    return level
