"""Equalise the payload (unbiased MMSE) and compare it with what was sent."""

from typing import NamedTuple

import numpy as np

from mimo_cfo.jit.kernel import kernel
from mimo_cfo.receiver.dsp.runtime.vectors import add_product, combine, fill_ramp, phasor, power
from mimo_cfo.transmitter.frame import axis_levels, payload_amplitudes, payload_points
from mimo_cfo.transmitter.waveform import BITS_PER_AXIS, Waveform

# The equaliser never assumes a better SNR than this, so single precision can solve for it even
# when there are more streams than antennas.
_BEST_SNR = 1e6


class PayloadPlan(NamedTuple):
    amplitudes: np.ndarray
    """`(n_tx, band)`, 0 where a stream sends nothing."""
    sent: np.ndarray
    """`(payload symbol, n_tx, band)` unit-power points, 0 likewise."""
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
        sent.astype(np.complex64),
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
    """Fill `(n_tx, n_rx, band)` with (H^H R^-1 H + c I)^-1 H^H R^-1, each row scaled to unit gain.

    R is the diagonal of `(n_rx,)` `noise`, and c is each subcarrier's `noise_shape`.
    """
    n_rx, n_tx, band = channel.shape
    columns = np.empty((n_tx, n_rx, band), np.complex64)
    for rx in range(n_rx):
        received = np.float32(0)
        for tx in range(n_tx):
            response, column, amplitude = channel[rx, tx], columns[tx, rx], plan.amplitudes[tx]
            for k in range(band):
                column[k] = complex(
                    response[k].real * amplitude[k], response[k].imag * amplitude[k]
                )
                received += power(column[k])
        trust = np.float32(1 / max(noise[rx], received / band / _BEST_SNR))
        for tx in range(n_tx):
            column, row = columns[tx, rx], weights[tx, rx]
            for k in range(band):
                row[k] = complex(trust * column[k].real, -trust * column[k].imag)
    gram = np.empty((n_tx, n_tx, band), np.complex64)
    for i in range(n_tx):
        for j in range(n_tx):
            combine(weights[i], columns[j], gram[i, j])

    # Gauss-Jordan on every subcarrier at once. c is added at each pivot, and rows
    # are left unscaled because the last step sets their gain.
    factor, one = np.empty(band, np.complex64), np.float32(1)
    for pivot in range(n_tx):
        diagonal = gram[pivot, pivot]
        for i in range(n_tx):
            if i != pivot:
                entry = gram[i, pivot]
                for k in range(band):
                    inverse = -one / (abs(diagonal[k].real) + noise_shape[k])
                    factor[k] = complex(entry[k].real * inverse, entry[k].imag * inverse)
                for j in range(pivot + 1, n_tx):
                    add_product(factor, gram[pivot, j], gram[i, j])
                for rx in range(n_rx):
                    add_product(factor, weights[pivot, rx], weights[i, rx])
    for tx in range(n_tx):
        combine(weights[tx], columns[tx], factor)
        for rx in range(n_rx):
            row = weights[tx, rx]
            for k in range(band):
                inverse = one / (abs(factor[k].real) + np.float32(1e-12))
                row[k] = complex(row[k].real * inverse, row[k].imag * inverse)


@kernel
def _bit_errors(plan: PayloadPlan, got: np.ndarray, sent: np.ndarray) -> int:
    """Wrong Gray-coded bits between two vectors of I and Q values, of up to four bits each."""
    top, scale = np.float32((1 << plan.bits_per_axis) - 1), np.float32(1 / plan.level_step)
    middle, zero = np.float32(1 << (plan.bits_per_axis - 1)), np.float32(0)
    wrong = np.int32(0)
    for i in range(got.size):
        level = np.int32(min(max(got[i] * scale + middle, zero), top))
        differs = np.int32(level ^ np.int32(sent[i] * scale + middle))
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

    `points` `(symbol, n_tx, band)` receives the constellation. When nobody will look at it, one
    symbol's room is enough, and keeps the frame in cache.
    """
    n_tx, _, band = weights.shape
    errors, wrong = np.zeros(n_tx), np.zeros(n_tx, np.int64)
    ramp, inside = np.empty(band, np.complex64), np.float32(plan.level_step**2 / 4)
    for symbol in range(spectra.shape[0]):
        fill_ramp(ramp, phasor(-phases_rad[symbol]), -slopes_rad[symbol])
        for tx in range(n_tx):
            row = points[symbol % points.shape[0], tx]
            combine(weights[tx], spectra[symbol], row)
            sent, total, strayed = plan.sent[symbol, tx], np.float32(0), False
            for k in range(band):
                row[k] = point = row[k] * ramp[k]
                error = power(point - sent[k])
                total += error
                strayed |= bool(error >= inside)
            errors[tx] += total
            if strayed:
                wrong[tx] += _bit_errors(plan, row.view(np.float32), sent.view(np.float32))
    return errors, wrong
