"""The thresholds that follow from a false-alarm rate (docs/method.md).

Evidence is counted in nats: x nats means that noise does as well with a probability below e^-x.
A test that looks in n places therefore needs log(n / p) nats to be fooled with probability p.
Numbers that trade other things, such as time or sensitivity, stand beside the code they tune.
"""

import math

import numpy as np

from mimo_cfo.jit.kernel import kernel

FALSE_FRAMES_PER_SAMPLE = 1e-12
"""At most one false frame in 14 hours at 20 MS/s."""
WRONG_OFFSET_RATE = 1e-6
"""Chance that the reference symbol passes at some wrong integer offset, or with none sent. It is
allowed once for the near offsets and once for the rest, so the far ones cost no sensitivity."""
NEAR_CFO = 65.0
"""Subcarriers either way that count as near: the default frame's guard band, and one for noise."""
GATE_PASS_RATE = 0.005
"""Share of noise windows that the gate hands on. It sets the cost of searching, not the errors."""
LOCATE_PASS_RATE = 1e-5
"""Chance that noise passes for a tone at one start and frequency. About 150 of those are tried
around a peak that the gate picked for its height, and this too sets only the cost."""

WIDEST_WINDOW = 64
"""Taps in the longest impulse response that is scored. A longer one counts with its best part."""
# A window w taps wide has 1 / w separate places per tap, so the widths 1, 2, 4, ... have 2 in all.
# They are tried on all links together and on the best alone.
_TRIES_PER_TAP = 4
# The gate hands on at most two candidates in N samples, and each is tried on n_tx P <= N / 2 taps.
# That makes 4 tries per sample, or 8 since `WRONG_OFFSET_RATE` is spent twice. The rest is in hand
# for `locate`, which has already picked the start and frequency that suit the noise best.
_TRAINING_TRIES_PER_SAMPLE = 30

BARE_NATS = math.log(_TRAINING_TRIES_PER_SAMPLE / FALSE_FRAMES_PER_SAMPLE)
"""Evidence that a training symbol needs on its own: 31 nats."""
TRAINING_NATS = BARE_NATS + math.log(WRONG_OFFSET_RATE)
"""What it needs when a reference symbol must pass too: 17 nats."""


@kernel
def reference_nats(offsets: int, taps: int) -> float:
    """Evidence that a reference symbol needs, when tried at so many offsets and delays."""
    return math.log(offsets * taps * _TRIES_PER_TAP / WRONG_OFFSET_RATE)


def gamma_threshold(shape: int, tail: float) -> float:
    """The level that a sum of `shape` unit exponentials exceeds with probability `tail`.

    That probability is a Poisson sum, which is inverted by bisection.
    """
    counts = np.arange(shape)
    log_factorials = np.cumsum(np.log(np.maximum(counts, 1)))
    low, high = float(shape), 2.0 * shape - 4 * math.log(tail)  # the mean, and Chernoff's bound
    while high - low > 1e-12 * high:
        level = (low + high) / 2
        exceeds = np.exp(counts * math.log(level) - log_factorials - level).sum()
        low, high = (level, high) if exceeds > tail else (low, level)
    return high


def share_threshold(terms: int, cells: int, tail: float) -> float:
    """The same for a sum of `terms` bin powers, each divided by the mean of its own `cells` bins.

    Each term is `cells` times a Beta(1, cells - 1) variable. Their sum has no closed form, so one
    term's histogram is convolved with itself.
    """
    step, highest = 0.05, 60  # the histogram's grid; a term exceeds 60 with a chance of e^-60
    edges = np.arange(0, min(cells, highest) + step / 2, step)
    one = -np.diff(np.maximum(1 - edges / cells, 0) ** (cells - 1))
    size = terms * one.size
    total = np.fft.irfft(np.fft.rfft(one, size) ** terms, size)
    exceeds = np.cumsum(total[::-1])[::-1]
    return float(step * (np.argmax(exceeds < tail) + terms / 2))
