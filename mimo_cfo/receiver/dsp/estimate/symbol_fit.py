"""Fit every symbol of a frame to what was sent, link by link.

Symbol s reaches antenna rx, on subcarrier k counted from the band's middle, as

    Y[s, rx, k] = exp(j slope[s] k) sum over tx of g[s, rx, tx] H[rx, tx, k] X[s, tx, k] + noise

X is known and H is the channel estimate. On a healthy link every gain g is the same phasor, which
turns with the CFO, and the slope grows with the clock error. A gain of its own for each link, and
a noise level for each symbol, show the rest: separate carriers, motion, bursts and lost samples.
"""

import math
from typing import NamedTuple

import numpy as np

from mimo_cfo.jit.kernel import kernel
from mimo_cfo.jit.lanes import LANES, WHOLE, counting, load, spans, spread, store, total
from mimo_cfo.receiver.dsp.estimate.known import known_parts
from mimo_cfo.receiver.dsp.runtime.vectors import TINY, fill_ramp, phasor, power
from mimo_cfo.transmitter.frame import band_subcarriers, frame_spectra
from mimo_cfo.transmitter.waveform import Waveform

REFERENCE = 1
"""The reference symbol's index. The training symbol is 0, and the payload begins at 2."""

_CLOCK_PRIOR = 100e-6  # steadies the predicted slope over the first symbols; the final fit has none
# A link is fitted if a whole symbol of it holds this many times one subcarrier's noise. A weaker
# one tells nothing.
_LIVE_LINK = 3.0
# A step of the fit treats the streams as orthogonal, which they are to 1 / sqrt(band), or 3 %. It
# is the last if it explains less than twice the noise, which is then right to a tenth,
_LAST_STEP_OF_NOISE = 2.0
# and if it turns the gains by less than 0.14 rad, so that the slope is right to 1 %,
_LAST_STEP_OF_SIGNAL = 0.02
# or by no more than noise does: two subcarriers' worth per link on average, and seldom this many.
_NOISE_STEP = 8.0
_MOST_STEPS = 6


class SymbolPlan(NamedTuple):
    known: np.ndarray
    """X, from `known_parts`."""
    powers: np.ndarray
    """`(symbol, n_tx)` mean of |X|^2 over the band."""
    centres: np.ndarray
    """`(symbol, n_tx)` where the energy's centroid lies, in symbols from the FFT window's middle.
    A gain's phase is that of this instant, which matters for a link far off the mixer's CFO."""
    symbol_rad: float
    """Phase that one subcarrier of CFO adds per symbol."""
    fft_size: int


class Links(NamedTuple):
    """How each link's power |H|^2 lies across the band. All are `(n_rx, n_tx)`."""

    energies: np.ndarray
    """Its sum, or 0 for a link too weak to fit."""
    centroids: np.ndarray
    """Its mean subcarrier, from the band's middle."""
    spreads: np.ndarray
    """Its variance about that."""


class SymbolFits(NamedTuple):
    links: Links
    gains: np.ndarray
    """`(symbol, n_rx, n_tx)` g, with `ramps_rad` taken out."""
    energies: np.ndarray
    """`(symbol, n_rx, n_tx)` sum of |H X|^2. A gain's variance is the noise over this."""
    noise: np.ndarray
    """`(symbol, n_rx)` power per subcarrier that the fit leaves."""
    slack: np.ndarray
    """`(symbol, n_rx)` what the last step's cross-talk adds to that, between links."""
    ramps_rad: np.ndarray
    """`(symbol,)` the slope that was predicted, in radians per subcarrier."""
    tilts: np.ndarray
    """`(symbol, n_rx)` what is left per subcarrier: of the amplitude in the real part, and of the
    phase in the imaginary part."""
    moments: np.ndarray
    """`(symbol, n_rx)` the received energy's second moment about its centroid in the band. Either
    part of a tilt has the variance noise / (2 moment)."""


