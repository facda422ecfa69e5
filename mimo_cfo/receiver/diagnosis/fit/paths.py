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
_FAINTEST = 1e-6
"""Of the strongest tap's power. Without this floor, a noiseless frame would take up every cell."""
_MOST_CELLS = 64
"""Per RX antenna. Solving for more would take longer than all the rest."""
_GUARD_WEIGHT = 0.01
"""Of the guard band in the fit: enough to settle the taps, too little for its aliases to matter."""
_RIDGE = 1e-4
"""Damps the taps in the guard band, where almost nothing is sent."""
_CHANGE_RIDGE = 0.02
"""A change is solved with the equations of the mean, which suit it poorly in the guard band."""
_NOTCH_BINS = 16
_NOTCH_RISE = 8.0
"""A channel's peaks seldom reach this many times the spectrum's median."""


def _notch(spectra: np.ndarray) -> bool:
    """Turn down narrow interference in place, if any. It would pass for a row of echoes."""
    whole = spectra.shape[1] // _NOTCH_BINS * _NOTCH_BINS
    levels = power(spectra[:, :whole]).reshape(len(spectra), -1, _NOTCH_BINS).mean(axis=-1)
    ceiling = _NOTCH_RISE * np.median(levels, axis=1, keepdims=True) + TINY
    if found := bool((levels > ceiling).any()):
        spectra[:, :whole] *= np.repeat(ceiling / np.maximum(levels, ceiling), _NOTCH_BINS, axis=1)
    return found


class Paths:
    """Taps are `(n_rx, n_tx, delay)` arrays over `delays`, and 0 outside `chosen`."""

    def __init__(self, known: KnownFrame, sent: np.ndarray, n_rx: int) -> None:
        self._known = known
        reach = known.margin // _CELL * _CELL
        self.delays = np.arange(-reach, reach)
        self.chosen = np.zeros((n_rx, len(sent), self.delays.size), bool)
        self._sent = fft(sent)
        fitted = sent.copy()
        fitted[:, known.training] = 0
        spectra = fft(fitted)
        self._matched = spectra.conj() * np.maximum(known.in_band**2, _GUARD_WEIGHT)
        self._autocorrelation = np.fft.ifft(self._matched[:, None] * spectra)
        self.energy = float(self._autocorrelation[0, 0, 0].real)
        """What a tap of 1 delivers."""
        self._inverses: dict[float, list[np.ndarray]] = {}
        self._strongest = 0.0

    def correlate(self, signal: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """A `(n_rx, size)` signal's correlation with what was sent, shaped like taps.

        The first is to solve with. The second, without narrow interference, is to decide on.
        """
        spectra = fft(signal)
        plain = np.fft.ifft(spectra[:, None] * self._matched)[..., self.delays]
        if not _notch(spectra):
            return plain, plain
        return plain, np.fft.ifft(spectra[:, None] * self._matched)[..., self.delays]

    def extend(self, correlation: np.ndarray, *, new_links_only: bool = False) -> None:
        """Add taps where the correlation of what is still unexplained stands above its floor.

        A link's first taps are taken only near its peak. The reference symbol repeats itself,
        which puts false peaks further out until the true ones have been fitted.
        """
        n_rx, n_tx, _ = correlation.shape
        cells = power(correlation).reshape(n_rx, n_tx, -1, _CELL).mean(axis=-1)
        self._strongest = max(self._strongest, float(cells.max()))
        cells /= np.median(cells, axis=-1, keepdims=True) + _FAINTEST * self._strongest + TINY
        had = self.chosen[..., ::_CELL]
        distance = np.abs(np.arange(cells.shape[-1]) - cells.argmax(axis=-1)[..., None]) * _CELL
        near = distance < self._known.waveform.fft_size / (2 * n_tx)
        score = np.where((cells > _SIGNIFICANT) & (near | had.any(-1, keepdims=True)), cells, 0)
        if new_links_only:
            score *= ~had.any(-1, keepdims=True)
        # A path between two samples has tails, so each cell brings its neighbours.
        score = np.maximum(score, np.maximum(np.roll(score, 1, -1), np.roll(score, -1, -1)) / 2)
        score = np.where(had, np.inf, score).reshape(n_rx, -1)
        rank = np.argsort(np.argsort(-score, axis=1), axis=1)
        taken = ((score > 0) & (rank < _MOST_CELLS)).reshape(cells.shape)
        if (taken != had).any():
            self.chosen, self._inverses = np.repeat(taken, _CELL, axis=-1), {}

    def solve(self, correlation: np.ndarray, *, change: bool = False) -> np.ndarray:
        """The taps that best explain the signal with this correlation."""
        taps = np.zeros(self.chosen.shape, np.complex64)
        ridge = _CHANGE_RIDGE if change else _RIDGE
        if ridge not in self._inverses:
            self._inverses[ridge] = [self._inverse_gram(chosen, ridge) for chosen in self.chosen]
        for rx, chosen in enumerate(self.chosen):
            taps[rx][chosen] = self._inverses[ridge][rx] @ correlation[rx][chosen]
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

    def _inverse_gram(self, chosen: np.ndarray, ridge: float) -> np.ndarray:
        tx, index = np.nonzero(chosen)
        gram = self._autocorrelation[tx[:, None], tx, index[:, None] - index]
        return np.linalg.inv(gram + ridge * self.energy * np.eye(len(gram)))
