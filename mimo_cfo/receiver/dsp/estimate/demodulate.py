"""Equalise the payload (unbiased MMSE) and compare it with what was sent."""

from typing import NamedTuple

import numpy as np

from mimo_cfo.jit.kernel import kernel
from mimo_cfo.jit.lanes import LANES, WHOLE, Lanes, greater, load, spans, spread, store, total
from mimo_cfo.receiver.dsp.estimate.known import known_parts
from mimo_cfo.receiver.dsp.runtime.vectors import fill_ramp, phasor, power
from mimo_cfo.transmitter.frame import axis_levels, payload_amplitudes, payload_points
from mimo_cfo.transmitter.waveform import BITS_PER_AXIS, Waveform

# The equaliser never assumes a better SNR than this, so single precision can solve for it even
# when there are more streams than antennas.
_BEST_SNR = 1e6
_LEAST_GAIN = 1e-12  # keeps the weights of a stream that is absent at 0


class PayloadPlan(NamedTuple):
    amplitudes: np.ndarray
    """`(n_tx, band)`, 0 where a stream sends nothing."""
    known: np.ndarray
    """The payload's part of `known_parts`."""
    to_points: np.ndarray
    """`(n_tx,)` one over each stream's amplitude."""
    points: np.ndarray
    """`(n_tx,)` points that each stream sends in a frame."""
    energies: np.ndarray
    bits_per_axis: int
    level_step: float


def payload_plan(waveform: Waveform) -> PayloadPlan:
    amplitudes, levels = payload_amplitudes(waveform), axis_levels(waveform.modulation)
    sent = (payload_points(waveform) * (amplitudes > 0))[: max(0, waveform.n_symbols - 2)]
    return PayloadPlan(
        amplitudes.astype(np.float32),
        known_parts(waveform)[2:],
        (1 / amplitudes.max(axis=1)).astype(np.float32),
        np.count_nonzero(sent, axis=(0, 2)),
        np.sum(np.abs(sent) ** 2, axis=(0, 2)),
        BITS_PER_AXIS[waveform.modulation],
        float(levels[1] - levels[0]),
    )


@kernel
def mmse_weights(
    plan: PayloadPlan,
    channel: np.ndarray,
    noise: np.ndarray,
    noise_shape: np.ndarray,
    weights: np.ndarray,
) -> None:
    """Fill `(n_tx, n_rx, 2, band)` parts of (H^H R^-1 H + c I)^-1 H^H R^-1, each row at unit gain.

    R is the diagonal of `(n_rx,)` `noise`, and c is each subcarrier's `noise_shape`.
    """
    n_rx, n_tx, band = channel.shape
    trust = np.empty(n_rx, np.float32)
    for rx in range(n_rx):
        received = np.float32(0)
        for tx in range(n_tx):
            for n in range(band):
                received += power(channel[rx, tx, n]) * plan.amplitudes[tx, n] ** 2
        trust[rx] = 1 / max(noise[rx], received / band / _BEST_SNR)
    # Each entry holds the parts of a few subcarriers. `rows` is H^H R^-1 H beside H^H R^-1.
    columns = np.empty((n_tx, n_rx, 2, LANES), np.float32)
    rows = np.empty((n_tx, n_tx + n_rx, 2, LANES), np.float32)
    for k in spans(band):
        for tx in range(n_tx):
            for rx in range(n_rx):
                entry = load(channel[rx, tx], k) * load(plan.amplitudes[tx], k)
                store(columns[tx, rx], WHOLE, entry)
                store(rows[tx, n_tx + rx], WHOLE, entry.conjugate() * trust[rx])
        for i in range(n_tx):
            for j in range(i + 1):
                entry = _inner(rows[i, n_tx:], columns[j])
                store(rows[j, i], WHOLE, entry.conjugate())
                store(rows[i, j], WHOLE, entry)
        _eliminate(rows, load(noise_shape, k))
        for tx in range(n_tx):
            gain = 1.0 / (_size(_inner(rows[tx, n_tx:], columns[tx])) + _LEAST_GAIN)
            for rx in range(n_rx):
                store(weights[tx, rx], k, load(rows[tx, n_tx + rx], WHOLE) * gain)


