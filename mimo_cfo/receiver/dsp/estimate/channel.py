"""Estimate the MIMO channel from the reference symbol.

A tapered delay profile shows which delays hold the channel, a radio's filters included. The
pilots are then smoothed by the Wiener filter for a channel spread evenly over that window. The
filter is kept as its eigenvectors, which are real once the window is centred on delay 0, and
unlike a truncated inverse FFT it is as good at the band's edges as in the middle.
"""

import math
from typing import NamedTuple

import numpy as np

from mimo_cfo.receiver.dsp.estimate.delay_profile import to_taps
from mimo_cfo.receiver.dsp.estimate.pilots import ReferencePlan, limit_spurs, reference_pilots
from mimo_cfo.receiver.dsp.estimate.significance import noise_ceiling
from mimo_cfo.receiver.dsp.runtime.compiled import kernel
from mimo_cfo.receiver.dsp.runtime.vectors import TINY, energy, fill_ramp, largest, mix, power
from mimo_cfo.transmitter.waveform import Waveform

_WIDTHS = (4, 6, 8, 12, 16, 24, 32, 48, 64, 96, 128, 192, 256)
_DYNAMIC_RANGE = 1e-10  # of a link's energy: below this the profile is rounding error
_FLOOR_SEGMENTS = 4
_ROWS_AT_ONCE = 4


class ChannelPlan(NamedTuple):
    fft_size: int
    taper: np.ndarray
    widths: np.ndarray
    """The delay windows on offer, in samples. Window `i` owns rows `rows[i]` to `rows[i + 1]`."""
    rows: np.ndarray
    eigenvalues: np.ndarray
    """`(n_tx, row)`, for a channel of unit power. Zero rows round a window up to fours."""
    analysis: np.ndarray
    """`(n_tx, row, K)` orthonormal over each antenna's pilots."""
    synthesis: np.ndarray
    """`(n_tx, row, band)` the same vectors at every subcarrier."""


