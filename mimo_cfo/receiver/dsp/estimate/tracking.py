"""Measure CFO and clock error over the whole frame.

Every symbol is known, so each gives a common phase and a phase slope across subcarriers. The
common phase grows with the CFO and the slope with the clock error: two straight lines in time.
"""

import math
from typing import NamedTuple

import numpy as np

from mimo_cfo.receiver.dsp.estimate.correct import symbol_phasor
from mimo_cfo.receiver.dsp.estimate.training_taps import TrainingPlan
from mimo_cfo.receiver.dsp.runtime.compiled import kernel
from mimo_cfo.receiver.dsp.runtime.vectors import TINY, fill_ramp, phasor, power
from mimo_cfo.transmitter.frame import band_subcarriers, frame_spectra
from mimo_cfo.transmitter.waveform import Waveform

_CLOCK_PRIOR = 100e-6  # steadies the prediction over the first symbols; the final fit has none
_INTACT_MATCH = 0.75
_JUMP_RAD = 2 * math.pi * 0.3  # across all subcarriers: a step of 0.3 samples in timing
_DC_BINS = 6


class TrackingPlan(NamedTuple):
    known: np.ndarray
    """`(symbol, n_tx, band)` conjugate of what was sent."""
    symbol_power: np.ndarray
    """`(symbol,)` mean power per antenna and subcarrier of the band."""
    symbol_rad: float
    """Phase that one subcarrier of CFO adds per symbol."""


class Track(NamedTuple):
    cfo: float
    """Left in the spectra, in subcarriers. NaN, like `clock`, unless 2 symbols are intact."""
    variance: float
    bound: float
    """The variance without phase noise."""
    clock: float
    intact: np.ndarray
    """`(symbol,)` whether each matches what was sent."""
    steady: bool
    """Whether the intact symbols agree on one gain and on one line of timing."""
    phases_rad: np.ndarray
    """Each symbol's phase at the band's first subcarrier, against the channel estimate."""
    slopes_rad: np.ndarray
    """Each symbol's phase step per subcarrier."""


def tracking_plan(waveform: Waveform) -> TrackingPlan:
    sent = frame_spectra(waveform)[..., band_subcarriers(waveform)]
    return TrackingPlan(
        np.ascontiguousarray(sent.conj(), np.complex64),
        np.mean(np.abs(sent) ** 2, axis=(1, 2)),
        2 * math.pi * waveform.symbol_samples / waveform.fft_size,
    )


@kernel
def _fit_line(values: np.ndarray, weights: np.ndarray) -> tuple[float, float, float, float]:
    """Weighted least squares against the index: offset, slope, slope variance, chi-square."""
    total = time = value = spread = product = misfit = 0.0
    for i in range(values.size):
        total += weights[i]
        time += weights[i] * i
        value += weights[i] * values[i]
    time, value = time / (total + TINY), value / (total + TINY)
    for i in range(values.size):
        spread += weights[i] * (i - time) ** 2
        product += weights[i] * (i - time) * (values[i] - value)
    slope = product / (spread + TINY)
    for i in range(values.size):
        misfit += weights[i] * (values[i] - value - slope * (i - time)) ** 2
    return value - slope * time, slope, 1 / (spread + TINY), misfit


@kernel
def _phase_noise_variance(misfit: float, weights: np.ndarray, count: int) -> float:
    """What a random walk that explains the line's misfit adds to its slope's variance."""
    freedom = count - 2
    if freedom < 1 or misfit < freedom + 4 * math.sqrt(2 * freedom):
        return 0.0
    # Steps of variance q leave squared residuals q (n^2 - 4) / 15, and slope variance 6 q / 5 n.
    step_variance = (misfit - freedom) / weights.max() * 15 / (count**2 - 4)
    return 1.2 * step_variance / count


@kernel
def _correlate(
    matched: np.ndarray, received: np.ndarray, known: np.ndarray, ramp: np.ndarray, centre: float
) -> tuple[complex, complex]:
    """Sum known[tx] matched[tx, rx] received[rx] ramp over everything, and times k - centre.

    Memory is the bottleneck, so antennas go two by two; zeros in `matched` pad an odd count.
    """
    total = tilt = np.complex64(0)
    middle = np.float32(centre)
    for tx in range(0, known.shape[0], 2):
        x, y = known[tx], known[min(tx + 1, known.shape[0] - 1)]
        for rx in range(0, received.shape[0], 2):
            u, v = received[rx], received[min(rx + 1, received.shape[0] - 1)]
            a, b = matched[tx, rx], matched[tx, rx + 1]
            c, d = matched[tx + 1, rx], matched[tx + 1, rx + 1]
            for k in range(ramp.size):
                one, two = a[k] * u[k] + b[k] * v[k], c[k] * u[k] + d[k] * v[k]
                value, lever = (x[k] * one + y[k] * two) * ramp[k], np.float32(np.int32(k)) - middle
                total += value
                tilt += np.complex64(complex(value.real * lever, value.imag * lever))
    return complex(total), complex(tilt)


