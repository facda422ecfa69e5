"""Estimate the MIMO channel from the reference symbol.

A tapered delay profile shows which delays hold the channel, a radio's filters included. The
pilots are then smoothed over that window, and mended at the band's edges.
"""

import math
from typing import NamedTuple

import numpy as np

from mimo_cfo.jit.kernel import kernel
from mimo_cfo.jit.lanes import load, spans, store
from mimo_cfo.receiver.dsp.estimate.band_edges import (
    add_local_fit,
    local_fits,
    misfit_pilots,
    noise_shape,
)
from mimo_cfo.receiver.dsp.estimate.delay_profile import to_taps
from mimo_cfo.receiver.dsp.estimate.pilots import ReferencePlan, limit_spurs, reference_pilots
from mimo_cfo.receiver.dsp.estimate.significance import SURE_SIGMAS, WINDOW_SIGMAS, noise_ceiling
from mimo_cfo.receiver.dsp.estimate.smoother import Smoothers, make_smoothers, wiener_filter
from mimo_cfo.receiver.dsp.runtime.vectors import (
    DYNAMIC_RANGE,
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


class ChannelPlan(NamedTuple):
    fft_size: int
    taper: np.ndarray
    widths: np.ndarray
    """The delay windows on offer, in samples."""
    local_fits: np.ndarray
    """For `band_edges`."""
    smoothers: Smoothers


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
    choice: int
    """In `ChannelPlan.widths`."""
    rough_noise: np.ndarray
    """`(n_rx,)` per pilot, from the floor of the delay profile."""


def channel_plan(waveform: Waveform, reference: ReferencePlan) -> ChannelPlan:
    # Echoes half a prefix too late are still worth estimating, though they also leak.
    longest = 1.5 * waveform.prefix + _RINGING_SAMPLES
    widest = min(longest, (1 - _NOISE_DELAYS) * waveform.fft_size / waveform.n_tx)
    widths = [width for width in _WIDTHS if width <= widest and not waveform.bare] or [_WIDTHS[0]]
    count = reference.unscramble.shape[1]
    return ChannelPlan(
        waveform.fft_size,
        np.hanning(count + 2)[1:-1].astype(np.complex64),
        np.array(widths),
        local_fits(waveform.n_tx),
        make_smoothers(widths, waveform.fft_size, 2 * reference.edge, reference.unscramble != 0),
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
        floor = DYNAMIC_RANGE * energy(spectra[rx]) / plan.fft_size
        noise[rx] = max(noise[rx] / max(freedom[rx], 1.0), floor, TINY)
    heard = _drop_unheard(strengths, plan.smoothers.ranks[window.choice], plan.taper.size, channel)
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
    return _Window((low + high) / 2 * cell, index, rough_noise)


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
            floor = max(floor, DYNAMIC_RANGE * energy(link), TINY)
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
        over_noise, spent = wiener_filter(
            plan.smoothers, window.choice, tx, parts, window.rough_noise[rx], smooth
        )
        misfit[rx] += pilot_power * _take_residual(unscramble, tx, n_tx, smooth, parts)
        _mend_edges(plan.local_fits, parts, tx, n_tx, smooth, mended)
        for k in spans(band):
            store(channel[rx, tx], k, load(smooth, k) * load(restoring, k))
        freedom[rx] += pilots_sent - spent
        strength += over_noise / n_rx
    return strength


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
    """Correct the response where a steep filter has cut the band's edges: see `band_edges`."""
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
