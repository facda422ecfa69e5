"""How steady a frequency offset is: its mean, drift, Allan deviation and phase noise."""

from dataclasses import dataclass

import numpy as np

from mimo_cfo.results.stability.accumulator import Figures, Stability

__all__ = ["Figures", "Stability"]

_MIN_FILL = 0.5


@dataclass(frozen=True)
class AllanDeviation:
    """One entry per averaging time, ascending. Empty when there are too few frames."""

    tau_s: np.ndarray
    deviation_hz: np.ndarray
    """Divide by the carrier for the usual fractional figure."""


def drift_hz_per_s(time_s: np.ndarray, cfo_hz: np.ndarray) -> float | None:
    """The least-squares slope of the offset; None with fewer than two distinct times."""
    t, y = _usable(time_s, cfo_hz)
    if len(t) < 2:
        return None
    t = t - t.mean()
    return float(np.sum(t * y) / np.sum(t * t))


def allan_deviation(time_s: np.ndarray, cfo_hz: np.ndarray) -> AllanDeviation:
    """The overlapping Allan deviation at 1, 2, 4... times the usual spacing of `time_s`.

    sigma^2(tau) is half the mean square difference between the offset's averages over two
    adjoining windows of length tau, with a pair of windows starting at every frame. Drift is left
    in. Averaging times end at a third of the record.

    Nothing is interpolated into gaps or NaNs. A window counts if it holds at least half its
    frames, so losing a share p of the frames raises white noise by about 1 / sqrt(1 - p).
    """
    t, y = _usable(time_s, cfo_hz)
    taus, deviations = [], []
    if len(t) >= 3:
        spacing_s = float(np.quantile(np.diff(t), 0.5, method="lower"))
        sums = np.concatenate(([0.0], np.cumsum(y)))
        # Window edges fall midway between frames, so that timing jitter moves none across.
        edges = t - spacing_s / 2
        span_s = t[-1] - t[0] + 1.5 * spacing_s
        frames = 1
        while 3 * frames * spacing_s <= span_s and frames <= len(t):
            tau_s = frames * spacing_s
            first = np.flatnonzero(t + 2 * tau_s <= t[0] + span_s)
            middle = np.searchsorted(t, edges[first] + tau_s)
            last = np.searchsorted(t, edges[first] + 2 * tau_s)
            filled = np.minimum(middle - first, last - middle) >= _MIN_FILL * frames
            if filled.any():
                first, middle, last = first[filled], middle[filled], last[filled]
                before = (sums[middle] - sums[first]) / (middle - first)
                after = (sums[last] - sums[middle]) / (last - middle)
                taus.append(tau_s)
                deviations.append(np.sqrt(np.mean((after - before) ** 2) / 2))
            frames *= 2
    return AllanDeviation(np.array(taus), np.array(deviations))


def _usable(time_s: np.ndarray, cfo_hz: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The finite points, one per time and in order, with the mean offset removed."""
    t, y = np.asarray(time_s, float), np.asarray(cfo_hz, float)
    finite = np.isfinite(t) & np.isfinite(y)
    t, order = np.unique(t[finite], return_index=True)
    y = y[finite][order]
    return t, y - y.mean() if len(y) else y
