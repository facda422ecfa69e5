"""Find a radio's filter in the fitted paths: one that cuts the band's edges, or a notch at DC.

A fade can lie anywhere, and differs from link to link. A filter is on every link. It takes both
edges down and keeps them there, or it has a sharp null exactly on a mixer's frequency.
"""

from dataclasses import dataclass

import numpy as np

from mimo_cfo.receiver.diagnosis.fit.maths import TINY, power
from mimo_cfo.receiver.diagnosis.fit.model import LinkModel

_MIDDLE = 0.12
"""Cycles per sample. The band within this of its centre gives the level that is passed."""
_CUT = 10**-1.8
"""Both edges are down to this. A sound radio's droop, with a fade on top, seldom is."""
_NOTCH_REACH = 0.03
"""Cycles per sample. Within this of DC, ordinary paths follow a polynomial of `_PATH_DEGREE`."""
_PATH_DEGREE = 5
_NOTCH_CORNERS = np.geomspace(3e-4, 0.012, 24)
"""Those that are tried. A narrower notch rings for longer than the paths reach."""
_SMOOTH = 1e-3
"""Of the power near DC. A polynomial that misses less leaves no room for a notch."""
_NOTCH_BINS = 2048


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

    fine = model.paths.response(model.taps[0], _NOTCH_BINS).reshape(-1, _NOTCH_BINS)
    for dc in model.mixer_cycles:
        if corner := _notch_corner(fine, dc):
            passed, notch_width = passed * power(_high_pass(cycles - dc, corner)), 2 * corner
            break
    return RadioFilter(np.maximum(passed, 1e-9).astype(np.float32), width, notch_width)


def _high_pass(cycles: np.ndarray, corner: float) -> np.ndarray:
    return 1j * cycles / (corner + 1j * cycles)


def _notch_corner(responses: np.ndarray, dc: float) -> float | None:
    """Of a DC blocker that explains most of how `(link, bin)` responses bend around `dc`."""
    cycles = np.fft.fftfreq(responses.shape[1]) - dc
    near = np.abs(cycles) < _NOTCH_REACH
    smooth, seen = np.vander(cycles[near] / _NOTCH_REACH, _PATH_DEGREE + 1), responses[:, near].T

    def missed(shapes: np.ndarray) -> float:
        return float(power(seen - shapes @ np.linalg.lstsq(shapes, seen)[0]).sum())

    if (plain := missed(smooth)) <= _SMOOTH * power(seen).sum():
        return None
    misses = [missed(smooth * _high_pass(cycles[near], c)[:, None]) for c in _NOTCH_CORNERS]
    return float(_NOTCH_CORNERS[np.argmin(misses)]) if min(misses) < plain / 3 else None
