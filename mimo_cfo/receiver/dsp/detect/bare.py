"""Time a bare frame. Its taps fix the start only modulo P; the burst's edges settle the rest."""

import math
from typing import NamedTuple

import numpy as np

from mimo_cfo.jit.kernel import kernel
from mimo_cfo.receiver.dsp.detect.offsets import Offsets
from mimo_cfo.receiver.dsp.estimate.correct import obvious_dc
from mimo_cfo.receiver.dsp.estimate.delay_profile import path_span
from mimo_cfo.receiver.dsp.estimate.likelihood import TrainingFit, fit_training
from mimo_cfo.receiver.dsp.estimate.significance import PATH_SIGMAS
from mimo_cfo.receiver.dsp.estimate.training_taps import TrainingPlan
from mimo_cfo.receiver.dsp.runtime.fft import run_fft
from mimo_cfo.receiver.dsp.runtime.vectors import TINY, fill_ramp, largest, power

# An offset within this many nats of the likeliest is a rival: odds of 1 in 3,000. At high SNR the
# combs' leakage into each other outweighs the noise, so a share of the likeliest's nats is added.
_RIVAL_NATS, _RIVAL_SHARE = 8.0, 0.02
_ANY_LEAK = 0.5  # for `fit_training`: timing needs the taps, not an exact noise level
_DC_LEVEL = 10  # a mean with this many times the power that noise leaves is DC: wrong 1 in 22,000


class BareTiming(NamedTuple):
    nats: float
    """Log likelihood of the burst; minus infinity if it does not fill a whole symbol."""
    start: int
    spread: int
    """Samples from the first path to the last."""
    cfo: float
    dc: np.ndarray
    level: float
    """Received power, summed over the antennas."""


@kernel
def time_bare_frame(
    plan: TrainingPlan, samples: np.ndarray, rough: int, offsets: Offsets
) -> tuple[BareTiming, bool]:
    """Time the likeliest offset and its rivals. Returns the best, and whether it had rivals."""
    nats, leader = offsets.nats, largest(offsets.nats)
    best = time_burst(plan, samples, rough, offsets.base + offsets.shifts[leader])
    winner, best_nats, ambiguous = leader, best.nats, False
    for i in range(nats.size):
        if i != leader and nats[i] > nats[leader] * (1 - _RIVAL_SHARE) - _RIVAL_NATS:
            ambiguous = True
            rival_nats = _burst_nats(plan, samples, rough, offsets.base + offsets.shifts[i])
            if rival_nats > best_nats:
                winner, best_nats = i, rival_nats
    if winner != leader:
        best = time_burst(plan, samples, rough, offsets.base + offsets.shifts[winner])
    return best, ambiguous


@kernel
def _burst_nats(plan: TrainingPlan, samples: np.ndarray, rough: int, cfo: float) -> float:
    """The likelihood alone. A kernel that returns no array frees those that the timing made."""
    return time_burst(plan, samples, rough, cfo).nats


