"""Follow the carrier's phase and each RX antenna's gain through a frame, block by block."""

from typing import NamedTuple

import numpy as np

from mimo_cfo.receiver.diagnosis.fit.known import KnownFrame
from mimo_cfo.receiver.diagnosis.fit.maths import TINY, power

_BLOCK = 128
_BLOCK_SNR = 100.0
"""Blocks are lengthened until each holds this much more signal than noise."""
_GAIN_CHANCES = 3.0
"""A gain is followed once it explains this many times what noise would let it."""
_FADED = 0.1
"""Of a block's mean energy. Where the signal fades below this, its gain says little."""


class BlockGrid(NamedTuple):
    known: KnownFrame
    clean: np.ndarray
    """`(size,)` the samples that may be used."""
    first: int
    """A block whose middle lies before this sample is not used."""

    def sums(self, snr: np.ndarray, *rows: np.ndarray) -> tuple[np.ndarray, list[np.ndarray]]:
        """The middles of the usable blocks, and the sums of each `(size,)` row over them."""
        frame = self.known.frame
        needed = _BLOCK_SNR / (float(snr[frame].mean()) + TINY)
        length = int(np.clip(needed, _BLOCK, self.known.waveform.symbol_samples))
        edges = np.arange(frame.start, frame.stop - length + 1, length)
        end, middles = frame.start + edges.size * length, edges + length / 2
        usable = np.add.reduceat(self.clean[:end], edges, dtype=int) > length // 2
        usable &= middles > self.first
        return middles[usable], [np.add.reduceat(row[:end], edges)[usable] for row in rows]

    def between(self, middles: np.ndarray, values: np.ndarray) -> np.ndarray:
        """`(size,)` straight lines through the blocks' values; 0 if there is no block."""
        places = np.arange(self.known.size)
        return np.interp(places, middles, values) if middles.size else np.zeros(places.size)


def phase_step(blocks: BlockGrid, error: np.ndarray, signal: np.ndarray) -> np.ndarray:
    """The `(size,)` phase that all antennas share, from their `(n_rx, size)` error."""
    noise = power(error[:, blocks.known.frame]).mean(axis=1, keepdims=True) + 1e-9
    strength = (power(signal) / noise).sum(axis=0) * blocks.clean
    products = (error * signal.conj() / noise).sum(axis=0) + strength
    middles, (sums,) = blocks.sums(strength, products)
    return blocks.between(middles, np.unwrap(np.angle(sums)))


def gain_step(
    blocks: BlockGrid, error: np.ndarray, signal: np.ndarray, begun: bool
) -> np.ndarray | float:
    """What to add to one antenna's `(size,)` gain. Until the fit has `begun` to follow that gain,
    it must move by more than chance."""
    strength, products = power(signal) * blocks.clean, (error * signal.conj()).real
    snr = strength / (power(error[blocks.known.frame]).mean() + 1e-9)
    middles, (energies, sums, chances) = blocks.sums(snr, strength, products, products**2)
    energies = energies + TINY
    moves = np.sum(sums**2 / energies) > _GAIN_CHANCES * np.sum(chances / energies)
    if not (middles.size and (moves or begun)):
        return 0.0
    return blocks.between(middles, sums / np.maximum(energies, _FADED * energies.mean()))
