"""Give the user's own payload back, corrected and equalised (docs/own-payload.md).

Only the training and the reference symbol are known, and their CFO and clock error must hold for
the whole payload. But every frame begins with the same two symbols. So the turn and the delay from
this frame's to a neighbour's give both figures over a whole period, with no model of the channel.
"""

import math
from typing import NamedTuple

import numpy as np

from mimo_cfo.receiver.diagnosis.fit.align import resampled
from mimo_cfo.receiver.diagnosis.fit.maths import TINY, fast_size, power
from mimo_cfo.receiver.dsp.estimate.correct import remove_cfo
from mimo_cfo.results.missed import WORST_CLOCK_ERROR
from mimo_cfo.results.record import FrameDetail, FrameResult, Surroundings
from mimo_cfo.transmitter.frame import band_subcarriers, frame_scale, frame_spectra
from mimo_cfo.transmitter.own_payload import grid_amplitude
from mimo_cfo.transmitter.waveform import Waveform

# A neighbour is used only if it is the same signal, turned and delayed. Beyond noise, this share of
# its power may differ. A channel that changes more has a turn of its own.
_MOST_MISMATCH = 0.02
# The two symbols predict a neighbour's turn and its time. One that is further from either than
# this many standard errors lies beyond a break in the stream. Flaws that those errors leave out are
# allowed for too: phase noise in the turn, and a bias of the clock error in the time.
_BREAK_SIGMAS, _PHASE_NOISE_RAD, _CLOCK_BIAS = 6.0, math.pi / 2, 5e-6
_DELAY_STEPS = 8  # to a sample, which is near enough for Newton's method to settle in two steps
_LEAST_NOISE = 1e-9  # of the signal, so that streams which cannot be separated still have weights


class _Rates(NamedTuple):
    cycles_per_sample: float
    """The CFO."""
    clock_error: float
    """As a ratio. It is positive when the transmitter's clock is the faster."""


