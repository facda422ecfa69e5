"""A model of the receiver's equaliser, to turn an error at the antennas into an EVM."""

import numpy as np

from mimo_cfo.receiver.diagnosis.fit.maths import power

_BEST_SNR = 1e6
"""The receiver's equaliser never assumes a better one."""


class Equaliser:
    """Unbiased MMSE. Each EVM is `(n_tx,)` error power over signal power."""

    def __init__(self, channel: np.ndarray, used: np.ndarray, noise: np.ndarray) -> None:
        """`channel` `(n_rx, n_tx, band)` acts on unit-power points, which are sent where `used`
        `(n_tx, band)`. `noise` is the `(n_rx,)` power that the equaliser assumes."""
        self._used = used
        floor = power(channel).sum(axis=1).mean(axis=1) / _BEST_SNR + 1e-15
        columns = channel.transpose(2, 0, 1).astype(complex)
        matched = columns.conj().swapaxes(1, 2) / np.maximum(noise, floor)
        weights = np.linalg.solve(matched @ columns + np.eye(len(used)), matched)
        through = weights @ columns
        gains = np.einsum("ktt->kt", through).real[..., None] + 1e-12
        self._weights = (weights / gains).astype(np.complex64)  # (band, n_tx, n_rx)
        others = power(through / gains) * (1 - np.eye(len(used)))
        self.cross_talk = self.mean(others.sum(axis=2).T)
        """The EVM from what is left of the other streams."""

    def mean(self, values: np.ndarray) -> np.ndarray:
        """`(n_tx, band)` averaged over each stream's subcarriers."""
        return (values * self._used).sum(axis=1) / self._used.sum(axis=1)

    def evm_of(self, spectra: np.ndarray) -> np.ndarray:
        """From `(symbol, n_rx, band)` errors."""
        return self.mean(power(self._weights @ spectra.T).mean(axis=2).T)

    def evm_of_noise(self, density: np.ndarray) -> np.ndarray:
        """From independent noise of this `(n_rx, band)` power."""
        return self.mean(np.einsum("ktr,rk->tk", power(self._weights), density))