def symbol_plan(waveform: Waveform) -> SymbolPlan:
    band, size = band_subcarriers(waveform), waveform.fft_size
    sent = frame_spectra(waveform)[..., band]
    # The window is taken to begin halfway through the prefix, as it does on a short channel.
    envelopes = np.roll(np.abs(np.fft.ifft(sent, size)) ** 2, waveform.prefix // 2, axis=2)
    times = (np.arange(size) - (size - 1) / 2) / waveform.symbol_samples
    return SymbolPlan(
        known_parts(waveform),
        np.mean(np.abs(sent) ** 2, axis=2),
        envelopes @ times / envelopes.sum(axis=2),
        2 * math.pi * waveform.symbol_samples / waveform.fft_size,
        waveform.fft_size,
    )


@kernel
def fit_symbols(
    plan: SymbolPlan, spectra: np.ndarray, channel: np.ndarray, noise: np.ndarray, clock: float
) -> SymbolFits:
    """Fit `(symbol, n_rx, N)` spectra, band from bin 0, to a `(n_rx, n_tx, band)` channel.

    Each symbol starts from its neighbour's gains, going outward from the reference symbol. Its
    slope is predicted from the earlier ones' by recursive least squares, starting from `clock`.
    """
    count, (n_rx, n_tx, band) = len(spectra), channel.shape
    parts, ramp = np.empty((n_rx, n_tx, 2, band), np.float32), np.empty((2, band), np.float32)
    fits = SymbolFits(
        _split_links(channel, noise, parts),
        np.zeros((count, n_rx, n_tx), np.complex128),
        np.zeros((count, n_rx, n_tx)),
        np.zeros((count, n_rx)),
        np.zeros((count, n_rx)),
        np.zeros(count),
        np.zeros((count, n_rx), np.complex128),
        np.zeros((count, n_rx)),
    )
    drift, certainty = clock * plan.symbol_rad, 1 / (_CLOCK_PRIOR * plan.symbol_rad) ** 2
    for turn in range(count):
        s = REFERENCE - turn if turn <= REFERENCE else turn
        elapsed = s - REFERENCE
        fits.ramps_rad[s] = slope = drift * elapsed
        fill_ramp(ramp, phasor(slope * (band // 2)), -slope)
        if s >= REFERENCE:  # Nothing is sent at DC, where the sender's carrier may leak.
            ramp[0, band // 2] = ramp[1, band // 2] = 0
        pull = 0.0
        for rx in range(n_rx):
            for tx in range(n_tx):
                fits.energies[s, rx, tx] = fits.links.energies[rx, tx] * plan.powers[s, tx]
                fits.gains[s, rx, tx] = fits.gains[max(s - 1, REFERENCE), rx, tx] if turn else 1
            _fit_symbol(plan.known[s], parts[rx], spectra[s, rx], ramp, fits, s, rx)
            weight = 2 * fits.moments[s, rx] / max(fits.noise[s, rx], noise[rx])
            certainty += weight * elapsed**2
            pull += weight * elapsed * fits.tilts[s, rx].imag
        drift += pull / certainty
    return fits


@kernel
def _split_links(channel: np.ndarray, noise: np.ndarray, parts: np.ndarray) -> Links:
    """Copy the channel into `(n_rx, n_tx, 2, band)` parts, and take its moments on the way."""
    n_rx, n_tx, band = channel.shape
    links = Links(np.zeros((n_rx, n_tx)), np.zeros((n_rx, n_tx)), np.zeros((n_rx, n_tx)))
    for rx in range(n_rx):
        for tx in range(n_tx):
            zeroth = first = squared = spread(0.0)
            for k in spans(band):
                value, offset = load(channel[rx, tx], k), counting(float(k[0] - band // 2))
                store(parts[rx, tx], k, value)
                zeroth, first = zeroth + power(value), first + power(value) * offset
                squared = squared + power(value) * offset * offset
            whole, moment, second = total(zeroth), total(first), total(squared)
            if whole > _LIVE_LINK * n_tx * noise[rx]:
                links.energies[rx, tx], links.centroids[rx, tx] = whole, moment / whole
                links.spreads[rx, tx] = max(second / whole - links.centroids[rx, tx] ** 2, 1.0)
    return links


@kernel
def _fit_symbol(
    known: np.ndarray,
    response: np.ndarray,
    received: np.ndarray,
    ramp: np.ndarray,
    fits: SymbolFits,
    s: int,
    rx: int,
) -> None:
    """Least squares for one symbol on one antenna, by Jacobi's iteration.

    With U = H X and the error E = Y - sum of g U, a step adds sum(U* E) / sum |U|^2 to each g.
    `known` and `response` are `(n_tx, 2, band)` parts of X and H. Y is `received` times `ramp`.
    """
    gains, energies, links = fits.gains[s, rx], fits.energies[s, rx], fits.links
    n_tx, _, band = known.shape
    live_gains, matches = np.empty(n_tx, np.complex64), np.empty(n_tx, np.complex128)
    for _ in range(_MOST_STEPS):
        for tx in range(n_tx):
            live_gains[tx] = gains[tx] if energies[tx] else 0j
        error, tilt = _match_links(known, response, received, ramp, live_gains, matches)
        explained = predicted = moment = 0.0
        for tx in range(n_tx):
            if energies[tx]:
                gain, match = gains[tx], matches[tx]
                gains[tx] += match * (1 / energies[tx])
                explained += power(match) / energies[tx]
                arrived = power(gain) * energies[tx]
                predicted += arrived
                moment += arrived * links.spreads[rx, tx]
                # The gain takes up whatever a tilt does at the link's centroid.
                tilt -= links.centroids[rx, tx] * gain.conjugate() * match
        left = max(error - explained, error / (1 + _LAST_STEP_OF_NOISE), TINY)
        fits.noise[s, rx], fits.slack[s, rx] = left / (band - n_tx), explained / band
        fits.tilts[s, rx], fits.moments[s, rx] = tilt * (1 / (moment + TINY)), moment
        small = _LAST_STEP_OF_SIGNAL * predicted + _NOISE_STEP * n_tx * fits.noise[s, rx]
        if explained <= min(_LAST_STEP_OF_NOISE * (error - explained), small):
            break


@kernel
def _match_links(
    known: np.ndarray,
    response: np.ndarray,
    received: np.ndarray,
    ramp: np.ndarray,
    gains: np.ndarray,
    matches: np.ndarray,
) -> tuple[float, complex]:
    """Fill in each link's sum(U* E). Returns sum |E|^2 and sum(k P* E), where P = sum of g U.

    The first two links stay in the processor's registers, and any others in `arrivals` and `sums`.
    """
    n_tx, _, band = response.shape
    arrivals, sums = np.empty((n_tx, 2, LANES), np.float32), np.empty((n_tx, 2, LANES), np.float32)
    for tx in range(2, n_tx):
        store(sums[tx], WHOLE, spread(0j))
    second = min(1, n_tx - 1)  # A lone link is its own second, with no gain.
    gain_0, gain_1 = gains[0], gains[second] * np.float32(second)
    sum_0 = sum_1 = tilt = spread(0j)
    error_energy, offset = spread(0.0), counting(-float(band // 2))
    for k in spans(band):
        u_0 = load(known[0], k) * load(response[0], k)
        u_1 = load(known[second], k) * load(response[second], k)
        predicted = gain_0 * u_0 + gain_1 * u_1
        for tx in range(2, n_tx):
            u = load(known[tx], k) * load(response[tx], k)
            store(arrivals[tx], WHOLE, u)
            predicted = predicted + gains[tx] * u
        error = load(received, k) * load(ramp, k) - predicted
        sum_0, sum_1 = sum_0 + u_0.conjugate() * error, sum_1 + u_1.conjugate() * error
        for tx in range(2, n_tx):
            u = load(arrivals[tx], WHOLE)
            store(sums[tx], WHOLE, load(sums[tx], WHOLE) + u.conjugate() * error)
        error_energy = error_energy + power(error)
        tilt, offset = tilt + offset * (predicted.conjugate() * error), offset + float(LANES)
    matches[0], matches[second] = total(sum_0), total(sum_1)
    for tx in range(2, n_tx):
        matches[tx] = total(load(sums[tx], WHOLE))
    return float(total(error_energy)), complex(total(tilt))
