"""Find an antenna that only seems silent: it is mirrored, or its delay is out of reach."""

from typing import NamedTuple

import numpy as np

from mimo_cfo.receiver.diagnosis.fit.maths import TINY, fft, phasors, power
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
    mirrored: bool = False
    """Its I and Q are swapped."""


def find_stray(model: LinkModel, powers: np.ndarray) -> Stray | None:
    """`powers` is what the model found of each link, `(n_rx, n_tx)`."""
    known = model.known
    deaf, mute = (each < _SILENT * each.max() for each in (powers.sum(axis=1), powers.sum(axis=0)))
    if not (deaf.any() or mute.any()):
        return None
    size, payload = 2 * known.size, known.samples.copy()
    payload[:, known.training] = 0
    residual, sent = model.residual, fft(payload, size).conj()
    # A mirror at the RX also turns the CFO round, and one at the TX does not.
    unturned = residual.conj() * phasors(4 * np.pi * model.mixer_cycles[0] * np.arange(known.size))
    views = {None: residual, "rx": unturned, "tx": residual.conj()}
    rises = {}
    for mirror, view in views.items():
        spectra = fft(view, size)
        for rx, tx in np.argwhere(deaf[:, None] | mute).tolist():
            match = power(np.fft.ifft(spectra[rx] * sent[tx]))
            lag = (int(match.argmax()) + known.size) % size - known.size
            if mirror or abs(lag) > model.paths.delays[-1]:
                rises[mirror, rx, tx, lag] = float(match.max() / (match.mean() + TINY))
    mirror, rx, tx, lag = best = max(rises, key=lambda key: rises[key])
    if rises[best] < _CERTAIN:
        return None
    # Where either mirror fits, the ends' LOs are too close to tell.
    ends = {key[0] for key in rises if key[1:3] == (rx, tx) and rises[key] > rises[best] / 2}
    at_rx, at_tx = deaf[rx] and ends != {"tx"}, mute[tx] and ends != {"rx"}
    if not (at_rx or at_tx):
        return None
    return Stray(rx if at_rx else None, tx if at_tx else None, lag, mirror is not None)
