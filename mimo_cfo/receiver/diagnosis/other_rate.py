"""Find the sample rate at which our frames were sent, when it is not that of the samples."""

from collections.abc import Sequence
from statistics import median

import numpy as np
import soxr

from mimo_cfo.common.units import format_si
from mimo_cfo.radio.resampled import MOST_RATE_RATIO
from mimo_cfo.receiver.diagnosis.finding import Finding
from mimo_cfo.receiver.diagnosis.fit.known import known_frame
from mimo_cfo.receiver.diagnosis.fit.maths import TINY, fast_size, fft, power
from mimo_cfo.receiver.diagnosis.fit.unlocked import find_hidden_frame, joined, receive_once
from mimo_cfo.results.missed import WORST_CLOCK_ERROR
from mimo_cfo.results.record import FrameResult
from mimo_cfo.transmitter.waveform import Waveform

LEAST_MISMATCH = 1.25 * WORST_CLOCK_ERROR
"""Rates that differ by more were set differently, since no two crystals do."""
_LOCKING_ERROR = 0.005  # with rates further apart than this, the receiver finds no frame
_PEAK_RISE = 25.0  # over the correlation's median power; noise reaches it at one lag in 30 million
# The training symbol repeats within itself, so up to this many peaks can be above the prefix's.
_SYMBOL_PEAKS = 12
_PERIOD_PEAKS = 2
_SPUR_RISE = 10.0  # over the spectrum's 90th percentile: more is a tone, which hides every peak
_ROUNDING = WORST_CLOCK_ERROR / 2  # a round rate this near is taken to be the one that was set


def find_sent_rate(waveform: Waveform, samples: np.ndarray, rate_hz: float) -> float | None:
    """From `(n_rx, n)` samples. None unless resampling them to another rate gives frames.

    Each prefix matches the samples one FFT later, and each frame the next frame. Those two lags
    suggest the rate, and the clock error of the frames then found makes it exact.
    """
    if samples.shape[1] < waveform.symbol_samples:
        return None
    samples = joined([samples])
    if (correlation := _autocorrelation(samples)) is None:
        return None
    ratios = [
        *_likely_ratios(correlation, waveform.frame_period, _PERIOD_PEAKS),
        *_likely_ratios(correlation, waveform.fft_size, _SYMBOL_PEAKS),
    ]
    parts = np.ascontiguousarray(samples.T).view(np.float32)
    for ratio in ratios:
        resampled = np.ascontiguousarray(soxr.resample(parts, 1, ratio)).view(np.complex64).T
        frames = receive_once(waveform, resampled, ratio * rate_hz).frames
        clock = clock_error(frames)
        if clock is None and abs(ratio - 1) < _LOCKING_ERROR and not waveform.bare:
            continue  # Frames found here could as well be at our rate, with another period.
        # Samples that hold a small part of the band give no lock, but still match the frame.
        if frames or (ratio > 2 and find_hidden_frame(known_frame(waveform), resampled)):
            sent_hz = ratio * rate_hz * (1 + (clock or 0.0))
            return sent_hz if abs(sent_hz / rate_hz - 1) > LEAST_MISMATCH else None
    return None


def clock_error(frames: Sequence[FrameResult]) -> float | None:
    """The frames' median, as a ratio. None unless most of them are whole and have one."""
    errors_ppm = [frame.clock_error_ppm for frame in frames if not frame.damaged]
    known = [ppm for ppm in errors_ppm if ppm is not None]
    return 1e-6 * median(known) if 2 * len(known) > len(frames) else None


def rate_mismatch(sent_hz: float, rate_hz: float) -> Finding:
    rounded = (float(f"{sent_hz:.{digits}g}") for digits in range(1, 7))
    sent_hz = next(hz for hz in rounded if abs(hz / sent_hz - 1) < _ROUNDING)
    setting = format_si(sent_hz, "").replace(" ", "")
    resampling = f", or use `sent_rate_hz={setting}` to resample them"
    advice = (
        f"These samples are taken at {format_si(rate_hz, 'S/s')}. Give both ends the same sample "
        f"rate{resampling if sent_hz < 2 * rate_hz else ''}. If the sender is not at that rate, "
        "the rate given for these samples is wrong."
    )
    return Finding("rate_mismatch", f"The frames were sent at {format_si(sent_hz, 'S/s')}", advice)


def _autocorrelation(samples: np.ndarray) -> np.ndarray | None:
    """`(n,)` its power at each lag, summed over the antennas. None for constant samples."""
    samples = samples - samples.mean(axis=1, keepdims=True)
    if not (scale := np.abs(samples).max()):
        return None
    spectra = power(fft(samples / scale, fast_size(2 * samples.shape[1])))
    spectra = np.minimum(spectra, _SPUR_RISE * np.quantile(spectra, 0.9, axis=1, keepdims=True))
    lags = np.fft.ifft(spectra / (spectra.mean() + TINY))[:, : samples.shape[1]]
    return np.asarray(power(lags).sum(axis=0))


def _likely_ratios(correlation: np.ndarray, sent_lag: int, count: int) -> list[float]:
    """The sender's rate over ours, for each of the highest peaks that `sent_lag` could cause."""
    reach = MOST_RATE_RATIO * (1 + WORST_CLOCK_ERROR)
    lags = np.arange(int(sent_lag / reach), min(int(sent_lag * reach) + 2, correlation.size - 1))
    if not lags.size:
        return []
    before, here, after = (np.sqrt(correlation[lags + step]) for step in (-1, 0, 1))
    is_peak = (here > before) & (here >= after) & (here**2 > _PEAK_RISE * np.median(here**2))
    peaks = sorted(np.flatnonzero(is_peak), key=lambda i: -here[i])[:count]
    # The vertex of the parabola through a peak and its neighbours places it between samples.
    shifts = [(after[i] - before[i]) / (4 * here[i] - 2 * (before[i] + after[i])) for i in peaks]
    return [sent_lag / float(lags[i] + shift) for i, shift in zip(peaks, shifts, strict=True)]
