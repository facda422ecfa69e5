"""Estimate the MIMO channel from the reference symbol.

A tapered delay profile shows which delays hold the channel, a radio's filters included. The
pilots are then smoothed by the Wiener filter for a channel spread evenly over that window. The
filter is kept as its eigenvectors, which are real once the window is centred on delay 0, and
unlike a truncated inverse FFT it is as good at the band's edges as in the middle.

Each TX antenna has eigenvectors of its own, over its pilots. Across the whole band they are all
sums of one set of shapes, each even or odd about the band's middle. So half a table serves for all.
"""

import math
from typing import NamedTuple

import numpy as np

from mimo_cfo.jit.kernel import kernel
from mimo_cfo.jit.lanes import load, spans, spread, store, total
from mimo_cfo.jit.tables import remembered
from mimo_cfo.receiver.dsp.estimate.band_edges import (
    add_local_fit,
    local_fits,
    misfit_pilots,
    noise_shape,
)
from mimo_cfo.receiver.dsp.estimate.delay_profile import to_taps
from mimo_cfo.receiver.dsp.estimate.pilots import ReferencePlan, limit_spurs, reference_pilots
from mimo_cfo.receiver.dsp.estimate.significance import SURE_SIGMAS, WINDOW_SIGMAS, noise_ceiling
from mimo_cfo.receiver.dsp.runtime.vectors import (
    TINY,
    energy,
    fill_ramp,
    largest,
    mix,
    phasor,
    power,
    take_every,
)
from mimo_cfo.transmitter.waveform import Waveform

# The delay windows on offer, in samples. One half again too wide lets in half again the noise, or
# about 0.03 dB of EVM; finer steps would only make the tables larger.
_WIDTHS = (4, 6, 8, 12, 16, 24, 32, 48, 64, 96, 128, 192, 256)
_RINGING_SAMPLES = 16  # a radio's filters ring this long before the first path and after the last
_TAPER_SAMPLES = 2  # added to a window, for a path that lies between two cells of the profile
# A window must stay inside the N / n_tx delays that one antenna's pilots can tell apart. The rest
# of them, at least this share, measure the noise.
_NOISE_DELAYS = 0.25
_FLOOR_SEGMENTS = 4  # so that one of them is free of paths
_DYNAMIC_RANGE = 1e-10  # of a signal's energy: below this, single precision is rounding error
_WEAKEST_EIGENVALUE = 1e-8  # of their sum; leaving out the rest puts an EVM floor near -70 dB
_ROWS_AT_ONCE = 4  # as many as stay in the processor's registers


class ChannelPlan(NamedTuple):
    fft_size: int
    taper: np.ndarray
    widths: np.ndarray
    """The delay windows on offer, in samples."""
    local_fits: np.ndarray
    """For `band_edges`."""
    rows: np.ndarray
    """Window `i` owns rows `rows[i]` to `rows[i + 1]` of the tables below."""
    eigenvalues: np.ndarray
    """`(n_tx, row)`, for a channel of unit power. Each window's rows are padded with zeros to a
    multiple of twice `_ROWS_AT_ONCE`."""
    analysis: np.ndarray
    """`(n_tx, row, K)` orthonormal over each antenna's pilots."""
    shapes: np.ndarray
    """`(row, band / 2)` from the middle up. A window's first rows are even, and as many are odd."""
    blends: np.ndarray
    """`(n_tx, row, most rows)` how much of each of its window's shapes an eigenvector holds."""


class ChannelFit(NamedTuple):
    """What is learnt along with the channel."""

    noise: np.ndarray
    """`(n_rx,)` power per sample."""
    noise_shape: np.ndarray
    """`(band,)` each subcarrier's noise over that."""
    heard: np.ndarray
    """`(n_tx,)`."""


class _Window(NamedTuple):
    """The delays that hold a frame's channel."""

    centre: float
    """In samples from the FFT window's start."""
    first_row: int
    end_row: int
    """Its rows in `ChannelPlan`, padding included."""
    rank: int
    """Their number without the padding."""
    rough_noise: np.ndarray
    """`(n_rx,)` per pilot, from the floor of the delay profile."""