def _window_basis(
    width: int, fft_size: int, reference: ReferencePlan
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Eigenvalues, analysis and synthesis vectors of one window, as `ChannelPlan` holds them."""
    n_tx, count = reference.unscramble.shape
    nodes, weights = np.polynomial.legendre.leggauss(3 * width // 4 * 2 + 16)
    angles = np.pi * np.outer(np.arange(count * n_tx), nodes[nodes > 0]) * width / fft_size
    paths = np.hstack([np.cos(angles), np.sin(angles)]) * np.tile(np.sqrt(weights[nodes > 0]), 2)
    seen = paths.reshape(count, n_tx, -1).swapaxes(0, 1) * (reference.unscramble != 0)[..., None]
    values, vectors = np.linalg.eigh(seen.swapaxes(1, 2) @ seen)
    rank = int((values.min(axis=0) > 1e-8 * count).sum())
    values, vectors = values[:, : -rank - 1 : -1], vectors[..., : -rank - 1 : -1]
    vectors = (vectors / np.sqrt(values)[:, None]).swapaxes(1, 2)
    spare = (0, -rank % _ROWS_AT_ONCE)
    values, vectors = np.pad(values, ((0, 0), spare)), np.pad(vectors, ((0, 0), spare, (0, 0)))
    return values, vectors @ seen.swapaxes(1, 2), vectors @ paths[: 2 * reference.edge].T


def channel_plan(waveform: Waveform, reference: ReferencePlan) -> ChannelPlan:
    # A window must stay inside the span of delays that one antenna's pilots can tell apart.
    widest = min(1.5 * waveform.prefix + 16, 0.75 * waveform.fft_size / waveform.n_tx)
    widths = [width for width in _WIDTHS if width <= widest and not waveform.bare] or [_WIDTHS[0]]
    bases = [_window_basis(width, waveform.fft_size, reference) for width in widths]
    values, analysis, synthesis = (
        np.ascontiguousarray(np.concatenate(part, axis=1), np.float32)
        for part in zip(*bases, strict=True)
    )
    count = reference.unscramble.shape[1]
    return ChannelPlan(
        waveform.fft_size,
        np.hanning(count + 2)[1:-1].astype(np.complex64),
        np.array(widths),
        np.cumsum([0] + [basis[0].shape[1] for basis in bases]),
        values,
        analysis,
        synthesis,
    )


@kernel
def _delay_window(
    plan: ChannelPlan, reference: ReferencePlan, pilots: np.ndarray, delay: int, noise: np.ndarray
) -> tuple[float, float]:
    """The centre and width, in samples, of the delays that stand above the noise.

    The first path is near `delay`. `noise` receives each antenna's rough noise per pilot.
    """
    n_rx, n_tx, cells = pilots.shape
    tapered = np.zeros(pilots.shape, np.complex64)
    count, hole = plan.taper.size, reference.edge // n_tx
    turn = np.complex64(np.exp(2j * math.pi * delay * n_tx / plan.fft_size))
    for rx in range(n_rx):
        for tx in range(n_tx):
            mix(pilots[rx, tx], np.complex64(0), plan.taper, tapered[rx, tx, :count])
        # The empty subcarrier at DC would put a floor under the whole profile.
        link = tapered[rx, reference.edge % n_tx]
        link[hole] = 0.5 * (link[hole - 1] / turn + link[hole + 1] * turn)
    taps = to_taps(reference.inverse_fft, tapered)
    profile, segment = np.zeros(cells, np.float32), cells // _FLOOR_SEGMENTS
    taper_energy = energy(plan.taper)
    for rx in range(n_rx):
        noise[rx] = 0
        for tx in range(n_tx):
            link, floor = taps[rx, tx], math.inf
            for low in range(0, cells, segment):
                floor = min(floor, energy(link[low : low + segment]) / segment)
            # The least of four means, each of segment / 2 independent cells, is 1 sigma low.
            floor *= 1 + math.sqrt(2 / segment)
            floor = max(floor, _DYNAMIC_RANGE * energy(link), TINY)
            noise[rx] += floor / (n_tx * taper_energy)
            gain = np.float32(1 / (floor * n_rx * n_tx))
            for d in range(cells):
                profile[d] += gain * power(link[d])
    centre = round(delay / reference.cell_samples)
    before = min(round((delay + 16) / reference.cell_samples), cells // 4)
    after = min(round((reference.prefix - delay + 16) / reference.cell_samples), cells // 2)
    ceiling = min(noise_ceiling(float(n_rx * n_tx), 4.0), 0.5 * profile[largest(profile)])
    low = high = centre
    for d in range(centre - before, centre + after + 1):
        if profile[d % cells] > ceiling:
            low, high = min(low, d), max(high, d)
    return (low + high) / 2 * reference.cell_samples, (high - low) * reference.cell_samples + 2


@kernel
def _project(basis: np.ndarray, parts: np.ndarray, coefficients: np.ndarray) -> None:
    """coefficients = basis parts^T, for real `(rank, K)` and `(2, K)` real and imaginary parts."""
    real, imag = parts[0], parts[1]
    for r in range(coefficients.size):
        x = y = np.float32(0)
        for j in range(real.size):
            x += basis[r, j] * real[j]
            y += basis[r, j] * imag[j]
        coefficients[r] = complex(x, y)


@kernel
def _expand(basis: np.ndarray, coefficients: np.ndarray, parts: np.ndarray) -> None:
    """The way back, four rows of `basis` to a pass through memory."""
    real, imag = parts[0], parts[1]
    parts[:] = 0
    for r in range(0, coefficients.size, _ROWS_AT_ONCE):
        a, b, c, d = coefficients[r], coefficients[r + 1], coefficients[r + 2], coefficients[r + 3]
        s, t, u, v = basis[r], basis[r + 1], basis[r + 2], basis[r + 3]
        for k in range(real.size):
            real[k] += a.real * s[k] + b.real * t[k] + c.real * u[k] + d.real * v[k]
            imag[k] += a.imag * s[k] + b.imag * t[k] + c.imag * u[k] + d.imag * v[k]


@kernel
def estimate_channel(
    plan: ChannelPlan,
    reference: ReferencePlan,
    spectra: np.ndarray,
    delay: int,
    channel: np.ndarray,
    noise: np.ndarray,
    heard: np.ndarray,
) -> None:
    """Fill `channel` `(n_rx, n_tx, band)`, `noise` `(n_rx,)` per sample, and `heard` `(n_tx,)`.

    `spectra` is the `(n_rx, N)` reference symbol with the band from bin 0, and its first path
    lies `delay` samples into the window. An antenna that is not heard gets a channel of 0.
    """
    n_rx, n_tx, band = channel.shape
    count = plan.taper.size
    pilots = reference_pilots(reference, spectra, reference.edge)
    for rx in range(n_rx):
        noise[rx] = 0
        for tx in range(n_tx):
            noise[rx] += limit_spurs(pilots[rx, tx, :count]) / power(reference.unscramble[tx, 0])
    rough = np.empty(n_rx)
    centre, width = _delay_window(plan, reference, pilots, delay, rough)
    window = 0
    while window + 1 < plan.widths.size and plan.widths[window] < width:
        window += 1
    low, high = plan.rows[window], plan.rows[window + 1]
    rank = high - low
    while plan.eigenvalues[0, low + rank - 1] == 0:
        rank -= 1

    step = 2 * math.pi * centre / plan.fft_size
    centring, restoring = np.empty(count, np.complex64), np.empty(band, np.complex64)
    fill_ramp(restoring, 1 + 0j, -step)
    parts, smooth = np.empty((2, count), np.float32), np.empty((2, band), np.float32)
    coefficients = np.empty(high - low, np.complex64)
    strength, freedom = np.zeros(n_tx), np.zeros(n_rx)
    for tx in range(n_tx):
        fill_ramp(centring, np.exp(1j * step * tx), step * n_tx)
        factors = reference.unscramble[tx]
        pilot_power = 1 / power(factors[0])
        used = energy(factors) * pilot_power
        for rx in range(n_rx):
            link, response = pilots[rx, tx], channel[rx, tx]
            for j in range(count):
                value = link[j] * centring[j]
                parts[0, j], parts[1, j] = value.real, value.imag
            _project(plan.analysis[tx, low:high], parts, coefficients)
            inside = energy(coefficients)
            strength[tx] += inside / (rough[rx] * n_rx * rank)
            link_power = max(inside - rank * rough[rx], 0.0) / count
            freedom[rx] += used
            for r in range(rank):
                signal = plan.eigenvalues[tx, low + r] * link_power
                share = signal / (signal + rough[rx])
                coefficients[r] *= np.float32(share)
                freedom[rx] -= share
            _expand(plan.synthesis[tx, low:high], coefficients, smooth)
            for k in range(band):
                response[k] = complex(smooth[0, k], smooth[1, k]) * restoring[k]
            residual = np.float32(0)
            for j in range((band - tx + n_tx - 1) // n_tx):
                if factors[j] != 0:
                    residual += power(link[j] - response[np.uintp(tx + j * n_tx)])
            noise[rx] += residual * pilot_power
    for rx in range(n_rx):
        floor = 1e-10 * energy(spectra[rx]) / plan.fft_size
        noise[rx] = max(noise[rx] / max(freedom[rx], 1.0), floor, TINY)
    # The rough noise is itself uncertain, hence the wide margin.
    ceiling = min(
        noise_ceiling(float(n_rx * rank), 5.0) * (1 + 4 / math.sqrt(count)), strength.max()
    )
    for tx in range(n_tx):
        heard[tx] = strength[tx] >= ceiling
        if not heard[tx]:
            for rx in range(n_rx):
                channel[rx, tx] = 0
