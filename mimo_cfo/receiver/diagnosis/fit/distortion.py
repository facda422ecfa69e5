"""Fit the radios' own distortion: images, compression, sidebands, wraps, carrier leakage and DC.

Each is a known function of the signal times a few unknown coefficients, so one least-squares fit
finds them all. A TX term passes through the channel and turns with the TX's LO; an RX term does
neither. Where the channel is a plain cable and the LOs agree, the two look the same, and the fit
says so.
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.polynomial import legendre

from mimo_cfo.receiver.diagnosis.fit.known import KnownFrame
from mimo_cfo.receiver.diagnosis.fit.maths import TINY, fft, phasors, power
from mimo_cfo.receiver.diagnosis.fit.search import End, Searched

Terms = dict[str, np.ndarray]
"""For each kind of distortion, the `(antenna, term, size)` spectra of its terms."""

_KNEES = (0.6, 1.3, 2.0)
"""Times the rms level. An amplifier's curve is modelled as straight pieces that bend here."""
_IMAGE_DEGREE = 3
"""Of the polynomial that a strong image follows across the band. A very late Q needs this."""
_BAND_EDGE = 7 / 16
_LAG_CYCLES = 0.25
"""The frequency at which the image's slope is read as a delay between I and Q."""
_RIDGE = 1e-4
_MOST_ALIKE = 0.9
"""A TX term cannot be told from the RX terms once they explain this share of it."""


@dataclass(frozen=True)
class Estimates:
    """One complex value per antenna, and its variance: infinite where nothing is known."""

    values: np.ndarray
    variances: np.ndarray
    phased: bool
    """False where an LO is not where the samples have their centre: only the size is known."""


@dataclass(frozen=True)
class Distortion:
    signals: dict[tuple[End, str], np.ndarray]
    """What each end's each kind adds to the samples, `(n_rx, size)`."""
    images: dict[End, Estimates]
    """The coefficient a in x + a conj(x), as its mean over the band."""
    q_lags: dict[End, np.ndarray]
    """Samples by which each antenna's Q is later than its I."""
    leakage: Estimates
    """Over the antenna's rms level."""
    alike: frozenset[str]
    """The kinds in which the two ends cannot be told apart."""

    def of(self, *kinds: str, end: End | None = None) -> np.ndarray:
        """`(n_rx, size)`: what these kinds add, at one end or at both."""
        added = np.zeros_like(self.signals["rx", "carrier"])
        for (where, kind), signal in self.signals.items():
            if kind in kinds and end in (None, where):
                added += signal
        return added

    def end_of(self, *kinds: str) -> End | None:
        """The end that adds over four fifths of these kinds, if that can be told."""
        own = sum(power(self.of(kind)).sum() for kind in kinds if kind not in self.alike)
        at_tx, at_rx = (power(self.of(*kinds, end=end)).sum() for end in ("tx", "rx"))
        if own < (at_tx + at_rx) / 2 or max(at_tx, at_rx) <= 4 * min(at_tx, at_rx):
            return None
        return "tx" if at_tx > at_rx else "rx"


class DistortionFit:
    """`tx_turns` is each TX antenna's own rotation, if they differ. `injected_cycles` is how far
    the frame was turned before it reached the TX's mixer, per sample."""

    def __init__(
        self,
        known: KnownFrame,
        tx_turns: np.ndarray | None,
        injected_cycles: float,
        searched: Searched,
    ) -> None:
        self._known, self._searched = known, searched
        self._centred = searched.image_cycles is None
        self._injected = bool(injected_cycles)
        if tx_turns is None and not injected_cycles and not searched:
            self._tx = _usual_tx_terms(known)
        else:
            lo = phasors(-2 * np.pi * injected_cycles * np.arange(known.size))
            self._tx = _terms(known, "tx", known.samples, lo, searched, tx_turns)

    def fit(
        self, error: np.ndarray, signal: np.ndarray, responses: np.ndarray, rx_turns: np.ndarray
    ) -> Distortion:
        """Explain the `(n_rx, size)` error that is left beside the undistorted `signal`.

        `responses` `(n_rx, n_tx, size)` is the channel, and `rx_turns` the rotation that was
        applied to each RX antenna's samples.
        """
        known = self._known
        terms: dict[End, Terms] = {
            "tx": self._tx,
            "rx": _terms(known, "rx", signal, rx_turns, self._searched),
        }
        values, variances, alike = _solve(known, terms["tx"], terms["rx"], responses, error)
        signals = {}
        for (end, kind), factors in values.items():
            added = (factors[..., None].astype(np.complex64) * terms[end][kind]).sum(axis=1)
            added = (responses * added).sum(axis=1) if end == "tx" else added
            signals[end, kind] = np.fft.ifft(added)

        def estimates(end: End, kind: str, phased: bool, level: float = 1.0) -> Estimates:
            spread = variances[end, kind][:, 0] + (np.inf if kind in alike else 0.0)
            return Estimates(values[end, kind][:, 0] / level**0.5, spread / level, phased)

        level = float(power(known.samples[:, known.frame]).mean())
        images: dict[End, Estimates] = {
            "tx": estimates("tx", "image", self._centred and not self._injected),
            "rx": estimates("rx", "image", self._centred),
        }
        lags = {end: _q_lags(values[end, "image"]) * images[end].phased for end in terms}
        leakage = estimates("tx", "carrier", not self._injected, level)
        return Distortion(signals, images, lags, leakage, alike)


_Coefficients = dict[tuple[End, str], np.ndarray]


