"""Find a radio's filter in the fitted paths: one that cuts the band's edges, or a notch at DC.

A fade can lie anywhere, and differs from link to link. A filter is on every link. It takes both
edges down and keeps them there, or it has its null exactly on a mixer's frequency.
"""

from dataclasses import dataclass

import numpy as np

from mimo_cfo.receiver.diagnosis.fit.maths import TINY, phasors, power
from mimo_cfo.receiver.diagnosis.fit.model import LinkModel

_MIDDLE = 0.12
"""Cycles per sample. The band within this of its centre gives the level that is passed."""
_CUT = 10**-1.8
"""Both edges are down to this. A sound radio's droop, with a fade on top, seldom is."""
_NOTCH_REACH = 0.03
"""Cycles per sample. Ordinary paths change little within this of DC."""
_NOTCH_DEPTH = 0.15


@dataclass(frozen=True)
class RadioFilter:
    """Widths are between the half-power points, in cycles per sample."""

    passed: np.ndarray
    """`(band,)` share of the power that gets through; all 1 with no filter."""
    width: float | None
    """Of a filter that cuts the edges."""
    notch_width: float | None


def find_filter(model: LinkModel) -> RadioFilter:
    known, size = model.known, model.known.waveform.fft_size
    cycles = known.band / size
    gains = power(model.paths.response(model.taps[0], size)[..., known.band]).sum(axis=(0, 1))
    passed, width, notch_width = np.ones(cycles.size), None, None

    # From each edge inwards, the most that has got through so far.
    skirts = np.minimum(np.maximum.accumulate(gains), np.maximum.accumulate(gains[::-1])[::-1])
    skirts = np.minimum(1, skirts / (np.median(gains[np.abs(cycles) < _MIDDLE]) + TINY))
    edge = max(1, cycles.size // 50)
    if max(skirts[edge], skirts[-edge]) < _CUT:
        passed, width = skirts, float(np.sum(skirts > 0.5)) / size

    for dc in model.mixer_cycles:
        near = np.abs(cycles - dc) < _NOTCH_REACH
        null = power(model.taps[0] @ phasors(-2 * np.pi * dc * model.paths.delays)).sum()
        if near.any() and null < _NOTCH_DEPTH * (level := gains[near][[0, -1]].min()):
            notch = np.where(near, np.minimum(1, gains / level), 1)
            passed, notch_width = passed * notch, max(1, int(np.sum(notch < 0.5))) / size
            break
    return RadioFilter(np.maximum(passed, 1e-9).astype(np.float32), width, notch_width)
