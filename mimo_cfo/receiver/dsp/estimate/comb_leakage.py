"""Keep a sample-clock error out of a bare frame's SNR.

A bare frame's noise is measured between the combs. A clock error e moves pilot k by e k
subcarriers, and the pilot then leaks there: at 100 ppm, 25 dB below the signal. To first order the
leak is the transform of t y'(t), with y the part of the symbol on the combs. So it can be fitted.
"""

import math

import numpy as np

from mimo_cfo.jit.kernel import kernel
from mimo_cfo.receiver.dsp.estimate.training_taps import TrainingPlan
from mimo_cfo.receiver.dsp.runtime.fft import run_fft
from mimo_cfo.receiver.dsp.runtime.vectors import TINY, energy, power


@kernel
def noise_without_leakage(
    plan: TrainingPlan, spectrum: np.ndarray, noise: float, tolerated: float
) -> float:
    """The `noise` between the combs of an `(N,)` spectrum, less the pilots' leakage.

    The fit takes four transforms, so a leak under the `tolerated` share of the noise is left in.
    """
    size = plan.fft_size
    leak, centroid = _rough_leakage(plan, spectrum)
    if leak < tolerated * noise:
        return noise
    between = spectrum.copy()
    _clear_combs(plan, between)
    # What is left of the CFO leaks too. About the centroid, the two shapes are orthogonal.
    for order in range(2):
        shape, match = _leak_shape(plan, spectrum, centroid, order), 0j
        for k in range(size):
            match += shape[k].conjugate() * between[k]
        amount = np.complex64(match * (1 / (energy(shape) + TINY)))
        for k in range(size):
            between[k] -= amount * shape[k]
    return max(energy(between) / (size - plan.matched.size - 2), TINY)


@kernel
def _rough_leakage(plan: TrainingPlan, spectrum: np.ndarray) -> tuple[float, float]:
    """The leak's power per sample, and the pilots' mean subcarrier weighted by their power.

    A pilot Y that is off by d spacings puts d Y in the bin below it, and -d Y in the one above.
    """
    size = plan.fft_size
    total, first, second, pull = TINY, 0.0, TINY, 0.0
    for comb in plan.combs:
        for b in range(comb, size, plan.comb_spacing):
            k, level = float(b - size if b >= size // 2 else b), float(power(spectrum[b]))
            across = spectrum[b - 1] - spectrum[b + 1 - size]
            pull += k * (across * spectrum[b].conjugate()).real / 2
            total, first, second = total + level, first + k * level, second + k * k * level
    return math.pi**2 / 3 * pull**2 / (second * size), first / total


@kernel
def _leak_shape(
    plan: TrainingPlan, spectrum: np.ndarray, centroid: float, order: int
) -> np.ndarray:
    """`(N,)` what the pilots leak between the combs when off by (k - centroid)^order."""
    size = plan.fft_size
    shape, samples = np.zeros(size, np.complex64), np.empty(size, np.complex64)
    for comb in plan.combs:
        for b in range(comb, size, plan.comb_spacing):
            k = b - size if b >= size // 2 else b
            shape[b] = spectrum[b] * ((k - centroid) / size if order else 1.0)
    run_fft(plan.inverse_fft, shape, samples)
    for n in range(size):
        samples[n] *= np.float32((n - (size - 1) / 2) / size**2)
    run_fft(plan.fft, samples, shape)
    _clear_combs(plan, shape)
    return shape


@kernel
def _clear_combs(plan: TrainingPlan, spectrum: np.ndarray) -> None:
    for comb in plan.combs:
        for b in range(comb, plan.fft_size, plan.comb_spacing):
            spectrum[b] = 0
