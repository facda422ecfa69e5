"""Smooth a link's pilots by the Wiener filter for a channel spread evenly over a window of delays.

The filter is kept as its eigenvectors, which are real once the window is centred on delay 0. Unlike
a truncated inverse FFT, it is as good at the band's edges as in the middle.

Each TX antenna has eigenvectors of its own, over its pilots. Across the whole band they are all
sums of one set of shapes, each even or odd about the band's middle. So half a table serves for all.
"""

from typing import NamedTuple

import numpy as np

from mimo_cfo.jit.kernel import kernel
from mimo_cfo.jit.lanes import load, spans, spread, store, total
from mimo_cfo.jit.scratch import LINE_BYTES
from mimo_cfo.jit.tables import remembered
from mimo_cfo.receiver.dsp.runtime.fftw import byte_align
from mimo_cfo.receiver.dsp.runtime.vectors import energy

_WEAKEST_EIGENVALUE = 1e-8  # of their sum; leaving out the rest puts an EVM floor near -70 dB
_ROWS_AT_ONCE = 4  # as many as stay in the processor's registers


class Smoothers(NamedTuple):
    """The filter for each window on offer."""

    rows: np.ndarray
    """Window `i` owns rows `rows[i]` to `rows[i + 1]` of the tables below."""
    ranks: np.ndarray
    """Its eigenvectors. Rows of zeros pad them to a multiple of twice `_ROWS_AT_ONCE`."""
    eigenvalues: np.ndarray
    """`(n_tx, row)`, for a channel of unit power."""
    analysis: np.ndarray
    """`(n_tx, row, K)` orthonormal over each antenna's pilots."""
    shapes: np.ndarray
    """`(row, band / 2)` from the middle up. A window's first rows are even, and as many are odd."""
    blends: np.ndarray
    """`(n_tx, row, most rows)` how much of each of its window's shapes an eigenvector holds."""


def make_smoothers(widths: list[int], fft_size: int, band: int, used: np.ndarray) -> Smoothers:
    """For windows of these widths in samples. `used` is `(n_tx, K)`: whether each pilot is sent."""
    tables = remembered(_tables, tuple(widths), fft_size, band, used)
    return Smoothers(*(byte_align(table, LINE_BYTES) for table in tables))


def _tables(
    widths: tuple[int, ...], fft_size: int, band: int, used: np.ndarray
) -> list[np.ndarray]:
    windows = [_window_tables(width, fft_size, band, used) for width in widths]
    values, analysis, shapes, blends = zip(*windows, strict=True)
    counts, ranks = [len(part) for part in shapes], [np.count_nonzero(part[0]) for part in values]
    wide = [np.pad(part, ((0, 0), (0, 0), (0, max(counts) - part.shape[2]))) for part in blends]
    joined = np.hstack(values), np.hstack(analysis), np.vstack(shapes), np.hstack(wide)
    floats = (np.ascontiguousarray(table, np.float32) for table in joined)
    return [np.cumsum([0, *counts]), np.array(ranks), *floats]


