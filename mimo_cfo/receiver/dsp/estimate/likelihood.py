"""Maximum-likelihood CFO from the training symbol.

This is the paper's eq. (4), with each channel tap weighted by how far it stands above the noise:
taps that hold only noise are what keeps the plain form from the bound at low SNR. Transforms of
y, t y and t^2 y give the likelihood's first two derivatives, and Newton's method the peak.
"""

import math
from typing import NamedTuple

import numpy as np

from mimo_cfo.jit.kernel import kernel
from mimo_cfo.receiver.dsp.estimate.delay_profile import pooled_profile, to_taps
from mimo_cfo.receiver.dsp.estimate.significance import TAP_SIGMAS, noise_ceiling
from mimo_cfo.receiver.dsp.estimate.training_taps import (
    TrainingPlan,
    blank_spurs,
    comb_pilots,
    noise_between_combs,
)
from mimo_cfo.receiver.dsp.runtime.fft import run_fft
from mimo_cfo.receiver.dsp.runtime.vectors import TINY, energy, fill_ramp, mix, power

# In subcarriers. The likelihood's curvature changes sign 0.41 from its peak, so a longer step from
# near there could leave the peak altogether.
_LARGEST_STEP = 0.2
_LAST_STEP = 0.04  # a step leaves an error near 4 step^3, here 0.0003
_MOST_STEPS = 6  # two long steps and three to settle, with one to spare
# Time t runs evenly from -pi to pi over the window. These are the mean and the variance of t^2.
_MEAN_T2, _VARIANCE_T2 = math.pi**2 / 3, 4 * math.pi**4 / 45


class TrainingFit(NamedTuple):
    cfo: float
    """In subcarriers."""
    variance: float
    taps: np.ndarray
    """`(n_rx, n_tx, P)` with noise suppressed, for a window shifted down by `taps_cfo`."""
    taps_cfo: float
    spectra: np.ndarray
    """`(n_rx, N)` that window's transform."""
    profile: np.ndarray
    """`(P,)` tap power over noise."""
    signal: np.ndarray
    noise: np.ndarray
    """Both `(n_rx,)`, per sample."""
    bend: float
    """The square of the phase's curvature over the symbol, over what additive noise gives."""


@kernel
def _moment_spectra(
    plan: TrainingPlan, samples: np.ndarray, first: int, dc: np.ndarray, cfo: float
) -> np.ndarray:
    """`(3 n_rx, N)` transforms of y, t y and t^2 y, with t in radians per subcarrier."""
    n_rx, size = samples.shape[0], plan.fft_size
    ramp, mixed = np.empty(size, np.complex64), np.empty(size, np.complex64)
    spectra = np.empty((3 * n_rx, size), np.complex64)
    fill_ramp(ramp, complex(1 / math.sqrt(size)), -2 * math.pi * cfo / size)
    step, centre = np.float32(2 * math.pi / size), np.float32((size - 1) / 2)
    for rx in range(n_rx):
        mix(samples[rx, first : first + size], dc[rx], ramp, mixed)
        run_fft(plan.fft, mixed, spectra[rx])
        for moment in range(1, 3):
            for n in range(size):
                t = (np.float32(np.int32(n)) - centre) * step
                mixed[n] = complex(mixed[n].real * t, mixed[n].imag * t)
            run_fft(plan.fft, mixed, spectra[moment * n_rx + rx])
    return spectra


@kernel
def fit_training(
    plan: TrainingPlan, samples: np.ndarray, first: int, dc: np.ndarray, cfo: float, leak: float
) -> TrainingFit:
    """Refine `cfo`, which must be within about 0.4 subcarriers, on the N samples from `first`.

    The CFO left before the last step leaks between the combs, where it passes for noise. Steps
    go on until that is less than `leak` of the noise reported.
    """
    steps = 0
    while True:
        fit = _newton_step(plan, _moment_spectra(plan, samples, first, dc, cfo), cfo)
        step, steps = fit.cfo - cfo, steps + 1
        settled = abs(step) < _LAST_STEP
        for rx in range(dc.size):
            settled &= _MEAN_T2 * step**2 * fit.signal[rx] < leak * fit.noise[rx]
        if settled or steps == _MOST_STEPS:
            return fit
        cfo = fit.cfo


@kernel
def _newton_step(plan: TrainingPlan, spectra: np.ndarray, cfo: float) -> TrainingFit:
    """One step from `cfo`, at which the `_moment_spectra` were taken.

    With h, h1 and h2 the taps of y, t y and t^2 y, and w each tap's weight, half the likelihood's
    slope is sum(w Im(h* h1)), and half its curvature is -sum(w (Re(h* h2) - |h1|^2)).
    """
    n_rx, (n_tx, period) = len(spectra) // 3, plan.matched.shape
    pilots = comb_pilots(plan, spectra, 0)
    blank_spurs(pilots, n_rx)
    taps = to_taps(plan.inverse_period_fft, pilots)
    signal, noise = np.empty(n_rx), np.empty(n_rx)
    for rx in range(n_rx):
        noise[rx] = noise_between_combs(plan, spectra[rx], 0)
        on_combs = energy(taps[rx].reshape(n_tx * period))
        signal[rx] = (on_combs - n_tx * period * noise[rx]) / plan.fft_size
    profile = pooled_profile(taps, noise)
    ceiling = noise_ceiling(float(n_rx * n_tx), TAP_SIGMAS)
    shares = np.empty(period)
    for d in range(period):
        shares[d] = 1 - 1 / profile[d] if profile[d] > ceiling else 0.0
    slope = curvature = bend = 0.0
    bend_variance = TINY
    for rx in range(n_rx):
        for tx in range(n_tx):
            for d in range(period):
                h, h1, h2 = taps[rx, tx, d], taps[n_rx + rx, tx, d], taps[2 * n_rx + rx, tx, d]
                taps[rx, tx, d] = h * np.float32(shares[d])
                if shares[d]:
                    weight, second = shares[d] / noise[rx], h.conjugate() * h2
                    slope += weight * (h.conjugate() * h1).imag
                    curvature += weight * (second.real - power(h1))
                    bend += weight * second.imag
                    bend_variance += weight * shares[d] * power(h) * _VARIANCE_T2 / 2
    curvature = max(curvature, TINY)
    step = min(_LARGEST_STEP, max(-_LARGEST_STEP, slope / curvature))
    variance, bend = 1 / (2 * curvature), bend**2 / bend_variance
    return TrainingFit(
        cfo + step,
        variance,
        taps[:n_rx],
        cfo,
        spectra[:n_rx],
        profile,
        signal,
        noise,
        bend,
    )
