"""Fit the radios' own distortion: IQ images, compression, carrier leakage and DC.

Each is a known function of the signal times a few unknown coefficients, so one least-squares fit
finds them all. A TX term passes through the channel and turns with the carrier; an RX term does
neither. Where the channel is a plain cable and there is no CFO, the two look the same, and the
fit says so.
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from mimo_cfo.receiver.diagnosis.fit.known import KnownFrame
from mimo_cfo.receiver.diagnosis.fit.maths import TINY, fft, phasors, power

_KNEES = (0.6, 1.3, 2.0)
"""Times the rms level. An amplifier's curve is modelled as straight pieces that bend here."""
_IMAGE, _IMAGE_SLOPE, _CARRIER, _FIRST_KNEE = range(4)
"""The order of each antenna's terms. The slope lets an image change across the band."""
_RIDGE = 1e-4
_MOST_ALIKE = 0.9
"""A TX term cannot be told from the RX terms once they explain this share of it."""


@dataclass(frozen=True)
class Estimates:
    """One complex value per antenna, and its variance: infinite where nothing is known."""

    values: np.ndarray
    variances: np.ndarray


@dataclass(frozen=True)
class Distortion:
    signals: dict[str, np.ndarray]
    """What each kind adds to the samples, `(n_rx, size)`."""
    tx_image: Estimates
    """The coefficient a in x + a conj(x)."""
    rx_image: Estimates
    leakage: Estimates
    """Over the antenna's rms level."""
    images_apart: bool
    """Whether the TX images could be told from the RX images."""
    compression_apart: bool

    @property
    def tx_share_of_compression(self) -> float | None:
        """None where the two ends cannot be told apart."""
        at_tx, at_rx = (power(self.signals[f"{end}_compression"]).sum() for end in ("tx", "rx"))
        return float(at_tx / (at_tx + at_rx + TINY)) if self.compression_apart else None


def fit_distortion(
    known: KnownFrame,
    error: np.ndarray,
    linear: np.ndarray,
    responses: np.ndarray,
    tx_turns: np.ndarray | None,
    rx_turns: np.ndarray,
) -> Distortion:
    """Explain the `(n_rx, size)` error that is left beside the `linear` model.

    `responses` `(n_rx, n_tx, size)` is the channel. `tx_turns` is each TX antenna's own rotation,
    if they differ, and `rx_turns` the rotation that was applied to each RX antenna's samples.
    """
    n_rx, n_tx, _ = responses.shape
    tx_terms, tx_spectra = _tx_terms(known)
    if tx_turns is not None:
        tx_spectra = fft(tx_terms * tx_turns[:, None])
    rx_spectra = fft(_terms(known, linear, rx_turns))
    per_tx, per_rx = tx_spectra.shape[1], rx_spectra.shape[1]
    shared = n_tx * per_tx
    gram = np.zeros((shared + n_rx * per_rx,) * 2, complex)
    moments = np.zeros(len(gram), complex)
    errors = fft(error) * known.in_band
    for rx in range(n_rx):
        through = (tx_spectra * responses[rx][:, None]).reshape(shared, -1)
        rows = np.vstack([through, rx_spectra[rx]]) * known.in_band
        noise = float(power(errors[rx]).mean()) + 1e-9 * known.size
        own = np.r_[:shared, shared + rx * per_rx : shared + (rx + 1) * per_rx]
        conjugates = rows.conj()
        gram[np.ix_(own, own)] += conjugates @ rows.T / noise
        moments[own] += conjugates @ errors[rx] / noise
    sizes = np.sqrt(gram.diagonal().real) + 1e-6
    alike = gram / np.outer(sizes, sizes)
    inverse = np.linalg.inv(alike + _RIDGE * np.eye(len(gram)))
    values, variances = inverse @ (moments / sizes) / sizes, inverse.diagonal().real / sizes**2
    tx_index = np.arange(shared).reshape(n_tx, per_tx)
    rx_index = shared + np.arange(n_rx * per_rx).reshape(n_rx, per_rx)

    def apart(term: int) -> bool:
        overlap = power(alike[np.ix_(tx_index[:, term], rx_index[:, term])])
        return bool(max(overlap.sum(axis=0).max(), overlap.sum(axis=1).max()) < _MOST_ALIKE)

    def estimates(index: np.ndarray, term: int) -> Estimates:
        unknown = 0.0 if apart(term) else np.inf
        return Estimates(values[index[:, term]], variances[index[:, term]] + unknown)

    def combined(spectra: np.ndarray, index: np.ndarray, terms: slice) -> np.ndarray:
        return (values[index[:, terms, None]].astype(np.complex64) * spectra[:, terms]).sum(axis=1)

    signals = {}
    for kind, terms in (
        ("image", slice(_IMAGE, _CARRIER)),
        ("carrier", slice(_CARRIER, _FIRST_KNEE)),
        ("compression", slice(_FIRST_KNEE, None)),
    ):
        sent = combined(tx_spectra, tx_index, terms)
        signals[f"tx_{kind}"] = np.fft.ifft((responses * sent).sum(axis=1))
        signals[f"rx_{kind}"] = np.fft.ifft(combined(rx_spectra, rx_index, terms))
    leakage, level = estimates(tx_index, _CARRIER), power(known.samples[:, known.frame]).mean()
    return Distortion(
        signals,
        estimates(tx_index, _IMAGE),
        estimates(rx_index, _IMAGE),
        Estimates(leakage.values / level**0.5, leakage.variances / level),
        apart(_IMAGE),
        apart(_FIRST_KNEE),
    )


def _terms(known: KnownFrame, signal: np.ndarray, turns: np.ndarray) -> np.ndarray:
    """`(antenna, term, size)` for a signal that was rotated by `turns` after it was distorted."""
    image = signal.conj() * turns**2
    slope = (np.roll(signal, -1, axis=1) - np.roll(signal, 1, axis=1)).conj() * turns**2
    return np.stack([image, slope, turns, *_bends(known, signal)], axis=1)


def _bends(known: KnownFrame, signal: np.ndarray) -> list[np.ndarray]:
    """The part of the signal above each knee, less what a plain gain would give."""
    powers = power(signal)
    envelope = np.sqrt(powers / (powers[:, known.frame].mean(axis=1, keepdims=True) + TINY))
    energy, bends = powers.sum(axis=1, keepdims=True) + TINY, []
    for knee in _KNEES:
        above = 1 - knee / np.maximum(envelope, knee)
        bends.append(signal * (above - (above * powers).sum(axis=1, keepdims=True) / energy))
    return bends


@lru_cache(maxsize=2)
def _tx_terms(known: KnownFrame) -> tuple[np.ndarray, np.ndarray]:
    """`(n_tx, term, size)`, and its transform.

    A real amplifier bends the signal between the samples too, so the knees are also applied half
    a sample later.
    """
    half_sample = phasors(np.pi * np.fft.fftfreq(known.size))
    between = np.stack(_bends(known, np.fft.ifft(fft(known.samples) * half_sample)), axis=1)
    on_samples = _terms(known, known.samples, np.ones_like(known.samples))
    terms = np.hstack([on_samples, np.fft.ifft(fft(between) * half_sample.conj())])
    return terms, fft(terms)
