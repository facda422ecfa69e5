"""The Cramer-Rao bound on the CFO from one training symbol (the paper's section V).

On the paper's scale the training has total power 1, so taps of unit mean energy per link give an
SNR of 1 / `noise_power`. The unknowns are the CFO and L taps per link, where L is the length of
the taps given, zeros included: 9 for the paper's channel at 20 MS/s.
"""

from functools import lru_cache

import numpy as np

from mimo_cfo.transmitter.training import training_spectrum
from mimo_cfo.transmitter.waveform import Waveform


@lru_cache(maxsize=32)
def _information_form(waveform: Waveform, length: int) -> np.ndarray:
    """The paper's S^H B (I - S (S^H S)^-1 S^H) B S, `(n_tx L, n_tx L)`."""
    size = waveform.fft_size
    training = np.fft.ifft(training_spectrum(waveform))
    s = np.column_stack([np.roll(row, delay) for row in training for delay in range(length)])
    ramped = (waveform.prefix + np.arange(size))[:, None] * s
    unexplained = ramped - s @ np.linalg.lstsq(s, ramped)[0]
    return unexplained.conj().T @ unexplained


def snapshot_crb(waveform: Waveform, taps: np.ndarray, noise_power: float) -> float:
    """The bound, in spacings squared, for one channel: `taps` is `(n_rx, n_tx, L)`."""
    h = taps.reshape(len(taps), -1)
    information = np.vdot(h, h @ _information_form(waveform, taps.shape[2]).T).real
    return float(waveform.fft_size * noise_power / (8 * np.pi**2 * information))


def average_crb(waveform: Waveform, taps: np.ndarray, noise_power: float) -> float:
    """The mean of `snapshot_crb` over channels: `taps` is `(trial, n_rx, n_tx, L)`."""
    return float(np.mean([snapshot_crb(waveform, channel, noise_power) for channel in taps]))
