"""The frame as it was sent, on the grid of samples that every fit shares."""

from dataclasses import replace
from functools import lru_cache

import numpy as np

from mimo_cfo.receiver.diagnosis.fit.maths import fast_size, phasors
from mimo_cfo.transmitter.frame import (
    band_subcarriers,
    frame_burst,
    frame_scale,
    frame_spectra,
    payload_amplitudes,
)
from mimo_cfo.transmitter.waveform import Waveform

_MOST_SAMPLES = 1 << 16
"""A longer frame is fitted on its first symbols only, which bounds time and memory."""
_FEWEST_PAYLOAD_SYMBOLS = 4
_BAND_TAPER = (0.42, 0.4375)
"""Cycles per sample over which `in_band` falls from 1 to 0 at the payload's edge."""


def margin_samples(waveform: Waveform) -> int:
    """How many samples the fits use on each side of a frame. It bounds the delays they see."""
    return waveform.symbol_samples // 2


class KnownFrame:
    """The grid holds a margin, the frame and another margin, and is treated as circular."""

    def __init__(self, waveform: Waveform) -> None:
        room = max(_FEWEST_PAYLOAD_SYMBOLS, _MOST_SAMPLES // waveform.symbol_samples - 2)
        self.silence_samples = waveform.frame_period - waveform.frame_samples
        self.whole = waveform.payload_symbols <= room
        """Whether the grid holds the frame to its end."""
        if not self.whole:
            waveform = replace(waveform, payload_symbols=room)
        self.waveform = waveform
        self.margin = margin = margin_samples(waveform)
        self.training = slice(margin, margin + waveform.symbol_samples)
        """No fit looks here. The training symbol repeats itself, fills the guard band and has a
        constant envelope, so channels and amplifiers treat it unlike the payload."""
        self.frame = slice(self.training.stop, margin + waveform.frame_samples)
        """The reference symbol and the payload."""
        self.size = fast_size(waveform.frame_samples + 2 * margin)
        self.samples = np.zeros((waveform.n_tx, self.size), np.complex64)
        """`(n_tx, size)`"""
        self.samples[:, margin : self.frame.stop] = frame_burst(waveform)
        self.band = band_subcarriers(waveform)
        spectra = frame_scale(waveform) * frame_spectra(waveform)[1:, :, self.band]
        self.spectra = spectra.astype(np.complex64)
        """`(symbol, n_tx, band)`, from the reference symbol on."""
        self.amplitudes = (frame_scale(waveform) * payload_amplitudes(waveform)).astype(np.float32)
        """`(n_tx, band)` of the payload's unit-power points."""
        self.symbol_middles = margin + waveform.symbol_samples * (np.arange(len(spectra)) + 1.5)
        """Where on the grid each symbol of `spectra` has its middle."""
        low, high = _BAND_TAPER
        fall = np.clip((np.abs(np.fft.fftfreq(self.size)) - low) / (high - low), 0, 1)
        self.in_band = (0.5 + 0.5 * np.cos(np.pi * fall)).astype(np.float32)
        """`(size,)` weight of each bin of the grid's transform."""

    def symbol_spectra(
        self, signal: np.ndarray, early: int, taper: np.ndarray | None = None
    ) -> np.ndarray:
        """`(symbol, n_rx, band)` of a signal on the grid, from the reference symbol on.

        Each FFT window begins `early` samples before the end of its prefix.
        """
        waveform, count = self.waveform, len(self.spectra)
        first = self.margin + waveform.symbol_samples - early
        symbols = signal[:, first : first + count * waveform.symbol_samples]
        windows = symbols.reshape(len(signal), count, -1)[..., waveform.prefix :].swapaxes(0, 1)
        spectra = np.fft.fft(windows if taper is None else windows * taper, norm="ortho")
        return spectra[..., self.band] * phasors(2 * np.pi * early / waveform.fft_size * self.band)


@lru_cache(maxsize=2)
def known_frame(waveform: Waveform) -> KnownFrame:
    return KnownFrame(waveform)
