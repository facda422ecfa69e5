"""The linear channel: one FIR filter per link, fitted by least squares over the whole frame.

Unlike an estimate per subcarrier, this holds for echoes and late channels far beyond the prefix.
Only delays that stand above the noise get a tap, so that the fit takes little noise with it.
"""

import numpy as np

from mimo_cfo.receiver.diagnosis.fit.known import KnownFrame
from mimo_cfo.receiver.diagnosis.fit.maths import TINY, fft, power

_CELL = 8
"""Taps are taken up this many at a time."""
_SIGNIFICANT = 3.5
"""Noise alone puts this many times its mean power in 3 cells of a million."""
_MOST_CELLS = 80
"""Per RX antenna. Solving for more would take longer than all the rest."""
_GUARD_WEIGHT = 0.01
"""Of the guard band in the fit: enough to settle the taps, too little for its aliases to matter."""
_RIDGE = 1e-6
_CHANGE_RIDGE = 0.02
"""Damps fits of the channel's change in the guard band, where only the training symbol sends."""


class Paths:
    """Taps are `(n_rx, n_tx, delay)` arrays over `delays`, and 0 outside `chosen`."""

    def __init__(self, known: KnownFrame, sent: np.ndarray, n_rx: int) -> None:
        self._known = known
        reach = known.margin // _CELL * _CELL
        self.delays = np.arange(-reach, reach)
        self.chosen = np.zeros((n_rx, len(sent), self.delays.size), bool)
        self._sent = fft(sent)
        self._matched = self._sent.conj() * np.maximum(known.in_band**2, _GUARD_WEIGHT)
        self._autocorrelation = np.fft.ifft(self._matched[:, None] * self._sent)
        self.energy = float(self._autocorrelation[0, 0, 0].real)
        """What a tap of 1 delivers."""
        self._grams: list[np.ndarray] = []

    def correlate(self, signal: np.ndarray) -> np.ndarray:
        """A `(n_rx, size)` signal's correlation with what was sent, shaped like taps."""
        return np.array([np.fft.ifft(row * self._matched)[:, self.delays] for row in fft(signal)])

    def extend(self, correlation: np.ndarray) -> None:
        """Add taps where the correlation of what is still unexplained stands above its floor.

        A link's first taps are taken only near its peak. The frame repeats parts of itself, which
        puts false peaks further out until the true ones have been fitted.
        """
        n_rx, n_tx, _ = correlation.shape
        cells = power(correlation).reshape(n_rx, n_tx, -1, _CELL).mean(axis=-1)
        cells /= np.median(cells, axis=-1, keepdims=True) + TINY
        had = self.chosen[..., ::_CELL]
        distance = np.abs(np.arange(cells.shape[-1]) - cells.argmax(axis=-1)[..., None]) * _CELL
        near = distance < self._known.waveform.pilots_per_comb // 2 + _CELL
        score = np.where((cells > _SIGNIFICANT) & (near | had.any(-1, keepdims=True)), cells, 0)
        # A path between two samples has tails, so each cell brings its neighbours.
        score = np.maximum(score, np.maximum(np.roll(score, 1, -1), np.roll(score, -1, -1)) / 2)
        score = np.where(had, np.inf, score).reshape(n_rx, -1)
        rank = np.argsort(np.argsort(-score, axis=1), axis=1)
        taken = ((score > 0) & (rank < _MOST_CELLS)).reshape(cells.shape)
        if not self._grams or (taken != had).any():
            self.chosen = np.repeat(taken, _CELL, axis=-1)
            self._grams = [self._gram(chosen) for chosen in self.chosen]

    def solve(self, correlation: np.ndarray, *, change: bool = False) -> np.ndarray:
        """The taps that best explain the signal with this correlation."""
        taps = np.zeros(self.chosen.shape, np.complex64)
        ridge = self.energy * (_CHANGE_RIDGE if change else _RIDGE)
        for rx, (gram, chosen) in enumerate(zip(self._grams, self.chosen, strict=True)):
            damped = gram + ridge * np.eye(len(gram))
            taps[rx][chosen] = np.linalg.solve(damped, correlation[rx][chosen])
        return taps

    def response(self, taps: np.ndarray, size: int | None = None) -> np.ndarray:
        """The transform of `(..., delay)` taps on `size` bins: by default, those of the grid."""
        size = size or self._known.size
        folds = -(-self.delays.size // size)
        padded = np.zeros((*taps.shape[:-1], folds * size), np.complex64)
        padded[..., self.delays] = taps
        return fft(padded.reshape(*taps.shape[:-1], folds, size).sum(axis=-2))

    def output(self, taps: np.ndarray, sent: np.ndarray | None = None) -> np.ndarray:
        """`(n_rx, size)`: what these taps make of the frame, or of another `sent`."""
        spectra = self._sent if sent is None else fft(sent)
        return np.fft.ifft(np.array([(self.response(row) * spectra).sum(axis=0) for row in taps]))

    def _gram(self, chosen: np.ndarray) -> np.ndarray:
        tx, index = np.nonzero(chosen)
        return self._autocorrelation[tx[:, None], tx, index[:, None] - index].astype(complex)
