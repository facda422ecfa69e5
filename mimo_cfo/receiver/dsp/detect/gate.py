"""The cheap test that every sample goes through.

Multiplying by the conjugate Chu sequence turns each path of a Chu training symbol, whatever its
timing and CFO, into a tone. So an FFT of about half a symbol gathers a path's energy into one bin.
A delay moves that tone by a multiple of Q subcarriers, so the P bins that lie Q subcarriers apart
form a class: one comb position, at every delay. A bin's score is its power over the mean of its
class. DC or a carrier becomes a chirp, which fills a class evenly and so never stands out; nor does
the input level matter. Scores are added over the RX antennas and over two windows in a row.

Random training is no chirp. There the score is a class's share of the window's energy.
"""

from typing import NamedTuple

import numpy as np

from mimo_cfo.jit.kernel import kernel
from mimo_cfo.receiver.dsp.detect.thresholds import GATE_PASS_RATE, gamma_threshold, share_threshold
from mimo_cfo.receiver.dsp.runtime.fft import FORWARD, plan_fft, run_fft
from mimo_cfo.receiver.dsp.runtime.fftw import byte_align
from mimo_cfo.receiver.dsp.runtime.vectors import TINY, mean, mix, power
from mimo_cfo.transmitter.training import chu_sequence
from mimo_cfo.transmitter.waveform import Waveform

HOPS_READ = 3
"""A pair of windows is judged with the one after it in view, so the gate reads this far ahead."""

# Interference can pass the gate far more often than noise. Each wasted candidate raises the
# threshold by the first factor, and each quiet window lowers it by the second. The two balance at
# one candidate in 78 windows. The limit bounds the sensitivity that this can cost, to about 3 dB.
_RAISE, _RELAX, _MOST_RAISED = 1.04, 0.9995, 2.0
_DC_SAMPLES = 128  # averaged for a window's DC. What that leaves is 21 dB below the noise.
# With less than this share of the second window's power in the first, the burst has only begun and
# the next pair holds more of it. A tone's power grows as its length squared, so this is a first
# window under two thirds full. A higher share would put off pairs that only noise made uneven.
_RISING = 0.4
_ROW_BINS = 64  # sums over a class run in rows of about this many bins: a few vector registers
# With this many classes or more, a period is left out between windows. That saves up to a ninth of
# the work, and a pair still fits into the symbol with its prefix.
_CLASSES_TO_SKIP = 8


class GatePlan(NamedTuple):
    fft: int
    dechirp: np.ndarray
    """`(window,)`: whole periods, about half a symbol."""
    hop: int
    """Samples from one window to the next."""
    classes: int
    row: int
    """Bins summed at a time: a multiple of `classes` that divides the window."""
    chirped: bool
    threshold: float
    ceiling: float
    """The threshold is never raised above this, which a clean frame can still reach."""


class Gated(NamedTuple):
    """Where the gate stopped. Both places are the first sample of a pair of windows."""

    position: int
    """The first pair that passed, or else the first that was not tested."""
    pair: int
    """The pair that holds most of the burst: the same, or the next."""
    peak_bin: int
    """The strongest bin that passed, or -1 if none did."""
    raised: float
    """The factor on the threshold by now."""


def gate_plan(waveform: Waveform, n_rx: int) -> GatePlan:
    period, classes = waveform.pilots_per_comb, waveform.comb_spacing // 2
    window = classes * period
    chirped = waveform.training != "rs"
    if chirped:
        threshold = share_threshold(2 * n_rx, period, GATE_PASS_RATE / window)
        ceiling = max(threshold, n_rx * period)
    else:
        threshold = gamma_threshold(2 * n_rx * period, GATE_PASS_RATE / classes)
        # Noise scores 2 n_rx P, and a clean comb `classes` times that. Stay just under halfway.
        ceiling = n_rx * period * (1 + classes) * 0.99
    repeats = next(
        n for n in range(max(1, min(period, _ROW_BINS // classes)), 0, -1) if period % n == 0
    )
    chirp = np.tile(chu_sequence(period, waveform.chu_root), classes)
    return GatePlan(
        plan_fft(window, FORWARD),
        byte_align(chirp.conj().astype(np.complex64), 64),
        window + period * (chirped and classes >= _CLASSES_TO_SKIP),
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
    """Store one antenna's bin powers, and add each one over its class mean to `scores`.

    `sums` is scratch space for three rows. Bin b is in class b mod `classes`.
    """
    row, classes, size = plan.row, plan.classes, powers.size
    twice, totals = sums[: 2 * row], sums[2 * row :]
    for b in range(size):
        powers[b] = power(spectrum[b])
    for b in range(row):
        twice[b] = powers[b] + np.float32(TINY)
    for first in range(row, size, row):
        for b in range(row):
            twice[b] += powers[np.uintp(first + b)]
    # The rows are now summed into one, in which each class still has several places. Adding that
    # row's rotations, read from two copies end to end, puts the class's total in every one of them.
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
) -> Gated:
    """Test pairs of windows from `position` on, while they start before `stop`.

    `samples` is `(n_rx, n)` and reaches `HOPS_READ` hops past `stop`. `raised` multiplies the
    threshold. Each window is transformed once, and takes turns with the last in two slots.
    """
    n_rx, window = samples.shape[0], plan.dechirp.size
    mixed, spectrum = np.empty(window, np.complex64), np.empty(window, np.complex64)
    sums = np.empty(3 * plan.row, np.float32)
    powers, scores = np.empty((2, n_rx, window), np.float32), np.empty((2, window), np.float32)
    newest, slot, held_peak = position, 0, -1  # a peak is held while its burst is still rising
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
                    return Gated(position, newest - plan.hop, peak, raised)
                held_peak = peak
            elif held_peak >= 0:
                return Gated(position, position, held_peak, raised)
            else:
                position += plan.hop
                raised = max(1.0, raised * _RELAX)
        newest += plan.hop
        slot = 1 - slot
    return Gated(position, position, -1, raised)


@kernel
def adapt(raised: float, found: bool) -> float:
    """The threshold's factor after a candidate. A false one raises it, and a frame lowers it."""
    return (1 + raised) / 2 if found else min(_MOST_RAISED, raised * _RAISE)
