"""The frame on air: training, one reference symbol, known payload (docs/frame.md)."""

import numpy as np

from mimo_cfo.transmitter.known_data import known_bytes
from mimo_cfo.transmitter.training import training_spectrum
from mimo_cfo.transmitter.waveform import BITS_PER_AXIS, Waveform

ANTENNA_RMS = 0.2
"""Each antenna's level in every symbol (-14 dBFS): full scale is 7 sigma away in I and in Q."""
BAND_EDGE = 7 / 16
"""Where the guard bands begin, as a share of the sample rate."""


def band_subcarriers(waveform: Waveform) -> np.ndarray:
    """Signed subcarriers between the guard bands, ascending: -448 to 447 by default, DC too."""
    edge = int(waveform.fft_size * BAND_EDGE)
    return np.arange(-edge, edge)


def axis_levels(modulation: str) -> np.ndarray:
    """The values that I or Q takes, ascending, for unit mean power. Bits are Gray-coded."""
    count = 1 << BITS_PER_AXIS[modulation]
    return (2 * np.arange(count) - count + 1) * np.sqrt(1.5 / (count**2 - 1))


def _amplitudes(waveform: Waveform, *, interleaved: bool) -> np.ndarray:
    """`(n_tx, band)`: 0 where an antenna is silent, else what gives it the training's energy."""
    band = band_subcarriers(waveform)
    owner = np.arange(band.size) % waveform.n_tx == np.arange(waveform.n_tx)[:, None]
    used = (owner | (not interleaved)) & (band != 0)
    return used * np.sqrt(waveform.fft_size / waveform.n_tx / used.sum(axis=1, keepdims=True))


def payload_amplitudes(waveform: Waveform) -> np.ndarray:
    """`(n_tx, band)` scale of the unit-power payload points; 0 where a stream sends nothing."""
    return _amplitudes(waveform, interleaved=waveform.payload == "interleaved")


def _known_points(label: str, modulation: str, shape: tuple[int, ...]) -> np.ndarray:
    levels = axis_levels(modulation)
    pairs = levels[known_bytes(label, (*shape, 2)) & (levels.size - 1)]
    return pairs[..., 0] + 1j * pairs[..., 1]


def payload_points(waveform: Waveform) -> np.ndarray:
    """The known payload at unit power, `(payload symbol, n_tx, band)`, before any is left out."""
    count = 0 if waveform.own_samples else waveform.payload_symbols
    shape = (count, waveform.n_tx, band_subcarriers(waveform).size)
    return _known_points("payload", waveform.modulation, shape)


def frame_spectra(waveform: Waveform) -> np.ndarray:
    """Every known symbol by FFT bin, `(symbol, n_tx, N)`, on the paper's scale (total power 1)."""
    spectra = np.zeros((waveform.n_symbols, waveform.n_tx, waveform.fft_size), complex)
    spectra[0] = training_spectrum(waveform)
    if not waveform.bare:
        band = band_subcarriers(waveform)
        # The label holds the training's settings, so a receiver set to others does not lock.
        combs = ",".join(map(str, waveform.combs))
        label = f"reference/{waveform.training}/{waveform.comb_spacing}/{combs}"
        reference = _known_points(label, "qpsk", (band.size,))
        spectra[1][:, band] = reference * _amplitudes(waveform, interleaved=True)
        spectra[2:, :, band] = payload_points(waveform) * payload_amplitudes(waveform)
    return spectra


def frame_scale(waveform: Waveform) -> float:
    """The one factor from the paper's scale to transmitted samples."""
    return ANTENNA_RMS * float(np.sqrt(waveform.n_tx))


def symbols_in_time(waveform: Waveform, spectra: np.ndarray) -> np.ndarray:
    """`(n_tx, n)` complex64 samples of `(symbol, n_tx, N)` spectra on the paper's scale."""
    symbols = frame_scale(waveform) * np.fft.ifft(spectra, norm="ortho")
    prefixed = np.concatenate([symbols[..., -waveform.prefix :], symbols], axis=-1)
    return np.hstack(list(prefixed)).astype(np.complex64)


def frame_burst(waveform: Waveform, own: np.ndarray | None = None) -> np.ndarray:
    """One frame without its silence, `(n_tx, frame_samples)` complex64.

    `own` comes from `checked_payload`. Zeros fill what it leaves of the room for it.
    """
    known = symbols_in_time(waveform, frame_spectra(waveform))
    burst = known if own is None else np.hstack([known, own])
    return np.pad(burst, ((0, 0), (0, waveform.frame_samples - burst.shape[1])))
