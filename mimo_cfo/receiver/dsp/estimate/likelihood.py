"""Maximum-likelihood CFO from the training symbol.

This is the paper's eq. (4), with each channel tap weighted by how far it stands above the noise:
taps that hold only noise are what keeps the plain form from the bound at low SNR. Transforms of
y, t y and t^2 y give the likelihood's first two derivatives, and Newton's method the peak.
"""

import math
from typing import NamedTuple

import numpy as np

from mimo_cfo.jit.kernel import kernel
from mimo_cfo.jit.lanes import counting, load, spans, spread, store
from mimo_cfo.receiver.dsp.estimate.delay_profile import pooled_profile, to_taps
from mimo_cfo.receiver.dsp.estimate.significance import TAP_SIGMAS, noise_ceiling
from mimo_cfo.receiver.dsp.estimate.training_taps import (
    TrainingPlan,
    blank_spurs,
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
def _moment_pilots(
    plan: TrainingPlan, samples: np.ndarray, first: int, dc: np.ndarray, cfo: float
) -> tuple[np.ndarray, np.ndarray]:
    """The `(n_rx, N)` transform of y, and the `(3 n_rx, n_tx, P)` pilots of y, t y and t^2 y.

    A comb's bins are the transform of the sum of the Q periods, once the comb is shifted to bin 0.
    """
    n_rx, size, (n_tx, period) = samples.shape[0], plan.fft_size, plan.matched.shape
    ramp, mixed = np.empty(size, np.complex64), np.empty(size, np.complex64)
    spectra, folded = np.empty((n_rx, size), np.complex64), np.empty((3, period), np.complex64)
    pilots = np.empty((3 * n_rx, n_tx, period), np.complex64)
    fill_ramp(ramp, complex(1 / math.sqrt(size)), -2 * math.pi * cfo / size)
    for rx in range(n_rx):
        mix(samples[rx, first : first + size], dc[rx], ramp, mixed)
        run_fft(plan.fft, mixed, spectra[rx])
        for tx in range(n_tx):
            _fold_moments(mixed, plan.comb_mixers[tx], folded)
            for moment in range(3):
                link = pilots[moment * n_rx + rx, tx]
                run_fft(plan.period_fft, folded[moment], link)
                for p in spans(period):
                    store(link, p, load(link, p) * load(plan.matched[tx], p))
    return spectra, pilots


@kernel
def _fold_moments(samples: np.ndarray, mixer: np.ndarray, folded: np.ndarray) -> None:
    """Fill `(3, P)` with the sums over the periods of y, t y and t^2 y, for y = samples mixer.

    Time t is in radians per subcarrier, from the window's middle.
    """
    period = folded.shape[1]
    step = math.tau / samples.size
    for p in spans(period):
        plain = once = twice = spread(0j)
        t = step * counting(p[0] - (samples.size - 1) / 2)
        for first in range(0, samples.size, period):
            n = first + p[0], first + period
            y = load(samples, n) * load(mixer, n)
            plain, once, twice, t = plain + y, once + t * y, twice + t * t * y, t + step * period
        store(folded[0], p, plain)
        store(folded[1], p, once)
        store(folded[2], p, twice)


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
        spectra, pilots = _moment_pilots(plan, samples, first, dc, cfo)
        fit = _newton_step(plan, spectra, pilots, cfo)
        step, steps = fit.cfo - cfo, steps + 1
        settled = abs(step) < _LAST_STEP
        for rx in range(dc.size):
            settled &= _MEAN_T2 * step**2 * fit.signal[rx] < leak * fit.noise[rx]
        if settled or steps == _MOST_STEPS:
            return fit
        cfo = fit.cfo


@kernel
def _newton_step(
    plan: TrainingPlan, spectra: np.ndarray, pilots: np.ndarray, cfo: float
) -> TrainingFit:
    """One step from `cfo`, at which the `_moment_pilots` were taken.

    With h, h1 and h2 the taps of y, t y and t^2 y, and w each tap's weight, half the likelihood's
    slope is sum(w Im(h* h1)), and half its curvature is -sum(w (Re(h* h2) - |h1|^2)).
    """
    n_rx, (n_tx, period) = len(spectra), plan.matched.shape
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
        spectra,
        profile,
        signal,
        noise,
        bend,
    )
