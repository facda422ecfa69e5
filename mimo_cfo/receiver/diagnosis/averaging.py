"""Make one error budget of the frames that were examined."""

from collections.abc import Sequence

import numpy as np

from mimo_cfo.receiver.diagnosis.budget import PART_NAMES, ErrorBudget, IqError, StreamBudget
from mimo_cfo.receiver.diagnosis.evidence import Evidence, Fit
from mimo_cfo.receiver.diagnosis.fit.distortion import Distortion, Estimates
from mimo_cfo.receiver.diagnosis.rules.claim import decibels

_SMALLEST_PART = 0.005
"""Of the EVM. The fits take up about this much of the other parts."""
_SURE = 9.0
"""A value is reported once its power is this many times its variance: noise does so 1 in 8,000."""
_CLEAR, _STEADY = 30.0, 0.95
"""Values this far above their variance keep over this share of their size in a mean."""


def average_budget(sample: Sequence[tuple[Evidence, float]]) -> ErrorBudget | None:
    """Each frame counts for as many as it stands for. None if no frame could be fitted."""
    fits = [one.fit for one, _ in sample if one.fit]
    counts = np.array([count for one, count in sample if one.fit])
    if not fits:
        return None
    streams = []
    for tx, evms in enumerate(np.transpose([fit.evm for fit in fits])):
        if (heard := np.isfinite(evms)).any():
            weights = counts[heard] / counts[heard].sum()
            evm = float(evms[heard] @ weights)
            parts = {
                n: np.array([f.parts[n][tx] for f in fits])[heard] @ weights for n in PART_NAMES
            }
            # Bursts can dwarf everything else, which is still well measured between them.
            floor = _SMALLEST_PART * (evm - parts["interference"])
            parts_db = {name: _db(part) if part > floor else None for name, part in parts.items()}
            streams.append(StreamBudget(tx, _db(evm), parts_db))
    if not streams:
        return None
    return ErrorBudget(len(fits), tuple(streams), *average_flaws(fits))


def average_flaws(
    fits: Sequence[Fit | Distortion],
) -> tuple[tuple[IqError | None, ...], tuple[IqError | None, ...], tuple[float | None, ...]]:
    """The budget's `tx_iq`, `rx_iq` and `tx_leakage_dbc`."""
    return (
        _iq_errors([fit.images["tx"] for fit in fits]),
        _iq_errors([fit.images["rx"] for fit in fits]),
        tuple(
            None if value is None else _db(abs(value) ** 2)
            for value in _combined([fit.leakage for fit in fits])
        ),
    )


def _db(power_ratio: float) -> float:
    return round(decibels(power_ratio), 2)


def _iq_errors(images: list[Estimates]) -> tuple[IqError | None, ...]:
    phased = _keeps_phase(images)
    return tuple(IqError.of_image(one, phased) if one else None for one in _combined(images))


def _keeps_phase(frames: list[Estimates]) -> bool:
    """An LO that is a few hertz off its carrier, as a USRP's is, turns its image between frames."""
    values = np.array([frame.values for frame in frames])
    clear = (np.abs(values) ** 2 > _CLEAR * np.array([f.variances for f in frames])).all(axis=0)
    turning = np.abs(values.sum(axis=0)) < _STEADY * np.abs(values).sum(axis=0)
    return all(frame.phased for frame in frames) and not (clear & turning).any()


def _combined(frames: list[Estimates]) -> list[complex | None]:
    """Each antenna's mean over the frames, or None where it does not stand above its noise."""
    values, variances = (
        np.array([f.values for f in frames]),
        np.array([f.variances for f in frames]),
    )
    if not _keeps_phase(frames):
        values = np.sqrt(np.maximum(np.abs(values) ** 2 - variances, 0))
    weights = 1 / variances
    sums = (values * weights).sum(axis=0)
    return [
        complex(total / weight) if abs(total) ** 2 > _SURE * weight else None
        for total, weight in zip(sums, weights.sum(axis=0), strict=True)
    ]
