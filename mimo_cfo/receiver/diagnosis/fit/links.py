"""Describe each fitted link by a few numbers: its power, delay, frequency and change."""

from dataclasses import dataclass

import numpy as np

from mimo_cfo.receiver.diagnosis.fit.align import ONSET
from mimo_cfo.receiver.diagnosis.fit.maths import TINY, phasors, power
from mimo_cfo.receiver.diagnosis.fit.model import LinkModel
from mimo_cfo.results.record import FrameResult

_CHANGE_NOISE = 6.0
"""A fitted change of one tap carries its own noise, up to this many times when seen from an end."""
_LEAST_UNSCALED = 0.02


@dataclass(frozen=True)
class LinkFit:
    """Each array is `(n_rx, n_tx)`."""

    powers: np.ndarray
    """Received power, with full scale 1."""
    onsets: np.ndarray
    """Delay of the first path, in samples."""
    spreads: np.ndarray
    """Rms delay spread, in samples."""
    cfos_hz: np.ndarray
    change: float
    """How far the links move from the reference symbol's, over their power."""
    reshaping: float
    """The part of that change which no turn of each link's phase explains."""
    unscaled: float
    """The part which no change of each link's gain explains."""
    chance_change: float
    """What noise in the fit could add to any of these."""

    @property
    def moves(self) -> bool:
        """Whether the change is motion, which also turns and reshapes the links."""
        return self.unscaled > _LEAST_UNSCALED * self.change + self.chance_change


def delay_profile(model: LinkModel) -> np.ndarray:
    """`(n_rx, n_tx, delay)` power. The band is tapered, so that a path has no long tails."""
    size = 2 * model.paths.delays.size
    place = np.clip(np.fft.fftfreq(size) / (7 / 16), -1, 1)
    taper = np.cos(np.pi / 2 * place) ** 2
    response = model.paths.response(model.taps[0], size)
    profile = power(np.fft.ifft(response * taper)[..., model.paths.delays])
    gains = power(response[..., taper > 1e-9]).mean(axis=-1, keepdims=True)
    return profile * gains / (profile.sum(axis=-1, keepdims=True) + TINY)


def _without_drift(responses: np.ndarray, band: np.ndarray) -> np.ndarray:
    """`(symbol, n_rx, n_tx, band)` responses, less the delay that all links gain together.

    That delay is the error of the receiver's clock estimate, and no change of the channel.
    """
    products, half = responses * responses[0].conj(), band.size // 2
    tilts = np.sum(products[..., half : 2 * half] * products[..., :half].conj(), axis=(1, 2, 3))
    return responses * phasors(-np.angle(tilts)[:, None, None, None] * band / half)


def describe_links(model: LinkModel, profile: np.ndarray, result: FrameResult) -> LinkFit:
    known, delays = model.known, model.paths.delays
    gains = profile.sum(axis=-1)
    shares = profile / (gains[..., None] + TINY)
    spreads = np.sqrt(np.maximum(shares @ delays**2.0 - (shares @ delays) ** 2, 0))
    onsets = delays[(profile >= ONSET * profile.max(axis=-1, keepdims=True)).argmax(axis=-1)]

    middles = known.symbol_middles
    in_band = known.band % known.waveform.fft_size
    responses = model.paths.response(model.taps_at(middles), known.waveform.fft_size)[..., in_band]
    responses = _without_drift(responses, known.band)
    energies = power(responses).sum(axis=-1, dtype=float)
    overlaps = np.sum(responses * responses[0].conj(), axis=-1, dtype=complex)
    both, total = (energies + energies[0]).sum(), energies.sum() + TINY
    own = (
        2
        * np.pi
        * (model.rx_cycles[:, None] + model.tx_cycles)
        * (middles - middles[0])[:, None, None]
    )
    angles = np.unwrap(np.angle(overlaps * np.exp(-1j * own)), axis=0) + own
    angles += np.interp(middles, np.arange(known.size), model.phase_rad)[:, None, None]
    slopes = np.polyfit(middles, angles.reshape(len(middles), -1), 1)[0].reshape(gains.shape)
    sent = float(power(known.samples[:, known.frame]).mean())
    common = np.exp(-1j * np.angle(overlaps.sum(axis=(1, 2), keepdims=True)))
    scaled = (overlaps * common).real ** 2 / (energies[0] + TINY)
    fitted = (len(model.taps) - 1) * model.paths.chosen.sum()
    return LinkFit(
        powers=gains * sent * model.aligned.scale,
        onsets=onsets + model.aligned.lags[:, None],
        spreads=spreads,
        cfos_hz=result.cfo_hz + slopes / (2 * np.pi) * result.sample_rate_hz,
        change=max(0.0, float(both - 2 * np.abs(overlaps.sum(axis=(1, 2))).sum()) / total),
        reshaping=max(0.0, float(both - 2 * np.abs(overlaps).sum()) / total),
        unscaled=max(0.0, float(1 - scaled.sum() / total)),
        chance_change=_CHANGE_NOISE
        * fitted
        * model.left
        / (model.paths.energy * float(gains.sum()) + TINY),
    )