def _window_tables(width: int, fft_size: int, band: int, used: np.ndarray) -> list[np.ndarray]:
    """One window's eigenvalues, analysis vectors, shapes and blends."""
    n_tx, count = used.shape
    # Paths at Gauss-Legendre nodes stand in for the even spread. A pair at +d and -d is a cosine
    # and a sine across the band. This many nodes make the integral exact to rounding.
    nodes, weights = np.polynomial.legendre.leggauss(3 * width // 4 * 2 + 16)
    from_middle = np.arange(count * n_tx) - (band - 1) / 2
    angles = np.pi * np.outer(from_middle, nodes[nodes > 0]) * width / fft_size
    paths = np.hstack([np.cos(angles), np.sin(angles)]) * np.tile(np.sqrt(weights[nodes > 0]), 2)
    seen = paths.reshape(count, n_tx, -1).swapaxes(0, 1) * used[..., None]
    values, vectors = np.linalg.eigh(seen.swapaxes(1, 2) @ seen)
    rank = int((values.min(axis=0) > _WEAKEST_EIGENVALUE * count).sum())
    values, vectors = values[:, : -rank - 1 : -1], vectors[..., : -rank - 1 : -1]
    vectors = (vectors / np.sqrt(values)[:, None]).swapaxes(1, 2)
    spare = (0, -rank % (2 * _ROWS_AT_ONCE))
    values, vectors = np.pad(values, ((0, 0), spare)), np.pad(vectors, ((0, 0), spare, (0, 0)))
    halves = np.hsplit(paths[band // 2 : band], 2), np.dsplit(vectors, 2)
    shapes, blends = zip(*map(_strongest_shapes, *halves), strict=True)
    return [values, vectors @ seen.swapaxes(1, 2), np.vstack(shapes), np.dstack(blends)]


def _strongest_shapes(paths: np.ndarray, vectors: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For `(band / 2, path)` cosines or sines, and the eigenvectors' `(n_tx, row, path)` parts."""
    left, sizes, right = np.linalg.svd(paths, full_matrices=False)
    kept = np.eye(vectors.shape[1] // 2, sizes.size)
    return kept @ left.T, vectors @ (kept * sizes @ right).T


@kernel
def wiener_filter(
    plan: Smoothers, window: int, tx: int, parts: np.ndarray, noise: float, smooth: np.ndarray
) -> tuple[float, float]:
    """From the `(2, K)` parts of a link's centred pilots to those of its `(2, band)` response.

    Each eigenvector's coefficient keeps the share signal / (signal + noise). Returns their mean
    power over the noise, and the sum of the shares: the degrees of freedom that the fit used.
    """
    first, end, rank = plan.rows[window], plan.rows[window + 1], plan.ranks[window]
    coefficients = np.empty(end - first, np.complex64)
    _project(plan.analysis[tx, first:end], parts, coefficients)
    inside, spent = energy(coefficients), 0.0
    link_power = max(inside - rank * noise, 0.0) / parts.shape[1]
    for r in range(rank):
        signal = plan.eigenvalues[tx, first + r] * link_power
        share = signal / (signal + noise)
        coefficients[r] *= np.float32(share)
        spent += share
    _synthesise(plan.blends[tx, first:end], plan.shapes[first:end], coefficients, smooth)
    return inside / (noise * rank), spent


@kernel
def _project(basis: np.ndarray, parts: np.ndarray, coefficients: np.ndarray) -> None:
    """coefficients = basis parts^T, for real `(rank, K)` and `(2, K)` real and imaginary parts."""
    for r in range(0, coefficients.size, _ROWS_AT_ONCE):
        a = b = c = d = spread(0j)
        for j in spans(basis.shape[1]):
            value = load(parts, j)
            a, b = a + load(basis[r], j) * value, b + load(basis[r + 1], j) * value
            c, d = c + load(basis[r + 2], j) * value, d + load(basis[r + 3], j) * value
        coefficients[r], coefficients[r + 1] = total(a), total(b)
        coefficients[r + 2], coefficients[r + 3] = total(c), total(d)


@kernel
def _synthesise(
    blends: np.ndarray, shapes: np.ndarray, coefficients: np.ndarray, parts: np.ndarray
) -> None:
    """From coefficients to `(2, band)` parts. Odd shapes change sign below the band's middle."""
    count, edge = shapes.shape
    blended, amounts = np.empty((2, count), np.float32), np.empty(count, np.complex64)
    _expand(blends, coefficients, blended)
    for r in spans(count):
        store(amounts, r, load(blended, r))
    even, odd = np.empty((2, edge), np.float32), np.empty((2, edge), np.float32)
    _expand(shapes[: count // 2], amounts[: count // 2], even)
    _expand(shapes[count // 2 :], amounts[count // 2 :], odd)
    for part in range(2):
        for k in range(edge):
            parts[part, np.uintp(edge + k)] = even[part, k] + odd[part, k]
        for k in range(edge):
            parts[part, np.uintp(edge - 1 - k)] = even[part, k] - odd[part, k]


@kernel
def _expand(basis: np.ndarray, coefficients: np.ndarray, parts: np.ndarray) -> None:
    """parts = coefficients basis, four rows of `basis` to a pass through memory."""
    for k in spans(parts.shape[1]):
        store(parts, k, spread(0j))
    for r in range(0, coefficients.size, _ROWS_AT_ONCE):
        a, b, c, d = coefficients[r], coefficients[r + 1], coefficients[r + 2], coefficients[r + 3]
        for k in spans(parts.shape[1]):
            so_far = load(parts, k) + a * load(basis[r], k) + b * load(basis[r + 1], k)
            store(parts, k, so_far + c * load(basis[r + 2], k) + d * load(basis[r + 3], k))
