"""Every detection threshold, derived from a false-alarm rate (docs/method.md)."""

import math

import numpy as np

from mimo_cfo.receiver.dsp.runtime.compiled import kernel

FALSE_FRAMES_PER_SAMPLE = 1e-12
"""At most one false frame in 14 hours at 20 MS/s."""
GATE_PASS_RATE = 0.005
"""Share of noise windows that the gate hands on. It sets the cost of searching, not the errors."""
LOCATE_PASS_RATE = 1e-5
"""Chance that one cell of noise passes for a located burst."""

# Delays, frequencies, window widths and antenna subsets tried for each sample of input, and
# for each training symbol that reaches the reference test.
_TRAINING_CELLS_PER_SAMPLE = 30
_REFERENCE_CELLS = 4e4

BARE_NATS = math.log(_TRAINING_CELLS_PER_SAMPLE / FALSE_FRAMES_PER_SAMPLE)
"""Evidence that a training symbol needs on its own."""
REFERENCE_NATS = math.log(_REFERENCE_CELLS / 1e-6)
"""Evidence that a reference symbol needs: a wrong integer offset passes once in a million."""
TRAINING_NATS = BARE_NATS + math.log(_REFERENCE_CELLS) - REFERENCE_NATS
"""What is left for a training symbol that a reference symbol follows."""


def gamma_threshold(shape: int, tail: float) -> float:
    """The level that a sum of `shape` unit exponentials exceeds with probability `tail`."""
    counts = np.arange(shape)
    log_factorials = np.cumsum(np.log(np.maximum(counts, 1)))
    low, high = float(shape), 2.0 * shape - 4 * math.log(tail)
    for _ in range(40):
        level = (low + high) / 2
        exceeds = np.exp(counts * math.log(level) - log_factorials - level).sum()
        low, high = (level, high) if exceeds > tail else (low, level)
    return high


def share_threshold(terms: int, cells: int, tail: float) -> float:
    """The same for a sum of `terms` cells, each divided by the mean of its own `cells` cells.

    Each term is `cells` times a Beta(1, cells - 1) variable.
    """
    step = 0.05
    edges = np.arange(0, min(cells, 60) + step / 2, step)
    one = -np.diff(np.maximum(1 - edges / cells, 0) ** (cells - 1))
    size = terms * one.size
    total = np.fft.irfft(np.fft.rfft(one, size) ** terms, size)
    exceeds = np.cumsum(total[::-1])[::-1]
    return float(step * (np.argmax(exceeds < tail) + terms / 2))


@kernel
def noise_ceiling(terms: float, sigmas: float) -> float:
    """What the mean of `terms` unit exponentials exceeds as seldom as a Gaussian does `sigmas`.

    This is the Wilson-Hilferty approximation.
    """
    return (1 - 1 / (9 * terms) + sigmas / math.sqrt(9 * terms)) ** 3
