"""Spectra of received samples, and the waterfall's record of them."""

import time
from collections import deque
from functools import cache

import numpy as np

from mimo_cfo.radio.source import Block
from mimo_cfo.results.responses import decibels

HANN_NOISE_BINS = 1.5
"""The resolution bandwidth, in bins."""
LOWEST_DBFS = -160.0
WATERFALL_BINS = 512
WATERFALL_S = 20.0
ROW_S = 0.1
_SWEEP_SAMPLES = 1 << 17
"""Over all RX together. It bounds the time that one spectrum takes."""
_ROW_SEGMENTS = 24

WaterfallRow = tuple[float, np.ndarray]
"""When it was taken, by `time.monotonic`, and `(n_rx, WATERFALL_BINS)` powers in dBFS."""


@cache
def _window(n_bins: int) -> np.ndarray:
    return (np.hanning(n_bins + 1)[:-1] / (n_bins / 2)).astype(np.float32)


def spectrogram(samples: np.ndarray, n_bins: int, most_segments: int) -> np.ndarray:
    """`(n_rx, segment, bin)` from minus half the rate up. A tone reads its own power.

    The segments are spread evenly over the `(n_rx, n)` samples.
    """
    whole = samples.shape[1] // n_bins
    chosen = np.linspace(0, whole - 1, min(whole, most_segments)).round().astype(int)
    segments = samples[:, : whole * n_bins].reshape(len(samples), whole, n_bins)[:, chosen]
    with np.errstate(all="ignore"):
        spectra = np.fft.fft(segments * _window(n_bins))
        return np.fft.fftshift(spectra.real**2 + spectra.imag**2, axes=2)


def spectrum_power(
    samples: np.ndarray, n_bins: int, most_segments: int | None = None
) -> np.ndarray | None:
    """`(n_rx, bin)`, the mean over the segments with no invalid sample; None for too few."""
    if samples.shape[1] < n_bins:
        return None
    affordable = max(1, _SWEEP_SAMPLES // (n_bins * len(samples)))
    power = spectrogram(samples, n_bins, most_segments or affordable)
    valid = np.isfinite(power.max(axis=2, keepdims=True))
    return power.sum(axis=1, where=valid, dtype=float) / np.maximum(valid.sum(axis=1), 1)


def dbfs(power: np.ndarray) -> np.ndarray:
    return np.fmax(decibels(power), LOWEST_DBFS)


class WaterfallRecord:
    """Takes a coarse spectrum ten times a second, so that the waterfall is full when opened."""

    def __init__(self) -> None:
        self.rows: deque[WaterfallRow] = deque(maxlen=round(WATERFALL_S / ROW_S))

    def offer(self, block: Block) -> None:
        now = time.monotonic()
        if not self.rows or now // ROW_S > self.rows[-1][0] // ROW_S:
            power = spectrum_power(block.samples, WATERFALL_BINS, _ROW_SEGMENTS)
            if power is not None:
                self.rows.append((now, dbfs(power).astype(np.float32)))
