"""Describe what else is on the air: bursts, a steady signal, a second sender of our frames."""

from dataclasses import dataclass

import numpy as np

from mimo_cfo.receiver.diagnosis.fit.background import Background
from mimo_cfo.receiver.diagnosis.fit.maths import TINY, power
from mimo_cfo.receiver.diagnosis.fit.model import LinkModel
from mimo_cfo.receiver.diagnosis.fit.other_sender import find_other_sender
from mimo_cfo.results.record import FrameResult

_SENDER_SEARCH = 10**-2.3
"""Of the signal's power: a steady residual below this is not searched for a second sender."""
_SWELL = 15.0
"""A steady signal with a narrow band swells to this many times its quiet level at times."""
_FEWEST_HIT = 0.002
"""Of a frame's samples. Less is the edge of a burst that lies outside it."""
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
    calm_residual: float
    """The power that the model leaves outside bursts, on the model's own scale."""


def describe_foreign(
    model: LinkModel, background: Background, result: FrameResult, clipping: bool
) -> Foreign:
    known, rate_hz = model.known, result.sample_rate_hz
    level = float(power(model.linear[:, known.frame]).mean()) + TINY
    residual = known.filtered(model.residual)
    excess, hit = power(residual[:, known.frame]).mean(axis=0), model.hit[known.frame]
    bursts = bool(hit.mean() > _FEWEST_HIT)
    if bursts and clipping:  # Clipped peaks come in clusters, but stay below the signal.
        bursts = bool(excess[hit].mean() > level)
    loudest = float(excess[hit].mean() if bursts else excess.mean())
    suspect = bursts or loudest > _SENDER_SEARCH * level
    sender = find_other_sender(known, residual) if suspect else None

    steady = background.foreign.mean(axis=0)
    steady_level = float(steady.sum()) / known.waveform.fft_size / level
    centre = float(np.average(known.band, weights=steady**2 + TINY)) / known.waveform.fft_size
    burst_share = float(hit.mean()) * bursts
    burst_level = max(0.0, loudest - float(background.noise.mean())) / level * bursts
    if burst_level < _SWELL * steady_level:
        steady_level += burst_share * max(0.0, burst_level - steady_level)
        burst_share = burst_level = 0.0
    return Foreign(
        burst_share=burst_share,
        burst_level=burst_level,
        steady_level=steady_level,
        steady_offset_hz=centre * rate_hz,
        steady_band_share=float(np.mean(np.sort(steady)[::-1].cumsum() < _OCCUPIED * steady.sum())),
        sender_cfo_hz=None if sender is None else result.cfo_hz + sender * rate_hz,
        sender_level=loudest / level,
        calm_residual=float(excess.mean() if hit.all() else excess[~hit].mean()),
    )
