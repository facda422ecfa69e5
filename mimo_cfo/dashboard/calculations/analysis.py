"""What the panels calculate from samples, a frame or the history. Plain arrays in and out."""

import numpy as np

from mimo_cfo.results.noise_per_frame import noise_and_bound_hz
from mimo_cfo.results.record import FrameDetail
from mimo_cfo.results.responses import decibels

_MIN_PAIRS = 30


def peaks(x: np.ndarray, y: np.ndarray, reach: float) -> np.ndarray:
    """Indices of the points that none within `reach` in x exceeds, the highest first."""
    order = np.argsort(x)
    x, y = x[order], y[order]
    starts, ends = np.searchsorted(x, x - reach), np.searchsorted(x, x + reach, "right")
    found = np.flatnonzero([y[n] >= y[starts[n] : ends[n]].max() for n in range(len(x))])
    return order[found[np.argsort(-y[found], kind="stable")]]


def highest_in_groups(values: np.ndarray, most: int) -> np.ndarray:
    """At most `most` indices: that of the highest value in each group of neighbours."""
    size = max(1, -(-len(values) // most))
    groups = np.pad(values, (0, -len(values) % size), constant_values=-np.inf).reshape(-1, size)
    return size * np.arange(len(groups)) + groups.argmax(axis=1)


def mean_power(samples: np.ndarray, width: int) -> np.ndarray:
    """`(n_rx, n // width)`: the mean power of each run of `width` samples."""
    count = samples.shape[1] // width
    runs = samples[:, : count * width].reshape(len(samples), count, width)
    with np.errstate(all="ignore"):
        return (runs.real**2 + runs.imag**2).mean(axis=2)


def condition_number_db(channel: np.ndarray) -> np.ndarray:
    """Largest over smallest singular value of `(n_rx, n_tx, band)`, for each subcarrier."""
    singular = np.linalg.svd(np.nan_to_num(channel).transpose(2, 0, 1), compute_uv=False)
    return decibels(singular[:, 0] ** 2) - decibels(singular[:, -1] ** 2)


def against_first_rx(channel: np.ndarray) -> np.ndarray:
    """`(n_rx, band)` whose angle is each RX's phase less RX 0's, for all TX sending alike."""
    response = channel.sum(axis=1)
    return response * response[0].conj()


def error_power(detail: FrameDetail) -> tuple[np.ndarray, np.ndarray]:
    """One frame's squared EVM, `(n_tx, band)` and `(n_tx, symbol)`; NaN where nothing is sent."""
    error = np.abs(detail.corrected - detail.sent) ** 2
    used = np.isfinite(error)

    def mean(axis: int) -> np.ndarray:
        count = used.sum(axis=axis)
        return error.sum(axis=axis, where=used) / np.where(count, count, np.nan)

    return mean(0), mean(2).T


def density(points: np.ndarray, extent: float, size: int) -> np.ndarray:
    """Counts of complex points on a `(Q, I)` grid over +-`extent`. Others are left out."""
    parts = np.ascontiguousarray(points, np.complex64).ravel().view(np.float32)
    cells = (parts + np.float32(extent)) * np.float32(size / (2 * extent))
    column, row = cells[::2], cells[1::2]
    inside = (np.minimum(column, row) >= 0) & (np.maximum(column, row) < size)
    index = row[inside].astype(np.intp) * size + column[inside].astype(np.intp)
    return np.bincount(index, minlength=size * size).reshape(size, size)


def noise_by_snr(recent: np.ndarray, since_s: float = -np.inf) -> dict[int, dict[str, float]]:
    """For each whole dB of SNR with enough frames: each estimator's noise per frame, and the bound.

    The SNR seen last comes last, and those not seen after `since_s` are left out.
    """
    snr_db = np.rint((recent["snr_db"][1:] + recent["snr_db"][:-1]) / 2)
    levels = [np.flatnonzero(snr_db == level) for level in np.unique(snr_db[np.isfinite(snr_db)])]
    table: dict[int, dict[str, float]] = {}
    for firsts in sorted(levels, key=lambda firsts: firsts[-min(_MIN_PAIRS, len(firsts))]):
        pairs = recent[np.array([firsts, firsts + 1])]
        if len(firsts) >= _MIN_PAIRS and pairs["time_s"].max() > since_s:
            row = table[int(snr_db[firsts[0]])] = {}
            for name in ("cfo_rpbe_hz", "cfo_ts0_hz", "cfo_hz"):
                row[name], bound_hz = noise_and_bound_hz(pairs[name], pairs["cfo_bound_hz"])
            row["cfo_bound_hz"] = bound_hz
    return table