def recover_payload(detail: FrameDetail, waveform: Waveform) -> tuple[np.ndarray, np.ndarray]:
    """The payload's `(n_rx, n)` samples, and its equalised `(symbol, n_tx, band)` grid."""
    around, step = detail.surroundings, waveform.symbol_samples
    assert around, "the frame has no payload of the user's own"
    rates = _best_rates(detail.result, around, waveform)
    frame = remove_cfo(around.frame, rates.cycles_per_sample)[:, step // 2 :]

    # The channel was measured at the reference symbol, so its phase and its timing are kept there.
    reference = _spectra(waveform, frame, 2, around.lead_samples)[1]
    sent = frame_spectra(waveform)[1][:, detail.subcarriers]
    expected = np.einsum("rtk,tk->rk", detail.channel, sent)
    frame *= np.complex64(np.exp(-1j * np.angle(np.vdot(expected, reference))))
    middle = 2 * step - around.lead_samples - waveform.fft_size // 2
    rest = frame[:, middle:]
    # Zeros keep the transform from wrapping the end round to the start.
    rest = np.pad(rest, ((0, 0), (0, fast_size(rest.shape[1] + step) - rest.shape[1])))
    rest = resampled(rest, 1 + rates.clock_error)
    samples = rest[:, 2 * step - middle :][:, : waveform.own_samples].astype(np.complex64)

    spectra = _spectra(waveform, samples, waveform.payload_symbols, around.lead_samples)
    grid = np.einsum("ktr,srk->stk", _equaliser(detail, waveform, frame[:, : 2 * step]), spectra)
    return samples, grid.astype(np.complex64)


def _spectra(waveform: Waveform, samples: np.ndarray, count: int, lead: int) -> np.ndarray:
    """`(symbol, n_rx, band)` of the first symbols, from windows that begin `lead` samples early."""
    size, band = waveform.fft_size, band_subcarriers(waveform)
    lead = min(max(lead, 0), waveform.prefix)
    symbols = samples[:, : count * waveform.symbol_samples].reshape(len(samples), count, -1)
    windows = symbols[..., waveform.prefix - lead :][..., :size].swapaxes(0, 1)
    return np.fft.fft(windows, norm="ortho")[..., band] * np.exp(1j * math.tau * lead / size * band)


def _best_rates(result: FrameResult, around: Surroundings, waveform: Waveform) -> _Rates:
    """From the next frame, since the payload lies between. Else from the last, or this alone."""
    own = _Rates(result.cfo_hz / result.sample_rate_hz, 1e-6 * (result.clock_error_ppm or 0.0))
    found = (_rates_to(distance, own, result, around, waveform) for distance in around.neighbours)
    return next(filter(None, found), own)


def _rates_to(
    distance: int, own: _Rates, result: FrameResult, around: Surroundings, waveform: Waveform
) -> _Rates | None:
    """Over the `distance` samples to a neighbour. None if that is absent, or cannot be trusted."""
    margin, band = waveform.symbol_samples // 2, band_subcarriers(waveform)
    bound = result.cfo_bound_hz / result.sample_rate_hz
    due = distance / (1 + own.clock_error)
    shift = round(due) - distance
    if abs(shift) > margin:
        return None

    def known_symbols(samples: np.ndarray, first: int, apart: int) -> np.ndarray:
        piece = samples[:, first : first + 2 * waveform.symbol_samples]
        piece = remove_cfo(piece, own.cycles_per_sample, math.tau * own.cycles_per_sample * apart)
        return _spectra(waveform, piece, 2, around.lead_samples)

    here = known_symbols(around.frame, margin, 0)
    there = known_symbols(around.neighbours[distance], margin + shift, round(due))
    match, late = _best_delay((there * here.conj()).sum(axis=(0, 1)), band, waveform.fft_size)
    kept = abs(match) ** 2 / (power(here).sum() * power(there).sum() + TINY)
    # Noise alone leaves (1 + 1 / SNR)^-2 of the match. Twice its effect is allowed.
    noise = 10 ** (-(result.snr_db or 0.0) / 10)
    if kept < (1 - _MOST_MISMATCH) / (1 + 2 * noise) ** 2:
        return None
    # A clock error turns the subcarriers as a CFO does, each by its own distance from the carrier.
    doubt = _BREAK_SIGMAS * bound * waveform.fft_size / band.std() + _CLOCK_BIAS
    doubt = WORST_CLOCK_ERROR if result.clock_error_ppm is None else doubt
    arrival, surprise_rad = round(due) + late, float(np.angle(match))
    most_rad = _PHASE_NOISE_RAD + _BREAK_SIGMAS * math.tau * bound * abs(distance)
    if abs(arrival - due) > 0.5 + doubt * abs(distance) or abs(surprise_rad) > most_rad:
        return None
    cycles_per_sample = own.cycles_per_sample + surprise_rad / math.tau / round(due)
    return _Rates(cycles_per_sample, distance / arrival - 1)


def _best_delay(cross: np.ndarray, band: np.ndarray, fft_size: int) -> tuple[complex, float]:
    """The sum of a `(band,)` cross spectrum with its delay taken out, and that delay in samples."""
    cells, rad_per_sample = _DELAY_STEPS * fft_size, math.tau * band / fft_size
    late = np.fft.fftfreq(cells)[np.abs(np.fft.ifft(cross, cells)).argmax()] * fft_size
    weights = np.abs(cross) + TINY
    offsets = rad_per_sample - np.average(rad_per_sample, weights=weights)
    for _ in range(2):
        turned = cross * np.exp(1j * rad_per_sample * late)
        turned *= np.exp(-1j * np.angle(turned.sum()))
        late -= (offsets * turned.imag).sum() / (abs((offsets**2 * turned.real).sum()) + TINY)
    return complex((cross * np.exp(1j * rad_per_sample * late)).sum()), float(late)


def _equaliser(detail: FrameDetail, waveform: Waveform, known: np.ndarray) -> np.ndarray:
    """`(band, n_tx, n_rx)` unbiased MMSE weights for unit-power points; NaN for a TX not heard.

    `known` holds the `(n_rx, n)` samples of the training and reference symbols.
    """
    scale = frame_scale(waveform) * grid_amplitude(waveform)
    links = scale * detail.channel.transpose(2, 0, 1).astype(complex)  # (band, n_rx, n_tx)
    # The channel cannot give the noise: it is next to nothing at an RX that hears no frame.
    snr = np.array([0.0 if db is None else 10 ** (db / 10) for db in detail.result.snr_rx_db])
    received = power(known).mean(axis=1, dtype=float)
    noise = received / (1 + snr) + _LEAST_NOISE * received.max() + TINY
    matched = links.conj().swapaxes(1, 2) / noise
    weights = np.linalg.solve(matched @ links + np.eye(waveform.n_tx), matched)
    gains = np.einsum("ktr,krt->kt", weights, links).real
    return weights * (1 / np.where(gains > 0, gains, np.nan))[..., None]
