"""Share a value that was measured on each link, a delay or a frequency, between the two ends."""

from dataclasses import dataclass
from typing import Literal

import numpy as np


@dataclass(frozen=True)
class AntennaOffsets:
    """How the antennas of one end differ."""

    end: Literal["RX", "TX"]
    values: dict[int, float]
    """By antenna, for those that have a link."""
    partners: dict[int, int] | None = None
    """Given where the TX end would explain the links just as well: the TX that feeds each RX."""


def split_between_ends(values: np.ndarray, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The smallest `rx` and `tx` for which rx[:, None] + tx best fits `(n_rx, n_tx)` values."""
    n_rx, n_tx = values.shape
    design = np.hstack([np.repeat(np.eye(n_rx), n_tx, axis=0), np.tile(np.eye(n_tx), (n_rx, 1))])
    roots = np.sqrt(weights.ravel() / weights.max()).astype(float)
    solution = np.linalg.lstsq(design * roots[:, None], values.ravel() * roots, rcond=1e-6)[0]
    return solution[:n_rx], solution[n_rx:]


def antenna_offsets(
    values: np.ndarray, weights: np.ndarray, tolerance: float
) -> list[AntennaOffsets]:
    """The ends whose antennas differ by more than `tolerance`. A weight of 0 leaves a link out."""
    used = weights > 0
    if not used.any() or np.ptp(values[used]) <= tolerance:
        return []
    values = np.where(used, values, 0)
    slack = max(tolerance, float(np.ptp(values[used])) / 10) / 2

    def means(axis: int) -> np.ndarray:
        total = weights.sum(axis=axis, keepdims=True)
        return (values * weights).sum(axis=axis, keepdims=True) / np.where(total > 0, total, 1)

    def listed(offsets: np.ndarray, axis: int) -> dict[int, float]:
        return {int(i): float(offsets.flat[i]) for i in np.flatnonzero(used.any(axis=axis))}

    def explains(model: np.ndarray) -> bool:
        return bool(np.average((values - model) ** 2, weights=weights) <= slack**2)

    if explains(means(1)):
        feeders = {rx: int(weights[rx].argmax()) for rx in listed(means(1), 1)}
        found = [AntennaOffsets("RX", listed(means(1), 1), feeders if explains(means(0)) else None)]
    elif explains(means(0)):
        found = [AntennaOffsets("TX", listed(means(0), 0))]
    else:
        rx, tx = split_between_ends(values, weights)
        if not explains(rx[:, None] + tx):
            return []
        found = [
            AntennaOffsets("RX", listed(rx + tx[used.any(axis=0)].mean(), 1)),
            AntennaOffsets("TX", listed(tx + rx[used.any(axis=1)].mean(), 0)),
        ]
    return [end for end in found if np.ptp(list(end.values.values())) > tolerance]
