"""The simulated link, on an array."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from mimo_cfo.api.arguments import Quantity, carrier, optional, positive, whole, whole_capture
from mimo_cfo.common.errors import InputError
from mimo_cfo.common.tuning import Tuning
from mimo_cfo.hw_profiles.parser import validate
from mimo_cfo.radio.simulated.link import SimulatedLink


def simulate_link(
    samples: ArrayLike,
    sample_rate_hz: Quantity,
    *,
    n_rx: int | None = None,
    frequency_hz: Quantity | None = None,
    **settings: Any,
) -> np.ndarray:
    """Send `(n_tx, n)` samples through the simulated link, and return `(n_rx, m)` complex64.

    `settings` are the keys of docs/simulator.md, such as `channel="paper"`, `cfo_hz` and `snr_db`.
    With none, the link is a perfect cable. `n_rx` is `n_tx` unless given. Relative levels refer to
    the mean power of the samples that are not silent. Delays and echoes make `m` exceed `n`.
    """
    sent = np.atleast_2d(whole_capture(samples)).astype(np.complex64)
    powers = np.mean(np.abs(sent) ** 2, axis=0, dtype=float)
    if not (powers.any() and np.isfinite(powers).all()):
        raise InputError("The samples must be finite and not all 0, since levels refer to them.")
    checked = validate({"name": "link", "link": settings}, "simulate_link").link
    assert checked is not None
    link = SimulatedLink(
        [sent],
        checked,
        n_tx=len(sent),
        n_rx=len(sent) if n_rx is None else whole("n_rx", n_rx),
        sample_rate_hz=positive("sample_rate_hz", sample_rate_hz),
        tuning=Tuning(optional(carrier, "frequency_hz", frequency_hz)),
        antenna_power=float(powers[powers > 0].mean()),
    )
    return np.hstack([block.samples for block in iter(link.read, None)])