@kernel
def _inner(row: np.ndarray, column: np.ndarray) -> Lanes:
    """The sum of row[i] column[i], for `(n, 2, LANES)` parts."""
    product = spread(0j)
    for i in range(len(row)):
        product = product + load(row[i], WHOLE) * load(column[i], WHOLE)
    return product


@kernel
def _size(entry: Lanes) -> Lanes:
    """Of an entry that is real and positive, but for rounding."""
    return greater(entry.real, 0.0 - entry.real)


@kernel
def _eliminate(rows: np.ndarray, noise: Lanes) -> None:
    """Gauss-Jordan with `noise` added at each pivot. Rows are left unscaled."""
    for pivot in range(len(rows)):
        inverse = 1.0 / (_size(load(rows[pivot, pivot], WHOLE)) + noise)
        for i in range(len(rows)):
            if i != pivot:
                factor = load(rows[i, pivot], WHOLE) * inverse
                for j in range(pivot + 1, rows.shape[1]):
                    entry, above = load(rows[i, j], WHOLE), load(rows[pivot, j], WHOLE)
                    store(rows[i, j], WHOLE, entry - factor * above)


@kernel
def _bit_errors(
    plan: PayloadPlan, got: np.ndarray, known: np.ndarray, to_points: np.float32
) -> int:
    """Wrong Gray-coded bits between two vectors of I and Q values, of up to four bits each."""
    top, scale = np.float32((1 << plan.bits_per_axis) - 1), np.float32(1 / plan.level_step)
    middle, zero = np.float32(1 << (plan.bits_per_axis - 1)), np.float32(0)
    wrong = np.int32(0)
    for i in range(got.size):
        level = np.int32(min(max(got[i] * scale + middle, zero), top))
        differs = np.int32(level ^ np.int32(known[i] * to_points * scale + middle))
        gray = np.int32(differs ^ (differs >> 1))
        # Count the ones: first within each pair of bits, then the two pairs together.
        pairs = np.int32(gray - ((gray >> 1) & 5))
        wrong = np.int32(wrong + (pairs & 3) + (pairs >> 2))
    return int(wrong)


@kernel
def demodulate(
    plan: PayloadPlan,
    weights: np.ndarray,
    spectra: np.ndarray,
    phases_rad: np.ndarray,
    slopes_rad: np.ndarray,
    points: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """Equalise `(symbol, n_rx, N)` spectra. Returns each stream's error energy and wrong bits.

    `points` `(symbol, n_tx, 2, band)` receives the constellation's parts. When nobody will look at
    it, one symbol's room is enough, and keeps the frame in cache.
    """
    n_tx, n_rx, _, band = weights.shape
    errors, wrong = np.zeros(n_tx), np.zeros(n_tx, np.int64)
    ramp, turned = np.empty((2, band), np.float32), np.empty((n_rx, 2, band), np.float32)
    for symbol in range(spectra.shape[0]):
        fill_ramp(ramp, phasor(-phases_rad[symbol]), -slopes_rad[symbol])
        for rx in range(n_rx):
            for k in spans(band):
                store(turned[rx], k, load(spectra[symbol, rx], k) * load(ramp, k))
        for tx in range(n_tx):
            row, known = points[symbol % points.shape[0], tx], plan.known[symbol, tx]
            error, strayed = _equalise(plan, weights[tx], turned, known, plan.to_points[tx], row)
            errors[tx] += error
            if strayed:
                wrong[tx] += _bit_errors(plan, row.ravel(), known.ravel(), plan.to_points[tx])
    return errors, wrong


@kernel
def _equalise(
    plan: PayloadPlan,
    weights: np.ndarray,
    received: np.ndarray,
    known: np.ndarray,
    to_points: np.float32,
    points: np.ndarray,
) -> tuple[float, bool]:
    """One stream of one symbol: its error energy, and whether some point may be decided wrongly."""
    squares, worst = spread(0.0), spread(plan.level_step**2 / 4)
    inside = worst
    for k in spans(points.shape[1]):
        point = load(weights[0], k) * load(received[0], k)
        for rx in range(1, len(received)):
            point = point + load(weights[rx], k) * load(received[rx], k)
        store(points, k, point)
        error = power(point - load(known, k) * to_points)
        squares, worst = squares + error, greater(error, worst)
    return float(total(squares)), bool(total(worst - inside) > 0)
