"""The cheap test that every sample goes through.

Multiplying by the conjugate Chu sequence turns each path of a Chu training symbol, whatever its
timing and CFO, into a tone. So one FFT per half symbol gathers a path's energy into one bin. Bins
fall into classes, one per comb position, and each bin is divided by the mean of its class. DC or
a tone fills a class evenly and so never stands out; neither does the input level matter.

Random training is no chirp. There the statistic is a class's share of the window's energy.
"""

from typing import NamedTuple

import numpy as np

from mimo_cfo.receiver.dsp.detect.thresholds import GATE_PASS_RATE, gamma_threshold, share_threshold
from mimo_cfo.receiver.dsp.runtime.compiled import kernel
from mimo_cfo.receiver.dsp.runtime.fft import FORWARD, plan_fft, run_fft
from mimo_cfo.receiver.dsp.runtime.vectors import TINY, mean, mix, power
from mimo_cfo.transmitter.training import chu_sequence
from mimo_cfo.transmitter.waveform import Waveform

# Interference can pass the gate far more often than noise. Each wasted candidate raises the
# threshold and each window lowers it again, which holds the pass rate near 1 %.
_RAISE = 1.04
_RELAX = 0.9995
_MOST_RAISED = 2.0
_DC_SAMPLES = 128
_RISING = 0.4  # of the second window's power in the first: the burst has only just begun


class GatePlan(NamedTuple):
    fft: int
    dechirp: np.ndarray
    """`(window,)`: whole periods, about half a symbol."""
    hop: int
    """From one window to the next: a period more, so that a pair spans a symbol and its prefix."""
    classes: int
    row: int
    """A multiple of `classes` that divides the window and fills a few vector registers."""
    chirped: bool
    threshold: float
    ceiling: float
    """The threshold is never raised above this, which a clean frame can still reach."""


def gate_plan(waveform: Waveform, n_rx: int) -> GatePlan:
    period, classes = waveform.pilots_per_comb, waveform.comb_spacing // 2
    window = classes * period
    chirped = waveform.training != "rs"
    if chirped:
        threshold = share_threshold(2 * n_rx, period, GATE_PASS_RATE / window)
        ceiling = max(threshold, n_rx * period)
    else:
        threshold = gamma_threshold(2 * n_rx * period, GATE_PASS_RATE / classes)
        # With few classes a share cannot rise far; halfway to its ceiling is always in reach.
        ceiling = n_rx * period * (1 + classes) * 0.99
    repeats = next(n for n in range(max(1, min(period, 64 // classes)), 0, -1) if period % n == 0)
    return GatePlan(
        plan_fft(window, FORWARD),
        np.tile(chu_sequence(period, waveform.chu_root).conj(), classes).astype(np.complex64),
        window + period * (chirped and classes >= 8),
        classes,
        classes * repeats,
        chirped,
        threshold,
        float(ceiling),
    )


@kernel
def _add_scores(
    plan: GatePlan, spectrum: np.ndarray, sums: np.ndarray, powers: np.ndarray, scores: np.ndarray
) -> None:
    """Store one antenna's bin powers, and add each one over its class mean to `scores`."""
    row, classes, size = plan.row, plan.classes, powers.size
    twice, totals = sums[: 2 * row], sums[2 * row :]
    for b in range(size):
        powers[b] = power(spectrum[b])
    for b in range(row):
        twice[b] = powers[b] + np.float32(TINY)
    for first in range(row, size, row):
        for b in range(row):
            twice[b] += powers[np.uintp(first + b)]
    # Adding shifted copies leaves each class's total in all its places, in whole vectors.
    for b in range(row):
        twice[np.uintp(row + b)] = totals[b] = twice[b]
    for shift in range(classes, row, classes):
        for b in range(row):
            totals[b] += twice[np.uintp(shift + b)]
    if plan.chirped:
        cells = np.float32(size // classes)
        for b in range(row):
            totals[b] = cells / totals[b]
        for first in range(0, size, row):
            for b in range(row):
                scores[np.uintp(first + b)] += powers[np.uintp(first + b)] * totals[b]
    else:
        total = totals[:classes].sum()
        for b in range(classes):
            powers[b] = totals[b]
            scores[b] += size * (totals[b] / total)


@kernel
def _strongest(
    earlier: np.ndarray, later: np.ndarray, scores: np.ndarray, threshold: np.float32
) -> tuple[int, bool]:
    """The passing bin with most power in two `(n_rx, window)` spectra, and whether it is rising.

    The scores cannot rank the bins: at high SNR a tone's sidelobes top their classes too.
    """
    size = scores.shape[1]
    before, after = np.zeros(size, np.float32), np.zeros(size, np.float32)
    for rx in range(earlier.shape[0]):
        total = np.float32(TINY)
        for b in range(size):
            total += earlier[rx, b] + later[rx, b]
        weight = np.float32(1) / total
        for b in range(size):
            before[b] += earlier[rx, b] * weight
            after[b] += later[rx, b] * weight
    peak, most = 0, -1.0
    for b in range(size):
        if scores[0, b] + scores[1, b] > threshold and before[b] + after[b] > most:
            peak, most = b, before[b] + after[b]
    return peak, before[peak] < _RISING * after[peak]


@kernel
def next_candidate(
    plan: GatePlan, samples: np.ndarray, position: int, stop: int, raised: float
) -> tuple[int, int, int, float]:
    """Test pairs of windows from `position` on, while they start before `stop`.

    `samples` is `(n_rx, n)` and reaches three hops past `stop`. Returns the first pair that
    passed (or was not reached), the pair that holds the burst best, its peak bin (-1 if none
    passed), and the factor on the threshold.
    """
    n_rx, window = samples.shape[0], plan.dechirp.size
    mixed, spectrum = np.empty(window, np.complex64), np.empty(window, np.complex64)
    sums = np.empty(3 * plan.row, np.float32)
    powers, scores = np.empty((2, n_rx, window), np.float32), np.empty((2, window), np.float32)
    newest, slot, held_peak = position, 0, -1
    while position < stop:
        score = scores[slot]
        score[:] = 0
        for rx in range(n_rx):
            part = samples[rx, newest : newest + window]
            mix(part, mean(part[:_DC_SAMPLES]), plan.dechirp, mixed)
            run_fft(plan.fft, mixed, spectrum)
            _add_scores(plan, spectrum, sums, powers[slot, rx], score)
        if newest > position:
            threshold, passed = np.float32(min(plan.threshold * raised, plan.ceiling)), False
            for b in range(window):
                passed |= scores[0, b] + scores[1, b] > threshold
            if passed:
                peak, rising = _strongest(powers[1 - slot], powers[slot], scores, threshold)
                if held_peak >= 0 or not rising:
                    return position, newest - plan.hop, peak, raised
                held_peak = peak
            elif held_peak >= 0:
                return position, position, held_peak, raised
            else:
                position += plan.hop
                raised = max(1.0, raised * _RELAX)
        newest += plan.hop
        slot = 1 - slot
    return position, position, -1, raised


@kernel
def adapt(raised: float, found: bool) -> float:
    """The factor on the threshold after a candidate was, or was not, a frame."""
    return (1 + raised) / 2 if found else min(_MOST_RAISED, raised * _RAISE)