def _window_basis(width: int, fft_size: int, band: int, used: np.ndarray) -> list[np.ndarray]:
    """Eigenvalues, analysis vectors, shapes and blends of one window, as `ChannelPlan` holds them.

    `used` is `(n_tx, K)`: whether each antenna's pilot is sent.
    """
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
    shapes, blends = [], []
    for parts, weights in zip(
        np.hsplit(paths[band // 2 : band], 2), np.dsplit(vectors, 2), strict=True
    ):
        left, sizes, right = np.linalg.svd(parts, full_matrices=False)
        keep = np.eye(values.shape[1] // 2, sizes.size)
        shapes.append(keep @ left.T)
        blends.append(weights @ (keep @ (sizes[:, None] * right)).T)
    return [values, vectors @ seen.swapaxes(1, 2), np.vstack(shapes), np.dstack(blends)]


def _window_tables(
    widths: tuple[int, ...], fft_size: int, band: int, used: np.ndarray
) -> list[np.ndarray]:
    """Where each window's rows begin, and then `_window_basis` for all of them together."""
    bases = [_window_basis(width, fft_size, band, used) for width in widths]
    values, analysis, shapes, blends = zip(*bases, strict=True)
    counts = [len(part) for part in shapes]
    wide = [np.pad(part, ((0, 0), (0, 0), (0, max(counts) - part.shape[2]))) for part in blends]
    joined = np.hstack(values), np.hstack(analysis), np.vstack(shapes), np.hstack(wide)
    return [np.cumsum([0, *counts]), *(np.ascontiguousarray(table, np.float32) for table in joined)]


def channel_plan(waveform: Waveform, reference: ReferencePlan) -> ChannelPlan:
    # Echoes half a prefix too late are still worth estimating, though they also leak.
    longest = 1.5 * waveform.prefix + _RINGING_SAMPLES
    widest = min(longest, (1 - _NOISE_DELAYS) * waveform.fft_size / waveform.n_tx)
    widths = [width for width in _WIDTHS if width <= widest and not waveform.bare] or [_WIDTHS[0]]
    pilots = 2 * reference.edge, reference.unscramble != 0
    tables = remembered(_window_tables, tuple(widths), waveform.fft_size, *pilots)
    count = reference.unscramble.shape[1]
    return ChannelPlan(
        waveform.fft_size,
        np.hanning(count + 2)[1:-1].astype(np.complex64),
        np.array(widths),
        local_fits(waveform.n_tx),
        *tables,
    )


@kernel
def estimate_channel(
    plan: ChannelPlan,
    reference: ReferencePlan,
    spectra: np.ndarray,
    delay: int,
    tx_lags: np.ndarray,
    channel: np.ndarray,
) -> ChannelFit:
    """Fill `(n_rx, n_tx, band)` `channel`, with 0 for a TX antenna that is not heard.

    `spectra` is the `(n_rx, N)` reference symbol with the band from bin 0, and its first path
    lies `delay` samples into the window. A TX antenna's paths come `tx_lags` samples later.
    """
    n_rx, n_tx, _ = channel.shape
    pilots = reference_pilots(reference, spectra, reference.edge)
    noise = np.zeros(n_rx)  # sums of squared residuals, until they are divided by `freedom`
    for rx in range(n_rx):
        for tx in range(n_tx):
            spurs = limit_spurs(pilots[rx, tx, : plan.taper.size])
            noise[rx] += spurs / power(reference.unscramble[tx, 0])
    for tx in range(n_tx):
        _delay_links(pilots, tx, tx, n_tx, -tx_lags[tx] / plan.fft_size)
    window = _delay_window(plan, reference, pilots, delay)
    strengths, freedom, mended = np.empty(n_tx), np.zeros(n_rx), np.zeros(2, np.int64)
    for tx in range(n_tx):
        strengths[tx] = _smooth_links(
            plan, reference.unscramble[tx], window, pilots, tx, channel, noise, freedom, mended
        )
        _delay_links(channel, tx, 0, 1, tx_lags[tx] / plan.fft_size)
    for rx in range(n_rx):
        floor = _DYNAMIC_RANGE * energy(spectra[rx]) / plan.fft_size
        noise[rx] = max(noise[rx] / max(freedom[rx], 1.0), floor, TINY)
    heard = _drop_unheard(strengths, window.rank, plan.taper.size, channel)
    return ChannelFit(noise, noise_shape(channel, mended), heard)


@kernel
def _delay_links(links: np.ndarray, tx: int, first: int, stride: int, share: float) -> None:
    """Delay antenna `tx` by a `share` of the FFT window. Entry j is subcarrier first + stride j."""
    if share:
        ramp = np.empty(links.shape[2], np.complex64)
        fill_ramp(ramp, phasor(-2 * math.pi * share * first), -2 * math.pi * share * stride)
        for rx in range(len(links)):
            for j in range(ramp.size):
                links[rx, tx, j] *= ramp[j]


@kernel
def _delay_window(
    plan: ChannelPlan, reference: ReferencePlan, pilots: np.ndarray, delay: int
) -> _Window:
    """The narrowest window on offer that holds every delay which stands above the noise."""
    n_rx, n_tx, cells = pilots.shape
    profile, rough_noise = _tapered_profile(plan, reference, pilots, delay)
    cell = reference.cell_samples
    before = min(round((delay + _RINGING_SAMPLES) / cell), cells // 4)
    after = min(round((reference.prefix - delay + _RINGING_SAMPLES) / cell), cells // 2)
    # However weak the signal, the delays within 3 dB of the strongest are taken.
    ceiling = min(noise_ceiling(float(n_rx * n_tx), WINDOW_SIGMAS), profile[largest(profile)] / 2)
    low = high = first_path = round(delay / cell)
    for d in range(first_path - before, first_path + after + 1):
        if profile[d % cells] > ceiling:
            low, high = min(low, d), max(high, d)
    index = 0
    while (
        index + 1 < plan.widths.size and plan.widths[index] < (high - low) * cell + _TAPER_SAMPLES
    ):
        index += 1
    first_row, end_row = plan.rows[index], plan.rows[index + 1]
    rank = end_row - first_row
    while plan.eigenvalues[0, first_row + rank - 1] == 0:
        rank -= 1
    return _Window((low + high) / 2 * cell, first_row, end_row, rank, rough_noise)


@kernel
def _tapered_profile(
    plan: ChannelPlan, reference: ReferencePlan, pilots: np.ndarray, delay: int
) -> tuple[np.ndarray, np.ndarray]:
    """`(cells,)` power over the noise at each delay, and `(n_rx,)` that noise per pilot."""
    n_rx, n_tx, cells = pilots.shape
    tapered = np.zeros(pilots.shape, np.complex64)
    count, hole = plan.taper.size, reference.edge // n_tx
    turn = np.complex64(phasor(2 * math.pi * delay * n_tx / plan.fft_size))
    for rx in range(n_rx):
        for tx in range(n_tx):
            mix(pilots[rx, tx], np.complex64(0), plan.taper, tapered[rx, tx, :count])
        # The empty subcarrier at DC would put a floor under the whole profile, so its neighbours
        # fill it in, each turned by the first path's delay.
        link = tapered[rx, reference.edge % n_tx]
        link[hole] = 0.5 * (link[hole - 1] * turn.conjugate() + link[hole + 1] * turn)
    taps = to_taps(reference.inverse_fft, tapered)
    profile, noise, segment = np.zeros(cells, np.float32), np.zeros(n_rx), cells // _FLOOR_SEGMENTS
    taper_energy = energy(plan.taper)
    for rx in range(n_rx):
        for tx in range(n_tx):
            link, floor = taps[rx, tx], math.inf
            for low in range(0, cells, segment):
                floor = min(floor, energy(link[low : low + segment]) / segment)
            # The taper leaves a segment half as many independent cells, and the least of four
            # such means lies one standard deviation below the truth.
            floor *= 1 + math.sqrt(2 / segment)
            floor = max(floor, _DYNAMIC_RANGE * energy(link), TINY)
            noise[rx] += floor / (n_tx * taper_energy)
            gain = np.float32(1 / (floor * n_rx * n_tx))
            for d in range(cells):
                profile[d] += gain * power(link[d])
    return profile, noise


@kernel
def _smooth_links(
    plan: ChannelPlan,
    unscramble: np.ndarray,
    window: _Window,
    pilots: np.ndarray,
    tx: int,
    channel: np.ndarray,
    misfit: np.ndarray,
    freedom: np.ndarray,
    mended: np.ndarray,
) -> float:
    """Fill in the links from antenna `tx`. Returns their power over the noise, per eigenvector.

    Each RX antenna's squared residuals are added to `misfit`, and their degrees of freedom to
    `freedom`. `mended` is raised to the subcarriers mended at the lower and the upper edge.
    """
    n_rx, n_tx, band = channel.shape
    count, step = plan.taper.size, 2 * math.pi * window.centre / plan.fft_size
    centring, restoring = np.empty((2, count), np.float32), np.empty((2, band), np.float32)
    fill_ramp(centring, phasor(step * tx), step * n_tx)
    fill_ramp(restoring, 1 + 0j, -step)
    parts, smooth = np.empty((2, count), np.float32), np.empty((2, band), np.float32)
    pilot_power, strength = 1 / power(unscramble[0]), 0.0
    pilots_sent = energy(unscramble) * pilot_power
    for rx in range(n_rx):
        for j in spans(count):
            store(parts, j, load(pilots[rx, tx], j) * load(centring, j))
        over_noise, spent = _wiener_filter(plan, window, parts, rx, tx, smooth)
        misfit[rx] += pilot_power * _take_residual(unscramble, tx, n_tx, smooth, parts)
        _mend_edges(plan.local_fits, parts, tx, n_tx, smooth, mended)
        for k in spans(band):
            store(channel[rx, tx], k, load(smooth, k) * load(restoring, k))
        freedom[rx] += pilots_sent - spent
        strength += over_noise / n_rx
    return strength


@kernel
def _wiener_filter(
    plan: ChannelPlan, window: _Window, parts: np.ndarray, rx: int, tx: int, smooth: np.ndarray
) -> tuple[float, float]:
    """From one link's centred `(2, K)` pilots to its `(2, band)` response.

    Each eigenvector's coefficient keeps the share signal / (signal + noise). Returns their mean
    power over the noise, and the sum of the shares: the degrees of freedom that the fit used.
    """
    first, end, noise = window.first_row, window.end_row, window.rough_noise[rx]
    coefficients = np.empty(end - first, np.complex64)
    _project(plan.analysis[tx, first:end], parts, coefficients)
    inside, spent = energy(coefficients), 0.0
    link_power = max(inside - window.rank * noise, 0.0) / parts.shape[1]
    for r in range(window.rank):
        signal = plan.eigenvalues[tx, first + r] * link_power
        share = signal / (signal + noise)
        coefficients[r] *= np.float32(share)
        spent += share
    _synthesise(plan.blends[tx, first:end], plan.shapes[first:end], coefficients, smooth)
    return inside / (noise * window.rank), spent


@kernel
def _take_residual(
    unscramble: np.ndarray, tx: int, n_tx: int, smooth: np.ndarray, parts: np.ndarray
) -> float:
    """Subtract the response from antenna `tx`'s pilots, and return the energy that is left."""
    count = (smooth.shape[1] - tx + n_tx - 1) // n_tx
    squares, response = np.float32(0), np.empty(count, np.float32)
    for part in range(2):
        take_every(n_tx, smooth[part, tx:], response)
        for j in range(count):
            left = parts[part, j] - response[j]
            parts[part, j] = left = left if power(unscramble[j]) else np.float32(0)  # DC has none.
            squares += left * left
    return float(squares)


@kernel
def _mend_edges(
    fits: np.ndarray,
    residual: np.ndarray,
    tx: int,
    n_tx: int,
    smooth: np.ndarray,
    mended: np.ndarray,
) -> None:
    """See `band_edges`."""
    band = smooth.shape[1]
    count = (band - tx + n_tx - 1) // n_tx
    for side in range(2):
        reach = n_tx * misfit_pilots(residual, count, side * (count - 1), 1 - 2 * side)
        low = side * (band - reach)
        add_local_fit(fits, residual, count, tx, low, low + reach, smooth)
        mended[side] = max(mended[side], reach)


@kernel
def _drop_unheard(strengths: np.ndarray, rank: int, count: int, channel: np.ndarray) -> np.ndarray:
    """Clear the links of each TX antenna that noise explains. Returns `(n_tx,)` which are heard."""
    n_rx, n_tx, band = channel.shape
    # The strengths are relative to the rough noise, which `count` pilots give only so well.
    ceiling = noise_ceiling(float(n_rx * rank), SURE_SIGMAS) * (
        1 + WINDOW_SIGMAS / math.sqrt(count)
    )
    heard = np.empty(n_tx, np.bool_)
    for tx in range(n_tx):
        heard[tx] = strengths[tx] >= min(ceiling, strengths[largest(strengths)])
        for rx in range(0 if heard[tx] else n_rx):
            for k in range(band):
                channel[rx, tx, k] = 0
    return heard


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
    """The way back, to `(2, band)` parts: even shapes plus odd, or below the middle less odd."""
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
