"""Time a bare frame. Its taps fix the start only modulo P; the burst's edges settle the rest."""

import math
from typing import NamedTuple

import numpy as np

from mimo_cfo.receiver.dsp.estimate.correct import obvious_dc
from mimo_cfo.receiver.dsp.estimate.delay_profile import path_span
from mimo_cfo.receiver.dsp.estimate.likelihood import TrainingFit, fit_training
from mimo_cfo.receiver.dsp.estimate.training_taps import TrainingPlan
from mimo_cfo.receiver.dsp.runtime.compiled import kernel
from mimo_cfo.receiver.dsp.runtime.fft import run_fft
from mimo_cfo.receiver.dsp.runtime.vectors import fill_ramp, largest, power

# Offsets this close to the best in log likelihood are rivals. The share covers leakage, which
# grows with the SNR.
_RIVAL_NATS = 8.0
_RIVAL_SHARE = 0.02
_UNEVEN_SIGMAS = 4.5


class BareTiming(NamedTuple):
    nats: float
    """Log likelihood of the burst; minus infinity if it does not fill a whole symbol."""
    start: int
    spread: int
    """Samples from the first path to the last."""
    cfo: float
    dc: np.ndarray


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


@kernel
def time_burst(plan: TrainingPlan, samples: np.ndarray, rough: int, cfo: float) -> BareTiming:
    """Slide the fitted burst over the samples near `rough`, a period at a time."""
    size, period = plan.fft_size, plan.matched.shape[1]
    length, first = size + plan.prefix, rough + plan.prefix // 2
    dc = obvious_dc(samples, first, size, plan.matched.size)
    fit = fit_training(plan, samples, first, dc, cfo, 0.5)
    model = _rebuild(plan, fit)

    reach = max(period, size // 4)
    origin, span = rough - reach, length + 2 * reach
    carrier = np.empty(span, np.complex64)
    turn = 2 * math.pi * fit.taps_cfo / size
    fill_ramp(carrier, np.exp(1j * turn * (origin - first)), turn)
    matched, expected = np.zeros(span + 1), np.zeros(span + 1)
    for rx in range(dc.size):
        left_over = 0j
        weight, m = 1 / fit.noise[rx], (origin - first) % size
        for n in range(span):
            predicted, seen = model[rx, m] * carrier[n], samples[rx, origin + n] - dc[rx]
            m = m + 1 if m + 1 < size else 0
            matched[n + 1] += weight * (seen * predicted.conjugate()).real
            expected[n + 1] += weight * power(predicted)
            if 0 <= origin + n - first < size:
                left_over += seen - predicted
        if abs(left_over) ** 2 > 10 * size * fit.noise[rx]:
            dc[rx] += left_over / size
    for n in range(span):
        matched[n + 1] += matched[n]
        expected[n + 1] += expected[n]

    delay, spread = path_span(fit.profile, fit.taps.shape[0] * fit.taps.shape[1], period // 3)
    best, best_nats = 0, -math.inf
    for n in range((first + delay - plan.prefix - origin) % period, 2 * reach + 1, period):
        nats = 2 * (matched[n + length] - matched[n]) - (expected[n + length] - expected[n])
        if nats > best_nats:
            best, best_nats = n, nats
    # A few periods of a strong burst also fit, as a weak burst that is all at one end.
    for part in (size // 8, size // 2):
        for n in (best, best + length - part):
            wanted = expected[n + part] - expected[n]
            excess = matched[n + part] - matched[n] - wanted
            chance = _UNEVEN_SIGMAS * math.sqrt(wanted / 2)
            if not -max(wanted / 2, chance) <= excess <= max(wanted, chance):
                best_nats = -math.inf
    return BareTiming(best_nats, origin + best, spread, fit.cfo, dc)


@kernel
def time_bare_frame(
    plan: TrainingPlan,
    samples: np.ndarray,
    rough: int,
    comb_frequency: float,
    shifts: np.ndarray,
    nats: np.ndarray,
) -> tuple[BareTiming, bool]:
    """Time the likeliest offset and its rivals. Returns the best, and whether it had rivals."""
    leader = largest(nats)
    best = time_burst(plan, samples, rough, comb_frequency + shifts[leader])
    ambiguous = False
    for i in range(shifts.size):
        if i != leader and nats[i] > nats[leader] * (1 - _RIVAL_SHARE) - _RIVAL_NATS:
            ambiguous = True
            rival = time_burst(plan, samples, rough, comb_frequency + shifts[i])
            if rival.nats > best.nats:
                best = rival
    return best, ambiguous