def _solve(
    known: KnownFrame, tx: Terms, rx: Terms, responses: np.ndarray, error: np.ndarray
) -> tuple[_Coefficients, _Coefficients, frozenset[str]]:
    """Each `(antenna, term)` coefficient, its variance, and the kinds whose ends look alike."""
    index: _Coefficients = {}
    count = 0
    ends: dict[End, Terms] = {"tx": tx, "rx": rx}
    for end, terms in ends.items():
        for kind, spectra in terms.items():
            antennas, each, _ = spectra.shape
            index[end, kind] = count + np.arange(antennas * each).reshape(antennas, each)
            count += antennas * each
    shared = np.concatenate([index["tx", kind].ravel() for kind in tx])
    gram, moments = np.zeros((count, count), complex), np.zeros(count, complex)
    errors = fft(error) * known.in_band
    per_rx = sum(each.shape[1] for each in rx.values())
    rows = np.empty((shared.size + per_rx, known.size), np.complex64)
    for antenna, response in enumerate(responses * known.in_band):
        for kind, each in tx.items():
            first, last = index["tx", kind].flat[[0, -1]]
            np.multiply(each, response[:, None], out=rows[first : last + 1].reshape(each.shape))
        rows[shared.size :] = np.vstack([each[antenna] for each in rx.values()]) * known.in_band
        noise = float(power(errors[antenna]).mean()) + 1e-9 * known.size
        own = np.concatenate([shared, *(index["rx", kind][antenna] for kind in rx)])
        conjugates = rows.conj()
        gram[np.ix_(own, own)] += conjugates @ rows.T / noise
        moments[own] += conjugates @ errors[antenna] / noise
    sizes = np.sqrt(gram.diagonal().real) + 1e-6
    likeness = gram / np.outer(sizes, sizes)
    inverse = np.linalg.inv(likeness + _RIDGE * np.eye(count))
    values, variances = inverse @ (moments / sizes) / sizes, inverse.diagonal().real / sizes**2

    def is_alike(kind: str) -> bool:
        overlap = power(likeness[np.ix_(index["tx", kind][:, 0], index["rx", kind][:, 0])])
        return bool(max(overlap.sum(axis=0).max(), overlap.sum(axis=1).max()) > _MOST_ALIKE)

    return (
        {key: values[places] for key, places in index.items()},
        {key: variances[places] for key, places in index.items()},
        frozenset(filter(is_alike, tx.keys() & rx.keys())),
    )


def _terms(
    known: KnownFrame,
    end: End,
    signal: np.ndarray,
    lo: np.ndarray,
    searched: Searched,
    turns: np.ndarray | None = None,
) -> Terms:
    """The terms of one end's `(antenna, size)` signal. `lo` is that end's carrier as seen from
    the signal, and `turns` a rotation that follows the distortion."""
    times = 2 * np.pi * np.arange(known.size)
    mirror = lo**2 if searched.image_cycles is None else phasors(searched.image_cycles * times)
    waves = {
        "image": [signal.conj() * mirror],
        "carrier": [np.broadcast_to(lo, signal.shape)],
        "compression": bends(known, signal),
    }
    if end == "tx":  # A real amplifier bends the signal between the samples too.
        half_sample = phasors(np.pi * np.fft.fftfreq(known.size))
        between = bends(known, np.fft.ifft(fft(signal) * half_sample))
        waves["compression"] += [np.fft.ifft(fft(each) * half_sample.conj()) for each in between]
    else:
        waves["second_order"] = [detected(signal, lo)]
    for kind, cycles in searched.sidebands.items():
        waves[kind] = [signal * phasors(sign * cycles * times) for sign in (1, -1)]
    if end in searched.wraps:
        waves["wrap"] = [_without_gain(searched.wraps[end], signal)]
    stacks = {kind: np.stack(each, axis=1) for kind, each in waves.items()}
    terms = {k: fft(each if turns is None else each * turns[:, None]) for k, each in stacks.items()}
    shapes = image_shapes(known.size)[: None if searched.curved_image else 2]
    return terms | {"image": terms["image"] * shapes}


@lru_cache(maxsize=2)
def _usual_tx_terms(known: KnownFrame) -> Terms:
    return _terms(known, "tx", known.samples, np.ones(known.size, np.complex64), Searched())


@lru_cache(maxsize=2)
def image_shapes(size: int) -> np.ndarray:
    """`(term, size)` Legendre polynomials over the band."""
    place = np.clip(np.fft.fftfreq(size) / _BAND_EDGE, -1, 1)
    return legendre.legvander(place, _IMAGE_DEGREE).T.astype(np.float32)


def bends(known: KnownFrame, signal: np.ndarray) -> list[np.ndarray]:
    """The part of the signal above each knee."""
    powers = power(signal)
    envelope = np.sqrt(powers / (powers[:, known.frame].mean(axis=1, keepdims=True) + TINY))
    parts = [signal * (1 - knee / np.maximum(envelope, knee)) for knee in _KNEES]
    return [_without_gain(part, signal) for part in parts]


def detected(signal: np.ndarray, lo: np.ndarray) -> np.ndarray:
    """Second-order distortion: an overdriven mixer puts the signal's envelope at its own DC."""
    return power(signal) * lo


def _without_gain(term: np.ndarray, signal: np.ndarray) -> np.ndarray:
    """A term less what a plain gain would give, which the paths have already."""
    along = (term * signal.conj()).sum(axis=1, keepdims=True)
    return term - signal * (along / (power(signal).sum(axis=1, keepdims=True) + TINY))


def _q_lags(images: np.ndarray) -> np.ndarray:
    """From `(antenna, term)` coefficients. A lag of d samples gives the image j tan(pi f d)."""
    above, below = legendre.legval(np.array([1, -1]) * _LAG_CYCLES / _BAND_EDGE, images.T).T
    return np.arctan((above - below).imag / 2) / (np.pi * _LAG_CYCLES)