@kernel
def track_phase(
    plan: TrackingPlan, spectra: np.ndarray, channel: np.ndarray, noise: np.ndarray, clock: float
) -> Track:
    """Fit `(symbol, n_rx, N)` spectra, band from bin 0, starting from a guess of `clock`."""
    n_symbols = spectra.shape[0]
    n_rx, n_tx, band = channel.shape
    matched, gains = (
        np.empty((n_tx + n_tx % 2, n_rx + n_rx % 2, band), np.complex64),
        np.zeros(band, np.float32),
    )
    matched[n_tx:], matched[:, n_rx:] = 0, 0
    for rx in range(n_rx):
        weight = np.float32(1 / noise[rx])
        for tx in range(n_tx):
            response, row = channel[rx, tx], matched[tx, rx]
            for k in range(band):
                row[k] = complex(weight * response[k].real, -weight * response[k].imag)
                gains[k] += weight * power(response[k])
    gain = moment = second = 0.0
    for k in range(band):
        gain += gains[k]
        moment += gains[k] * k
        second += gains[k] * k * k
    centroid = moment / (gain + TINY)
    spread = max(second / (gain + TINY) - centroid**2, 1.0)

    ramp = np.empty(band, np.complex64)
    phases, slopes, weights = np.zeros(n_symbols), np.zeros(n_symbols), np.zeros(n_symbols)
    intact = np.zeros(n_symbols, np.bool_)
    certainty = 1 / (_CLOCK_PRIOR * plan.symbol_rad) ** 2
    drift, last_phase, count = clock * plan.symbol_rad, 0.0, 0
    weakest, strongest = math.inf, 0.0
    for symbol in range(n_symbols):
        elapsed = symbol - 1
        predicted = drift * elapsed
        fill_ramp(ramp, phasor(predicted * centroid), -predicted)
        total, tilt = _correlate(matched, spectra[symbol], plan.known[symbol], ramp, centroid)
        expected, size = gain * plan.symbol_power[symbol], abs(total) + TINY
        noise_level = 3 * math.sqrt(expected)
        intact[symbol] = size > max(_INTACT_MATCH * expected - noise_level, noise_level + 1)
        phases[symbol] = last_phase
        if intact[symbol]:
            turn = total * phasor(-last_phase)
            phases[symbol] = last_phase = last_phase + math.atan2(turn.imag, turn.real)
            error = (tilt * total.conjugate()).imag / (size * size * spread)
            slopes[symbol] = predicted + error
            weights[symbol] = 2 * expected
            certainty += weights[symbol] * spread * elapsed**2
            drift += weights[symbol] * spread * elapsed * error / certainty
            count += 1
            weakest = min(weakest, (size + noise_level) / expected)
            strongest = max(strongest, (size - noise_level) / expected)

    _, rate, variance, misfit = _fit_line(phases, weights)
    offset, drift, _, _ = _fit_line(slopes, weights)
    steady = weakest > _INTACT_MATCH * strongest
    for symbol in range(n_symbols):
        jump = abs(slopes[symbol] - offset - drift * symbol)
        if jump * spectra.shape[2] > _JUMP_RAD and jump**2 * weights[symbol] * spread > 36:
            steady = False
        slopes[symbol] = offset + drift * symbol
        phases[symbol] -= slopes[symbol] * centroid
    if count < 2:
        return Track(math.nan, math.nan, math.nan, math.nan, intact, steady, phases, slopes)
    # The common phase was measured at the centroid, where the clock error adds to the CFO.
    lever_arm = centroid - band // 2
    bound = variance * (1 + lever_arm**2 / spread)
    return Track(
        (rate - drift * lever_arm) / plan.symbol_rad,
        (bound + _phase_noise_variance(misfit, weights, count)) / plan.symbol_rad**2,
        bound / plan.symbol_rad**2,
        drift / plan.symbol_rad,
        intact,
        steady,
        phases,
        slopes,
    )


@kernel
def residual_dc(
    plan: TrackingPlan,
    training: TrainingPlan,
    spectra: np.ndarray,
    channel: np.ndarray,
    track: Track,
    cfo: float,
) -> np.ndarray:
    """`(n_rx,)` DC still in spectra that were shifted down by `cfo`.

    A plain mean of the samples holds 41 dB less than the signal, too much to subtract from a
    clean one. This fits DC's own spectrum to what the known signal leaves on nearby bins.
    """
    n_rx, n_tx, band = channel.shape
    size = training.fft_size
    position = band // 2 - cfo
    low = max(0, round(position) - _DC_BINS)
    width = max(0, min(band, low + 2 * _DC_BINS + 1) - low)
    signature, norm = np.empty(width, np.complex128), TINY
    for i in range(width):
        angle = math.pi * (position - low - i) + 1e-9
        gain = math.sin(angle) / math.sin(angle / size) / math.sqrt(size)
        signature[i] = gain * phasor(-angle * (size - 1) / size)
        norm += gain**2 * max(track.intact.sum(), 1)
    dc = np.zeros(n_rx, np.complex64)
    for symbol in range(spectra.shape[0]):
        if track.intact[symbol]:
            turn = phasor(track.phases_rad[symbol] + track.slopes_rad[symbol] * position)
            weight = symbol_phasor(training, cfo, symbol).conjugate() / norm
            for rx in range(n_rx):
                total = 0j
                for i in range(width):
                    k, predicted = low + i, np.complex64(0)
                    for tx in range(n_tx):
                        predicted += channel[rx, tx, k] * plan.known[symbol, tx, k].conjugate()
                    total += signature[i] * (spectra[symbol, rx, k] - predicted * turn)
                dc[rx] += weight * total
    return dc
