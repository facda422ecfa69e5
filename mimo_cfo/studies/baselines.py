"""The two estimators that the paper compares with, reconstructed (docs/paper.md says how).

Each has its own training, with the paper's total energy, and correlates two copies of it. Only
that fine stage is built, so the CFO must be well within half a spacing.
"""

from typing import NamedTuple

import numpy as np

from mimo_cfo.transmitter.training import chu_sequence
from mimo_cfo.transmitter.waveform import Waveform

MAX_CFO = 0.25
"""Spacings within which the baselines' CFOs are drawn."""


class Baseline(NamedTuple):
    burst: np.ndarray
    """`(n_tx, n)` on the paper's scale."""
    first_copy: np.ndarray
    """Indices of the samples that recur `lag` later."""
    lag: int


def mody_stuber(waveform: Waveform) -> Baseline:
    """All antennas send shifts of one chirp at once; the prefix is compared with the tail."""
    n_tx, size, prefix = waveform.n_tx, waveform.fft_size, waveform.prefix
    indices = np.arange(-prefix, size) - size // n_tx * np.arange(n_tx)[:, None]
    return Baseline(chu_sequence(size, 1)[indices % size] / np.sqrt(n_tx), np.arange(prefix), size)


def van_zelst_schenk(waveform: Waveform) -> Baseline:
    """Antennas take turns, each with a symbol of two equal halves, which are compared."""
    n_tx, half, prefix = waveform.n_tx, waveform.fft_size // 2, waveform.prefix
    symbol = chu_sequence(half, 1)[np.arange(-prefix, 2 * half) % half]
    first_copy = symbol.size * np.arange(n_tx)[:, None] + prefix + np.arange(half)
    return Baseline(np.kron(np.eye(n_tx), symbol) / np.sqrt(n_tx), first_copy.ravel(), half)


def correlate_copies(baseline: Baseline, received: np.ndarray, fft_size: int) -> np.ndarray:
    """The CFO in spacings, `(trial,)`, from `(trial, n_rx, n)` samples with known timing."""
    first = received[..., baseline.first_copy].astype(complex)
    second = received[..., baseline.first_copy + baseline.lag]
    turn = np.angle((first.conj() * second).sum(axis=(1, 2)))
    return turn * fft_size / (2 * np.pi * baseline.lag)
