"""A channel estimate as the dashboard and the report draw it."""

import numpy as np

POWER_FLOOR = 1e-20


def decibels(power: np.ndarray) -> np.ndarray:
    return 10 * np.log10(np.maximum(power, POWER_FLOOR))


def impulse_response(
    channel: np.ndarray, subcarriers: np.ndarray, fft_size: int, oversampling: int
) -> np.ndarray:
    """`(..., delay)` from `(..., band)` under a Hann window; a lone path peaks at its own gain."""
    band = np.arange(subcarriers[0], subcarriers[-1] + 1)
    window = np.cos(np.pi / 2 * band / (np.abs(band).max() + 1)) ** 2
    size = oversampling * fft_size
    spectrum = np.zeros((*channel.shape[:-1], size), np.complex64)
    for path in np.ndindex(channel.shape[:-1]):
        # A hole in the band, such as DC, would show as a floor under every delay.
        spectrum[path][band] = np.interp(band, subcarriers, np.nan_to_num(channel[path])) * window
    return np.fft.ifft(spectrum) * np.float32(size / window.sum())
