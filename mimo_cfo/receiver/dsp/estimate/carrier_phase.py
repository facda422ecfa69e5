"""Measure one frame's carrier phase, against a channel remembered from an earlier frame.

A frame's symbol phases are relative to its own channel estimate, which holds the carrier's phase
too. Comparing that estimate with a remembered one, the anchor, gives the missing part. The
estimate's noise enters the two with opposite signs and cancels, so the sum is as good as a
correlation of the whole frame with the known one.

All phases are taken at subcarrier 0, where neither timing nor clock error moves them.
`carrier_runs` unwraps them from frame to frame.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from mimo_cfo.jit.kernel import kernel
from mimo_cfo.receiver.dsp.runtime.vectors import (
    TINY,
    add_product,
    energy,
    fill_ramp,
    phasor,
    power,
)
from mimo_cfo.transmitter.waveform import Waveform

# Mismatch is the share of a channel's energy that the anchor, turned and delayed, does not explain.
_NEW_CHANNEL = 0.02  # an echo at -17 dB that was not there a frame ago
_STALE_ANCHOR = 0.005  # well below that, so that slow change never adds up to a new channel
# Noise adds mismatch. Unsmoothed estimates would add the sum of the two frames' 1 / SNR, and
# smoothed ones seldom this share of it.
_SMOOTHED_NOISE = 0.3
_MOST_NOISE_MISMATCH = 0.6  # unrelated 2x2 channels leave about 0.75
_GAIN_STEP = 1.5  # in power: a radio's phase moves when it switches gain stages
_BETTER_ANCHOR = 10.0  # times the anchor's SNR, at which a frame takes its place
_SPOILT = 0.1  # of the anchor's SNR: a frame with a burst and less than this has lost its channel
# Newton's method for the delay stops once a step turns the band by this, rms: it then leaves a
# few microradians, and a mismatch of its square. At high SNR the first step is that small.
_SETTLED_RAD, _MOST_STEPS = 0.03, 4
# Two antennas are compared over links within 15 dB of their strongest, which leaves out a cable's
# cross-talk. A chosen link is kept until it is 25 dB down, so that the choice does not flicker.
_CHOSEN_SHARE, _KEPT_SHARE = 10**-1.5, 10**-2.5
_HEARD_OVER_NOISE = 0.01  # a link this far below the noise per sample has no phase worth giving

_ANCHOR = np.dtype(
    [
        ("channel", np.int64),  # how many channels there have been
        ("gain", np.float64),  # its energy, each RX over its noise; 0 before the first frame
        ("last_gain", np.float64),  # the previous frame's, weighted alike
        ("centroid", np.float64),  # mean and variance of the band index, weighted by that energy
        ("spread", np.float64),
        ("phase_rad", np.float64),  # its phase and its delay, on the channel's first anchor's scale
        ("delay", np.float64),
        ("next_row", np.int64),
    ]
)
CHANNEL, LATENESS, ANTENNAS = range(3)
"""The columns of `CarrierArrays.phase_rows`: the channel's number, the samples from the frame's
`start` to its exact arrival, and then each RX's and TX's phase against the first antenna. The
symbols' phases come last."""


class CarrierArrays(NamedTuple):
    anchor: np.ndarray
    """`(n_rx, n_tx, band)` conjugate of the remembered channel, times `trust`."""
    trust: np.ndarray
    """`(n_rx,)` one over the noise in the remembered frame."""
    states: np.ndarray
    """One `_ANCHOR` record."""
    routes: np.ndarray
    """`(n_rx + n_tx, 2)` each antenna's route. An antenna's phase is that of one of its links, less
    that of one of the first antenna's. The route names the far ends of those two links."""
    route_offsets_rad: np.ndarray
    """`(n_rx + n_tx,)` what keeps each antenna's phase continuous after its route has changed."""
    phase_rows: np.ndarray
    """`(row, ANTENNAS + n_rx + n_tx + symbol)`, a ring. A symbol's entry is the carrier's phase at
    the middle of its window, or NaN. Whole turns are consistent within a row only."""
    fft_size: int
    prefix: int


def make_carrier_arrays(waveform: Waveform, shape: tuple[int, ...], frames: int) -> CarrierArrays:
    """For a `(n_rx, n_tx, band)` channel, and up to `frames` between readings of the ring."""
    n_rx, n_tx, _ = shape
    return CarrierArrays(
        np.zeros(shape, np.complex64),
        np.zeros(n_rx),
        np.zeros(1, _ANCHOR),
        np.full((n_rx + n_tx, 2), -1),
        np.zeros(n_rx + n_tx),
        # The search may measure a frame twice: where it was due, and where it is then found.
        np.zeros((2 * frames + 1, ANTENNAS + n_rx + n_tx + waveform.n_symbols)),
        waveform.fft_size,
        waveform.prefix,
    )


