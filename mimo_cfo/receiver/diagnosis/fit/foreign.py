"""Describe what else is on the air: bursts, a steady signal, a second sender of our frames."""

from dataclasses import dataclass

import numpy as np

from mimo_cfo.receiver.diagnosis.fit.background import Background
from mimo_cfo.receiver.diagnosis.fit.maths import TINY, power
from mimo_cfo.receiver.diagnosis.fit.model import LinkModel
from mimo_cfo.receiver.diagnosis.fit.other_sender import find_other_sender
from mimo_cfo.results.record import FrameResult

_SENDER_SEARCH = 10**-2.8
"""Of the signal's power: a steady residual below this is not searched for a second sender."""
_BLOCK = 64
_SWELL = 15.0
"""A steady signal with a narrow band swells to this many times its quiet level at times."""
_FEWEST_HIT = 0.002
"""Of a frame's samples. Less is the edge of a burst that lies outside it."""
_TIED = 0.25
"""Bursts whose power correlates with our signal's by more than this are our own, distorted."""
_OURS = 0.25
"""Of the bursts' power. Another signal does not match our frame so well by chance."""
_OCCUPIED = 0.9
"""A steady signal's band is the subcarriers that hold this share of its power."""


@dataclass(frozen=True)
class Foreign:
    """Other signals. Levels are powers over that of our frame."""

    burst_share: float
    """Of the frame's time."""
    burst_level: float
    steady_level: float
    steady_offset_hz: float
    """Where the steady one is strongest, from our carrier."""
    steady_band_share: float
    sender_cfo_hz: float | None
    """Of a second sender of our own frame."""
    sender_level: float
    burst_marks: np.ndarray
    """Where in the frame the bursts lie, in coarse steps."""


def has_foreign_bursts(model: LinkModel) -> bool:
    """Whether there are bursts above the model's misfit that are not our own signal in disguise."""
    start, end = model.settled, model.known.frame.stop
    places = np.flatnonzero((model.hit & model.aligned.valid)[start:end]) + start
    if places.size < max(_BLOCK, _FEWEST_HIT * model.hit.size):
        return False
    blocks, residual = places[: places.size // _BLOCK * _BLOCK].reshape(-1, _BLOCK), model.residual
    errors, ours = (power(each)[:, blocks] for each in (residual, model.signal))
    if errors.mean() - model.left < max(model.misfit.mean(), model.left / 2):
        return False
    return not (_follows_peaks(errors, ours) or _is_our_frame(model, residual * model.hit))


def _follows_peaks(errors: np.ndarray, ours: np.ndarray) -> bool:
    """Whether `(n_rx, block, sample)` powers rise and fall together, as with clipping."""
    errors, ours = (each - each.mean(axis=-1, keepdims=True) for each in (errors, ours))
    spreads = np.sqrt((errors**2).sum(axis=-1, dtype=float) * (ours**2).sum(axis=-1))
    return bool((errors * ours).sum() > _TIED * spreads.sum())


def _is_our_frame(model: LinkModel, bursts: np.ndarray) -> bool:
    """Whether, symbol by symbol, much of the bursts is our frame at our own paths' delays."""
    known = model.known
    if len(known.spectra) < 2:
        return False
    received, sent = known.symbol_spectra(bursts, 0)[1:], known.spectra[1:]
    taps = power(np.fft.ifft(received[:, :, None] * sent[:, None].conj(), known.waveform.fft_size))
    near = taps[..., np.unique(model.strong_delays % known.waveform.fft_size)]
    excess = (near - taps.mean(axis=-1, keepdims=True)).sum()
    return bool(excess * len(sent[0]) > _OURS * taps.sum())


def describe_foreign(
    model: LinkModel, background: Background, result: FrameResult, bursts: bool
) -> Foreign:
    known, rate_hz = model.known, result.sample_rate_hz
    level = float(power(model.signal[:, known.frame]).mean()) + TINY
    residual = model.filtered(model.residual)
    excess, hit = power(residual[:, known.frame]).mean(axis=0), model.hit[known.frame]
    noise = float(background.noise.mean())
    loudest = float(excess[hit].mean() if bursts else excess.mean())
    suspect = bursts or loudest > _SENDER_SEARCH * level
    sender = find_other_sender(model, residual, noise) if suspect else None

    steady = background.foreign.mean(axis=0)
    steady_level = float(steady.sum()) / known.waveform.fft_size / level
    centre = float(np.average(known.band, weights=steady**2 + TINY)) / known.waveform.fft_size
    burst_share = float(hit.mean()) * bursts
    burst_level = max(0.0, loudest - noise) / level * bursts
    if burst_level < _SWELL * steady_level:
        steady_level += burst_share * max(0.0, burst_level - steady_level)
        burst_share = burst_level = 0.0
    return Foreign(
        burst_share=burst_share,
        burst_level=burst_level,
        steady_level=steady_level,
        steady_offset_hz=centre * rate_hz,
        steady_band_share=float(np.mean(np.sort(steady)[::-1].cumsum() < _OCCUPIED * steady.sum())),
        sender_cfo_hz=None if sender is None else result.cfo_hz + sender.cycles * rate_hz,
        sender_level=sender.level / level if sender else 0.0,
        burst_marks=hit[::_BLOCK].copy(),
    )
