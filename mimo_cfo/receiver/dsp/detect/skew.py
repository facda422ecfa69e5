"""Find channels that are late by more than the prefix, and line the RX channels up.

Pilots cannot show such a delay, since they give it only modulo N / n_tx. So each RX channel is
correlated in time with what each TX antenna sent in a few symbols after the training. The delay of
link (rx, tx) is then split into a part for that RX channel and a part for that TX antenna.
"""

import math
from typing import NamedTuple

import numpy as np

from mimo_cfo.jit.kernel import kernel
from mimo_cfo.receiver.dsp.estimate.acquisition import Acquisition
from mimo_cfo.receiver.dsp.estimate.delay_profile import FIRST_PATH_LEVEL, centred_window
from mimo_cfo.receiver.dsp.estimate.significance import PATH_SIGMAS, noise_ceiling
from mimo_cfo.receiver.dsp.runtime.fft import BACKWARD, FORWARD, plan_fft, run_fft
from mimo_cfo.receiver.dsp.runtime.fftw import next_fast_len
from mimo_cfo.receiver.dsp.runtime.vectors import TINY, energy, fill_ramp, largest, mean, mix, power
from mimo_cfo.transmitter.frame import frame_burst
from mimo_cfo.transmitter.waveform import Waveform

_MOST_LAG = 640  # samples either way: a skew of 512, and room for echoes behind it
# The symbols correlated, by preference. They lie apart so that one burst seldom covers all, and
# half lie early so that they come before any lost samples. Each costs n_rx (n_tx + 1) transforms.
_SYMBOL_CHOICE, _MOST_SYMBOLS = (1, 2, 6, 10, 3, 4, 5), 4
_LINK_SIGMAS = 6.0  # 1 in a billion, since noise has 1,281 lags on up to 64 links to choose from
_LEAK_SHARE = 10**-1.5  # a link 15 dB below the best of its RX channel is cross-talk, and ignored
_LEADING_SHARE = 0.25  # the frame is timed on the earliest TX antenna within 6 dB of the strongest
_LEAST_RX_LAG = 12  # however short the prefix, filters and echoes alone move a first path this far
_ROUNDING = 1e-6  # of a span's energy: what single precision leaves in a silent stretch of it


class SkewPlan(NamedTuple):
    fft: int
    inverse_fft: int
    fft_size: int
    prefix: int
    reach: int
    """Lags up to this many samples either way are sought."""
    symbols: np.ndarray
    """Which of the frame's symbols are correlated."""
    sent: np.ndarray
    """`(symbol, n_tx, size)` conjugate transforms of the whole symbols, padded with zeros."""
    on_time_share: float
    """A link with this share of its peak's power inside the prefix is not late."""


class Lags(NamedTuple):
    """Link (rx, tx) begins `rx[rx] + tx[tx]` samples after the frame's acquired start."""

    rx: np.ndarray
    tx: np.ndarray