@kernel
def measure_carrier_phase(
    carrier: CarrierArrays,
    channel: np.ndarray,
    noise: np.ndarray,
    phases_rad: np.ndarray,
    slopes_rad: np.ndarray,
    usable: np.ndarray,
    mixer_cfo: float,
    out: Any,
) -> int:
    """Fill a row of `phase_rows` and return its index, or -1 for a frame that is not to be trusted.

    `phases_rad + slopes_rad * k` is each symbol's phase at band index k against `channel`, in
    samples shifted down by `mixer_cfo` subcarriers. `out` is the frame's finished `MEASUREMENT`.
    """
    if out["damaged"] or out["ambiguous"] or not usable.any():
        return -1
    state, (n_rx, n_tx, band) = carrier.states[0], channel.shape
    # A burst may have spoilt the channel estimate, so such a frame never replaces a good anchor.
    is_clean, number = not out["interfered"], state["channel"]
    for s in range(usable.size):
        is_clean = is_clean and usable[s]
    may_anchor = is_clean or not state["gain"]
    phase_rad, delay = _against_anchor(carrier, channel, noise, out["delay"], may_anchor)
    if math.isnan(phase_rad):
        return -1
    index = state["next_row"]
    state["next_row"] = (index + 1) % len(carrier.phase_rows)
    row = carrier.phase_rows[index]
    row[CHANNEL], row[LATENESS] = state["channel"], delay - out["delay"]
    if state["channel"] != number:
        for antenna in range(n_rx + n_tx):
            carrier.route_offsets_rad[antenna] = math.nan
    _note_antennas(carrier, channel, noise, is_clean, row[ANTENNAS:])
    symbols, size = row[ANTENNAS + n_rx + n_tx :], carrier.fft_size
    for s in range(symbols.size):
        symbols[s] = math.nan
        if s < usable.size and usable[s]:
            mixed_rad = math.tau * mixer_cfo * (s * (size + carrier.prefix) + (size - 1) / 2) / size
            symbols[s] = phase_rad + phases_rad[s] + slopes_rad[s] * (band // 2) + mixed_rad
    return int(index)


@kernel
def _against_anchor(
    carrier: CarrierArrays, channel: np.ndarray, noise: np.ndarray, delay: float, may_anchor: bool
) -> tuple[float, float]:
    """The channel's phase, and its delay in the window, which is about `delay` samples.

    A channel unlike the anchor becomes the anchor of a new one. Without `may_anchor` it gives NaN,
    as does one far noisier than the anchor.
    """
    state, (n_rx, n_tx, band) = carrier.states[0], channel.shape
    cross = np.zeros(band, np.complex64)
    gain = own_gain = TINY
    for rx in range(n_rx):
        for tx in range(n_tx):
            add_product(channel[rx, tx], carrier.anchor[rx, tx], cross)
            link = energy(channel[rx, tx])
            gain += link * carrier.trust[rx]
            own_gain += link / noise[rx]
    total, slope_rad = _best_delay(cross, state["centroid"], state["spread"])
    phase_rad = math.atan2(total.imag, total.real) + slope_rad * (band // 2 - state["centroid"])
    phase_rad += state["phase_rad"]
    exact_delay = state["delay"] - slope_rad * carrier.fft_size / math.tau

    mismatch = 1 - abs(total) ** 2 / (gain * state["gain"] + TINY)
    noisiness = n_rx * band * (1 / own_gain + 1 / (state["gain"] + TINY))
    allowed = min(noisiness, _MOST_NOISE_MISMATCH)
    step = max(gain / (state["last_gain"] + TINY), state["last_gain"] / gain)
    is_new = mismatch > _NEW_CHANNEL + allowed or step > _GAIN_STEP * (1 + noisiness)
    if not may_anchor and (is_new or own_gain < _SPOILT * state["gain"]):
        return math.nan, math.nan
    if is_new:
        state["channel"] += 1
        phase_rad, exact_delay = 0.0, delay
    state["last_gain"] = gain
    is_stale = mismatch > _STALE_ANCHOR + _SMOOTHED_NOISE * allowed
    if is_new or (may_anchor and (is_stale or own_gain > _BETTER_ANCHOR * state["gain"])):
        _remember(carrier, channel, noise)
        state["phase_rad"], state["delay"] = phase_rad, exact_delay
    return phase_rad, exact_delay


@kernel
def _best_delay(cross: np.ndarray, centroid: float, spread: float) -> tuple[complex, float]:
    """The slope that makes `cross` exp(-j slope (k - centroid)) add up best, and that sum."""
    later, turn = cross[1:], np.complex64(0)
    for k in range(later.size):
        turn += later[k] * cross[k].conjugate()
    slope_rad = math.atan2(turn.imag, turn.real)
    ramp, middle, total = np.empty(cross.size, np.complex64), np.float32(centroid), np.complex64(0)
    for _ in range(_MOST_STEPS):
        fill_ramp(ramp, phasor(slope_rad * centroid), -slope_rad)
        total = tilt = np.complex64(0)
        for k in range(ramp.size):
            value, offset = cross[k] * ramp[k], np.float32(np.int32(k)) - middle
            total += value
            tilt += np.complex64(complex(value.real * offset, value.imag * offset))
        error = (complex(tilt) * complex(total).conjugate()).imag
        error /= abs(complex(total)) ** 2 * spread + TINY
        slope_rad += error
        if error**2 * spread < _SETTLED_RAD**2:
            break
    return complex(total), slope_rad


@kernel
def _remember(carrier: CarrierArrays, channel: np.ndarray, noise: np.ndarray) -> None:
    """Make `channel` the anchor."""
    state, (n_rx, n_tx, band) = carrier.states[0], channel.shape
    gains = np.zeros(band, np.float32)
    for rx in range(n_rx):
        carrier.trust[rx] = trust = np.float32(1 / noise[rx])
        for tx in range(n_tx):
            response, kept = channel[rx, tx], carrier.anchor[rx, tx]
            for k in range(band):
                kept[k] = complex(trust * response[k].real, -trust * response[k].imag)
                gains[k] += trust * power(response[k])
    gain, moment, second = TINY, 0.0, 0.0
    for k in range(band):
        gain += gains[k]
        moment += gains[k] * k
        second += gains[k] * k * k
    state["gain"] = state["last_gain"] = gain
    state["centroid"] = moment / gain
    state["spread"] = max(second / gain - (moment / gain) ** 2, 1.0)


@kernel
def _note_antennas(
    carrier: CarrierArrays,
    channel: np.ndarray,
    noise: np.ndarray,
    may_reroute: bool,
    phases_rad: np.ndarray,
) -> None:
    """Fill in each RX's phase against RX 0, then each TX's against TX 0; NaN for one not heard.

    When a route fades, another takes over with no step in the phase. A route offset of NaN marks
    a new channel, whose phase starts with no offset.
    """
    n_rx, n_tx, band = channel.shape
    by_rx, by_tx = np.zeros((n_rx, n_tx), np.complex128), np.zeros((n_tx, n_rx), np.complex128)
    for rx in range(n_rx):
        for tx in range(n_tx):
            if power(channel[rx, tx, band // 2]) > _HEARD_OVER_NOISE * noise[rx]:
                by_rx[rx, tx] = by_tx[tx, rx] = channel[rx, tx, band // 2]
    for antenna in range(n_rx + n_tx):
        links = by_rx if antenna < n_rx else by_tx
        own, first = links[antenna if antenna < n_rx else antenna - n_rx], links[0]
        route, offset_rad = carrier.routes[antenna], carrier.route_offsets_rad[antenna]
        before_rad = _between(own, first, route) + offset_rad
        if may_reroute:
            _choose_route(own, first, route)
        now_rad = _between(own, first, route)
        if not math.isnan(now_rad):
            offset_rad = 0.0 if math.isnan(before_rad) else before_rad - now_rad
            carrier.route_offsets_rad[antenna] = offset_rad
        phases_rad[antenna] = wrapped(now_rad + offset_rad)


@kernel
def wrapped(angle_rad: float) -> float:
    """The same angle within half a turn."""
    return float(angle_rad - math.tau * np.rint(angle_rad / math.tau))


@kernel
def _between(own: np.ndarray, first: np.ndarray, route: np.ndarray) -> float:
    """The phase between two antennas, from their links to the far antennas that `route` names."""
    between = own[route[0]] * first[route[1]].conjugate()
    return math.atan2(between.imag, between.real) if route[0] >= 0 and between != 0 else math.nan


@kernel
def _choose_route(own: np.ndarray, first: np.ndarray, route: np.ndarray) -> None:
    """Replace `route` if it has none, or has faded. `own` and `first` are two antennas' links.

    A far antenna that reaches both drops out of the difference. Where there is none, as with a
    cable for each pair, each takes its strongest link.
    """
    own_best = first_best = shared = 0
    for far in range(own.size):
        own_best = far if power(own[far]) > power(own[own_best]) else own_best
        first_best = far if power(first[far]) > power(first[first_best]) else first_best
    own_top, first_top = power(own[own_best]), power(first[first_best])
    if not (own_top and first_top):
        return
    kept = min(power(own[route[0]]) / own_top, power(first[route[1]]) / first_top)
    if route[0] < 0 or kept < _KEPT_SHARE:
        best = 0.0
        for far in range(own.size):
            weaker = min(power(own[far]) / own_top, power(first[far]) / first_top)
            if weaker > best:
                best, shared = weaker, far
        is_shared = best > _CHOSEN_SHARE
        route[0], route[1] = (shared, shared) if is_shared else (own_best, first_best)
