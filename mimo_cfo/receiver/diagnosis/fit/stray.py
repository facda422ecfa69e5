"""Find an antenna that seems silent only because it is later, or earlier, than the fits reach."""

from typing import NamedTuple

import numpy as np

from mimo_cfo.receiver.diagnosis.fit.maths import TINY, fft, power
from mimo_cfo.receiver.diagnosis.fit.model import LinkModel

_SILENT = 0.03
"""Of the strongest antenna's fitted power. The frame's own repetitions can fake a little."""
_CERTAIN = 100.0
"""A path stands this many times above the correlation's mean, where noise reaches 15."""


class Stray(NamedTuple):
    """The antennas that the fit found silent, of which at least one is given."""

    rx: int | None
    tx: int | None
    lag_samples: int
    """Against the others. Negative is early."""


def find_stray(model: LinkModel, powers: np.ndarray) -> Stray | None:
    """`powers` is what the model found of each link, `(n_rx, n_tx)`."""
    known = model.known
    deaf, mute = (each < _SILENT * each.max() for each in (powers.sum(axis=1), powers.sum(axis=0)))
    if not (deaf.any() or mute.any()):
        return None
    size, payload = 2 * known.size, known.samples.copy()
    payload[:, known.training] = 0
    residual, sent = fft(model.residual, size), fft(payload, size).conj()
    best, stray = _CERTAIN, None
    for rx, tx in np.argwhere(deaf[:, None] | mute).tolist():
        match = power(np.fft.ifft(residual[rx] * sent[tx]))
        lag = (int(match.argmax()) + known.size) % size - known.size
        rise = float(match.max() / (match.mean() + TINY))
        if rise > best and abs(lag) > model.paths.delays[-1]:
            best, stray = rise, Stray(rx if deaf[rx] else None, tx if mute[tx] else None, lag)
    return stray