@kernel
def time_burst(plan: TrainingPlan, samples: np.ndarray, rough: int, cfo: float) -> BareTiming:
    """Fit the taps near `rough`, and slide the burst they predict along, a period at a time."""
    size, period = plan.fft_size, plan.matched.shape[1]
    length, window = size + plan.prefix, rough + plan.prefix // 2
    dc = obvious_dc(samples, window, size, plan.matched.size, np.zeros(len(samples), np.complex64))
    fit = fit_training(plan, samples, window, dc, cfo, _ANY_LEAK)
    # Paths are sought a third of the circular profile either way, so first and last cannot swap.
    delay, spread = path_span(fit.profile, fit.taps.shape[0] * fit.taps.shape[1], period // 3)

    reach = max(period, size // 4)  # about as far off as `locate` lets a burst pass
    origin = rough - reach
    matched, expected = _running_match(plan, samples, fit, window, origin, length + 2 * reach, dc)
    best, best_nats = 0, -math.inf
    for n in range((window + delay - plan.prefix - origin) % period, 2 * reach + 1, period):
        nats = 2 * (matched[n + length] - matched[n]) - (expected[n + length] - expected[n])
        if nats > best_nats:
            best, best_nats = n, nats
    if not _is_even(matched[best : best + length + 1], expected[best : best + length + 1], size):
        best_nats = -math.inf
    return BareTiming(best_nats, origin + best, spread, fit.cfo, dc, max(fit.signal.sum(), TINY))


@kernel
def _running_match(
    plan: TrainingPlan,
    samples: np.ndarray,
    fit: TrainingFit,
    window: int,
    origin: int,
    span: int,
    dc: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """Running sums of Re(y x*) and |x|^2 over the noise, both `(span + 1,)`, from `origin` on.

    y is the samples, and x the burst fitted at `window`, continued without end. The log likelihood
    that the burst fills a stretch is twice the first sum over it, less the second. What x leaves
    of the window's mean is added to `dc`.
    """
    size, model = plan.fft_size, _rebuild(plan, fit)
    carrier = np.empty(span, np.complex64)
    turn = 2 * math.pi * fit.taps_cfo / size
    fill_ramp(carrier, np.exp(1j * turn * (origin - window)), turn)
    matched, expected = np.zeros(span + 1), np.zeros(span + 1)
    for rx in range(dc.size):
        left_over = 0j
        weight, m = 1 / fit.noise[rx], (origin - window) % size
        for n in range(span):
            predicted, seen = model[rx, m] * carrier[n], samples[rx, origin + n] - dc[rx]
            m = m + 1 if m + 1 < size else 0
            matched[n + 1] += weight * (seen * predicted.conjugate()).real
            expected[n + 1] += weight * power(predicted)
            if 0 <= origin + n - window < size:
                left_over += seen - predicted
        if abs(left_over) ** 2 > _DC_LEVEL * size * fit.noise[rx]:
            dc[rx] += left_over / size
    for n in range(span):
        matched[n + 1] += matched[n]
        expected[n + 1] += expected[n]
    return matched, expected


@kernel
def _is_even(matched: np.ndarray, expected: np.ndarray, size: int) -> bool:
    """Whether a burst, given by its running sums, is as strong at both ends as it is on average.

    A few periods of a strong burst also fit as a weak, whole one; this tells the two apart. The
    first and last eighth and half must have from half to twice the fitted amplitude, or be within
    what noise explains.
    """
    for part in (size // 8, size // 2):
        for n in (0, matched.size - 1 - part):
            wanted = expected[n + part] - expected[n]
            excess = matched[n + part] - matched[n] - wanted
            chance = PATH_SIGMAS * math.sqrt(wanted / 2)
            if not -max(wanted / 2, chance) <= excess <= max(wanted, chance):
                return False
    return True


@kernel
def _rebuild(plan: TrainingPlan, fit: TrainingFit) -> np.ndarray:
    """`(n_rx, N)` noise-free window that the fitted taps predict, without the CFO."""
    n_rx, n_tx, period = fit.taps.shape
    taps, pilots = np.empty(period, np.complex64), np.empty(period, np.complex64)
    spectrum = np.zeros(plan.fft_size, np.complex64)
    window = np.empty((n_rx, plan.fft_size), np.complex64)
    gain = np.float32(1 / math.sqrt(plan.fft_size))
    for rx in range(n_rx):
        for tx in range(n_tx):
            for d in range(period):
                taps[d] = fit.taps[rx, tx, d] * gain
            run_fft(plan.period_fft, taps, pilots)
            for p in range(period):
                sent = plan.matched[tx, p].conjugate()
                spectrum[plan.combs[tx] + p * plan.comb_spacing] = pilots[p] * sent
        run_fft(plan.inverse_fft, spectrum, window[rx])
    return window
