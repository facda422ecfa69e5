"""Put a frame's raw samples on the grid, without the receiver's CFO and clock error."""

from dataclasses import dataclass

import numpy as np

from mimo_cfo.receiver.diagnosis.fit.bursts import loud_samples
from mimo_cfo.receiver.diagnosis.fit.known import KnownFrame
from mimo_cfo.receiver.diagnosis.fit.maths import TINY, fast_size, fft, phasors, power
from mimo_cfo.results.record import FrameResult

_NEGLIGIBLE_DRIFT = 1e-3  # samples over the grid: an error 60 dB down
_WILDEST_CLOCK_ERROR = 1e-3
_LAG_SYMBOLS = 4
_LAG_CERTAIN = 10.0
"""A path stands this many times above the correlation's median, which noise does not reach."""
ONSET = 0.15
"""A link or a channel begins at the first delay with this share of its strongest one's power."""


@dataclass(frozen=True)
class Aligned:
    samples: np.ndarray
    """`(n_rx, size)`, without their mean, and scaled to a mean power of 1."""
    scale: float
    """The mean power before that scaling."""
    valid: np.ndarray
    """`(size,)` False in the training symbol, and where no sample or another frame may lie."""
    loud: np.ndarray
    """`(size,)` True under bursts that are stronger than the frame."""
    cycles_per_sample: float
    """The rotation that was taken out, with phase 0 at the grid's first sample."""
    lags: np.ndarray
    """`(n_rx,)` samples by which each channel was advanced, as the receiver lines them up."""


def align(
    known: KnownFrame, result: FrameResult, samples: np.ndarray, first_sample: int
) -> Aligned:
    """`samples` is `(n_rx, n)`, and begins at `first_sample` of the stream."""
    cycles = result.cfo_hz / result.sample_rate_hz
    lags = _lags(known, samples[:, max(0, result.start_sample - first_sample) :], cycles)
    if lags.any():
        count = samples.shape[1] - lags.max()
        samples = np.array([row[lag : lag + count] for row, lag in zip(samples, lags, strict=True)])
    margin, offset = known.margin, first_sample - result.start_sample + known.margin
    clear = min(margin, known.silence_samples // 2)
    low = max(offset, margin - clear)
    high = min(offset + samples.shape[1], known.frame.stop + clear * known.whole)
    grid, valid = np.zeros((len(samples), known.size), np.complex64), np.zeros(known.size, bool)
    grid[:, low:high], valid[low:high] = samples[:, low - offset : high - offset], True
    grid[:, low:high] -= grid[:, low:high].mean(axis=1, keepdims=True)
    loud = loud_samples(known, grid)
    if loud.any() and (quiet := valid & ~loud).any():  # A strong burst has a mean of its own.
        grid[:, low:high] -= grid[:, quiet].mean(axis=1, keepdims=True)
    valid[known.training] = False
    scale = float(np.mean(np.abs(grid[:, low:high]).astype(float) ** 2)) or 1.0
    grid *= phasors(-2 * np.pi * cycles * np.arange(known.size)) / np.float32(scale**0.5)
    error = 1e-6 * (result.clock_error_ppm or 0.0)
    if _NEGLIGIBLE_DRIFT / known.size < abs(error) < _WILDEST_CLOCK_ERROR:
        grid, cycles = resampled(grid, 1 + error), cycles / (1 + error)
    return Aligned(grid, scale, valid, loud, cycles, lags)


def _lags(known: KnownFrame, samples: np.ndarray, cycles: float) -> np.ndarray:
    """`(n_rx,)` how late each channel's first path is, or 0 where the prefix absorbs that.

    `samples` begin with the frame. Its first payload symbols are each correlated
    alone, so that neither a burst nor an antenna's own carrier hides the peak.
    """
    step, reach = known.waveform.symbol_samples, known.waveform.symbol_samples * 5 // 8
    size = fast_size(step + reach)
    profile = np.zeros((len(samples), reach))
    turns = phasors(-2 * np.pi * cycles * np.arange(size))
    for start in step * np.arange(2, min(known.waveform.n_symbols, 2 + _LAG_SYMBOLS)):
        piece = samples[:, start : start + size]
        received = fft((piece - piece.mean(axis=1, keepdims=True)) * turns[: piece.shape[1]], size)
        sent = fft(known.samples[:, known.margin + start :][:, :step], size)
        match = power(np.fft.ifft(received[:, None] * sent.conj())[..., :reach]).sum(axis=1)
        profile += match / (match.mean(axis=1, keepdims=True) + TINY)
    peaks = profile.max(axis=1, keepdims=True)
    floors = np.median(profile, axis=1, keepdims=True)
    onsets = (profile > np.maximum(ONSET * peaks, _LAG_CERTAIN * floors)).argmax(axis=1)
    return np.where(onsets > known.waveform.prefix * 3 // 4, onsets, 0)


def resampled(samples: np.ndarray, ratio: float) -> np.ndarray:
    """samples[n / ratio], from their spectrum on a grid stretched by Bluestein's algorithm."""
    size = samples.shape[1]
    times, bins = np.arange(size), np.arange(size) - size // 2
    lags = np.arange(bins[0] - times[-1], bins[-1] + 1)
    inner, kernel, outer = (
        phasors(np.pi * ratio / size * index.astype(float) ** 2) for index in (times, lags, bins)
    )
    spread = np.fft.ifft(fft(samples * inner.conj(), 2 * size) * fft(kernel, 2 * size))
    return np.fft.ifft(np.fft.ifftshift(spread[:, size - 1 : 2 * size - 1] * outer.conj(), axes=1))
