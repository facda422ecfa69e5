"""A channel estimate in decibels and against delay."""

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


def window_spread_samples(subcarriers: np.ndarray, fft_size: int) -> float:
    """The rms width that `impulse_response` gives a lone path."""
    return float(fft_size / (2 * np.sqrt(3) * (np.abs(subcarriers).max() + 1)))


def slope_and_phase(channel: np.ndarray, subcarriers: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The phase slope of `(..., band)` responses on evenly spaced subcarriers, from longer lags.

    Returns it in radians per subcarrier, and each response's sum without it, whose angle is the
    phase at subcarrier 0.
    """
    slope, flat = np.zeros((*channel.shape[:-1], 1)), channel
    for lag in (1, max(1, subcarriers.size // 16), subcarriers.size // 2):
        turn = np.sum(flat[..., lag:] * flat[..., :-lag].conj(), axis=-1, keepdims=True)
        slope += np.angle(turn) / (subcarriers[lag] - subcarriers[0])
        flat = channel * np.exp(-1j * slope * subcarriers)
    return slope[..., 0], flat.sum(axis=-1)
