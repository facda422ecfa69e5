"""Find the stretches of a frame in which something else is on the air."""

import numpy as np

from mimo_cfo.receiver.diagnosis.fit.known import KnownFrame
from mimo_cfo.receiver.diagnosis.fit.maths import TINY, power

_BLOCK = 64
_LOUD = 4.0
"""A block with this many times the power of the frame's quieter blocks is not our signal alone."""
_QUIET_QUANTILE = 0.1
_SCALES = ((1, 4.0), (8, 2.0))
"""Blocks averaged, and the rise over the quiet level that noise alone does not reach in as many."""
_FAINTEST = 10**-3.5
"""Of the signal's power. Weaker bursts do no harm, and the model's own misfit can be as large."""
_PEAK = 3.0
"""Samples with this many times the mean power are left out, since compression strikes there."""


def loud_samples(known: KnownFrame, samples: np.ndarray) -> np.ndarray:
    """`(size,)` bursts that are stronger than the frame, which can be seen without a model."""
    levels = _block_means(power(samples).sum(axis=0))
    inside = levels[known.frame.start // _BLOCK + 1 : known.frame.stop // _BLOCK]
    return _spread(levels > _LOUD * np.quantile(inside, 2 * _QUIET_QUANTILE), known.size)


def find_bursts(
    known: KnownFrame,
    residual: np.ndarray,
    linear: np.ndarray,
    valid: np.ndarray,
    misfit: np.ndarray,
) -> np.ndarray:
    """`(size,)` where the in-band residual rises above its own quiet level, on any RX antenna.

    Only its part along the signal is used, since phase noise comes and goes across the signal.
    A burst must also exceed `misfit`, the `(n_rx,)` power that the model's own errors can reach.
    """
    signal = power(linear)
    mean = signal[:, known.frame].mean(axis=1, keepdims=True)
    along = 2 * power(radial(residual, linear)) * (signal < _PEAK * mean + TINY)
    levels = _block_means(along)
    inside = np.zeros(levels.shape[1], bool)
    inside[known.frame.start // _BLOCK + 1 : known.frame.stop // _BLOCK] = True
    inside &= _block_means(valid.astype(np.float32)) == 1
    if not inside.any():
        return np.zeros(known.size, bool)
    # The quantile of a block's mean lies below the true level, so take the mean of all near it.
    low = np.quantile(levels[:, inside], _QUIET_QUANTILE, axis=1, keepdims=True)
    calm = inside & (levels <= 2 * low)
    quiet = (levels * calm).sum(axis=1, keepdims=True) / calm.sum(axis=1, keepdims=True)
    hit = np.zeros(levels.shape[1], bool)
    for count, rise in _SCALES:
        rest = np.where(hit, quiet, levels)
        smooth = np.array([np.convolve(row, np.ones(count) / count, "same") for row in rest])
        hit |= (smooth > rise * quiet + _FAINTEST * mean + misfit[:, None]).any(axis=0)
    return _spread(hit, known.size)


def radial(error: np.ndarray, signal: np.ndarray) -> np.ndarray:
    """The part of each error sample that points along the signal. The rest points across it."""
    direction = (signal + 1e-12) / np.abs(signal + 1e-12)
    return (error * direction.conj()).real * direction


def _block_means(values: np.ndarray) -> np.ndarray:
    whole = values.shape[-1] // _BLOCK * _BLOCK
    return values[..., :whole].reshape(*values.shape[:-1], -1, _BLOCK).mean(axis=-1)


def _spread(blocks: np.ndarray, size: int) -> np.ndarray:
    """Marks by sample. A burst's ends lie partly in the blocks beside it, so they widen by half."""
    halves = np.convolve(np.repeat(blocks, 2), np.ones(3), "same") > 0
    marks = np.repeat(halves, _BLOCK // 2)
    return np.pad(marks, (0, size - marks.size), mode="edge")