def lag_reach(waveform: Waveform) -> int:
    """Under half a frame, so that a lag is never taken for the next frame. 0 for bare frames."""
    return 0 if waveform.bare else min(_MOST_LAG, waveform.frame_samples // 2 - 1)


def skew_plan(waveform: Waveform) -> SkewPlan:
    reach = lag_reach(waveform)
    length = waveform.symbol_samples
    size = 2 * next_fast_len(reach + (length + 1) // 2)
    symbols = frame_burst(waveform).reshape(waveform.n_tx, -1, length).swapaxes(0, 1)
    chosen = np.array(
        [s for s in _SYMBOL_CHOICE if s < waveform.n_symbols][:_MOST_SYMBOLS], np.int64
    )
    # A symbol on every n_tx-th subcarrier repeats, so it also matches itself one period off. The
    # share that counts as on time lies halfway between that false peak and the true one.
    repeating = 1.0 if waveform.payload == "interleaved" else 1 / max(chosen.size, 1)
    false_peak = repeating * (1 - waveform.fft_size / waveform.n_tx / length) ** 2
    return SkewPlan(
        plan_fft(size, FORWARD),
        plan_fft(size, BACKWARD),
        waveform.fft_size,
        waveform.prefix,
        reach,
        chosen,
        np.ascontiguousarray(np.fft.fft(symbols[chosen], size).conj(), np.complex64),
        (1 + false_peak) / 2,
    )


@kernel
def measure_lags(plan: SkewPlan, samples: np.ndarray, frame: Acquisition) -> Lags:
    """Each channel's lag, from `(n_rx, n)` samples that reach `plan.reach` beyond the frame."""
    n_rx, n_tx = samples.shape[0], plan.sent.shape[1]
    delays, strengths = np.zeros((n_rx, n_tx), np.int64), np.zeros((n_rx, n_tx))
    for rx in range(n_rx):
        profiles = _correlate(plan, samples[rx], frame)
        for tx in range(n_tx):
            delays[rx, tx], strengths[rx, tx] = _first_path(plan, profiles[tx])
        floor = _LEAK_SHARE * strengths[rx, largest(strengths[rx])]
        for tx in range(n_tx):
            if strengths[rx, tx] < floor:
                strengths[rx, tx] = 0
    return _split_delays(delays, strengths, plan.reach)


@kernel
def retime(plan: SkewPlan, frame: Acquisition, lags: Lags) -> tuple[Acquisition, np.ndarray, bool]:
    """The frame as its earliest channel sees it, and the `(n_rx,)` samples each channel is late.

    Lags that the prefix absorbs count as 0. If all do, the frame comes back as it was. The last
    value says whether any did not.
    """
    lead = lags.rx[0]
    for lag in lags.rx:
        lead = min(lead, lag)
    # An RX channel is lined up a little before it must be, to leave the prefix room for echoes.
    least_rx_lag = max(3 * plan.prefix // 4, _LEAST_RX_LAG)
    absorbed = max(plan.prefix, _LEAST_RX_LAG)
    rx_lags, tx_lags = np.zeros(lags.rx.size, np.int64), np.zeros(lags.tx.size, np.int64)
    moved, first, last = abs(lead) > absorbed, 0, 0
    for rx in range(rx_lags.size):
        if lags.rx[rx] - lead > least_rx_lag:
            rx_lags[rx], moved = lags.rx[rx] - lead, True
    for tx in range(tx_lags.size):
        if abs(lags.tx[tx]) > absorbed:
            tx_lags[tx], moved = lags.tx[tx], True
        else:
            first, last = min(first, lags.tx[tx]), max(last, lags.tx[tx])
    if not moved:
        return frame, rx_lags, False
    start = frame.start + lead
    # The correlation shows no weak echoes, so half the prefix is kept for them.
    window = centred_window(start + first, last - first + plan.prefix // 2, plan.prefix)
    return Acquisition(start, window, frame.cfo, frame.ambiguous, frame.dc, tx_lags), rx_lags, True


@kernel
def _correlate(plan: SkewPlan, received: np.ndarray, frame: Acquisition) -> np.ndarray:
    """`(n_tx, lag)` correlation power of one RX channel, from lag `-reach` on.

    Each is divided by the energy of the samples that went into it. So a burst of interference
    counts little, and raises no lag above the others. The symbols' powers are added, not their
    phasors, so that an antenna half a spacing off the CFO still shows.
    """
    n_symbols, n_tx, size = plan.sent.shape
    length = plan.fft_size + plan.prefix
    span = length + 2 * plan.reach
    ramp, mixed = np.empty(span, np.complex64), np.zeros(size, np.complex64)
    spectrum, product = np.empty(size, np.complex64), np.empty(size, np.complex64)
    correlation = np.empty(size, np.complex64)
    profiles = np.zeros((n_tx, 2 * plan.reach + 1))
    fill_ramp(ramp, 1 + 0j, -2 * math.pi * frame.cfo / plan.fft_size)
    for symbol in range(n_symbols):
        first = frame.start + plan.symbols[symbol] * length - plan.reach
        part = received[first : first + span]
        mix(part, mean(part), ramp, mixed[:span])
        weights = _inverse_energies(mixed[:span], length)
        run_fft(plan.fft, mixed, spectrum)
        for tx in range(n_tx):
            mix(spectrum, np.complex64(0), plan.sent[symbol, tx], product)
            run_fft(plan.inverse_fft, product, correlation)
            for lag in range(weights.size):
                profiles[tx, lag] += weights[lag] * float(power(correlation[lag]))
    return profiles


@kernel
def _inverse_energies(values: np.ndarray, length: int) -> np.ndarray:
    """One over the energy of every run of `length` values."""
    weights = np.empty(values.size - length + 1)
    inside = _ROUNDING * energy(values) + TINY
    for n in range(values.size):
        inside += float(power(values[n]))
        if n >= length - 1:
            weights[n - length + 1] = 1 / inside
            inside -= float(power(values[n - length + 1]))
    return weights


@kernel
def _first_path(plan: SkewPlan, profile: np.ndarray) -> tuple[int, float]:
    """A link's delay in samples and its strongest path's power, which is 0 if it is not heard."""
    noise, n_symbols = TINY, float(plan.sent.shape[0])
    for level in profile:
        noise += level / profile.size
    peak = largest(profile)
    if profile[peak] <= noise * noise_ceiling(n_symbols, _LINK_SIGMAS):
        return 0, 0.0
    halfway = plan.fft_size // (2 * plan.sent.shape[1])  # from a path to its first false peak
    slack = min(plan.prefix, halfway, plan.reach)
    near = plan.reach - slack + largest(profile[plan.reach - slack : plan.reach + slack + 1])
    # Noise moves a peak by about this much, so a link in doubt counts as on time.
    doubt = math.sqrt(profile[peak] * noise)
    if profile[near] + doubt > plan.on_time_share * profile[peak]:
        peak = near
    # In long echoes the strongest path can be a late one, so walk back from path to path.
    floor = max(FIRST_PATH_LEVEL * profile[peak], noise * noise_ceiling(n_symbols, PATH_SIGMAS))
    first, lag = peak, peak - 1
    while lag >= max(0, peak - halfway, first - plan.prefix):
        if profile[lag] > floor and profile[lag] >= profile[lag + 1]:
            first = lag
        lag -= 1
    return first - plan.reach, profile[peak]


@kernel
def _split_delays(delays: np.ndarray, strengths: np.ndarray, reach: int) -> Lags:
    """Solve delays[rx, tx] = lags.rx[rx] + lags.tx[tx], trusting the strongest links.

    Over separate cables a late TX antenna cannot be told from a late RX channel. The lag then goes
    to the RX channel, where it can be undone. A channel that is not heard is taken as on time.
    """
    n_rx, n_tx = delays.shape
    rx_lags, tx_lags = np.zeros(n_rx, np.int64), np.zeros(n_tx, np.int64)
    rx_known, tx_known = np.zeros(n_rx, np.bool_), np.zeros(n_tx, np.bool_)
    while True:
        rx, tx = _next_link(strengths, rx_known, tx_known)
        if rx < 0:
            break
        if rx_known[rx]:
            tx_lags[tx] = delays[rx, tx] - rx_lags[rx]
        else:
            rx_lags[rx] = delays[rx, tx] - tx_lags[tx]
        rx_known[rx] = tx_known[tx] = True

    leader, earliest = tx_lags[_leading_tx(strengths, tx_lags)], reach
    for tx in range(n_tx):
        tx_lags[tx] = min(reach, max(-reach, tx_lags[tx] - leader)) if tx_known[tx] else 0
    for rx in range(n_rx):
        if rx_known[rx]:
            rx_lags[rx] = min(reach, max(-reach, rx_lags[rx] + leader))
            earliest = min(earliest, rx_lags[rx])
    for rx in range(n_rx):
        if not rx_known[rx]:
            rx_lags[rx] = earliest if rx_known.any() else 0
    return Lags(rx_lags, tx_lags)


@kernel
def _next_link(
    strengths: np.ndarray, rx_known: np.ndarray, tx_known: np.ndarray
) -> tuple[int, int]:
    """The strongest link heard with one end known, or else with neither; -1 if there is none."""
    for known_ends in (1, 0):
        best_rx, best_tx, most = -1, -1, 0.0
        for rx in range(rx_known.size):
            for tx in range(tx_known.size):
                if int(rx_known[rx]) + int(tx_known[tx]) == known_ends and strengths[rx, tx] > most:
                    best_rx, best_tx, most = rx, tx, strengths[rx, tx]
        if best_rx >= 0:
            return best_rx, best_tx
    return -1, -1


@kernel
def _leading_tx(strengths: np.ndarray, tx_lags: np.ndarray) -> int:
    """The TX antenna to time the frame on. Not simply the strongest, which would flicker."""
    totals = np.zeros(tx_lags.size)
    for rx in range(strengths.shape[0]):
        for tx in range(totals.size):
            totals[tx] += strengths[rx, tx]
    leader = strongest = largest(totals)
    for tx in range(totals.size):
        if totals[tx] > _LEADING_SHARE * totals[strongest] and tx_lags[tx] < tx_lags[leader]:
            leader = tx
    return leader
