"""From a gate's candidate to a burst's rough start and the frequency of its strongest comb."""

import math
from typing import NamedTuple

import numpy as np

from mimo_cfo.receiver.dsp.detect.gate import GatePlan
from mimo_cfo.receiver.dsp.detect.thresholds import LOCATE_PASS_RATE, gamma_threshold
from mimo_cfo.receiver.dsp.runtime.compiled import kernel
from mimo_cfo.receiver.dsp.runtime.fft import FORWARD, plan_fft, run_fft
from mimo_cfo.receiver.dsp.runtime.vectors import (
    TINY,
    energy,
    fill_ramp,
    largest,
    mean,
    mix,
    phasor,
    power,
    vertex,
)
from mimo_cfo.transmitter.waveform import Waveform

_STEPS_PER_SPACING = 4
_WEAKER_HALF = 0.15  # of the stronger half's power


class LocatePlan(NamedTuple):
    fft: int
    fft_size: int
    prefix: int
    comb_spacing: int
    window: int
    step: int
    """Samples between the starts that are tried."""
    lead: int
    """Samples from the earliest start tried to the gate's pair of windows."""
    dechirp: np.ndarray
    """`(span,)` over every sample that a tried burst covers."""
    threshold: float


def locate_plan(waveform: Waveform, n_rx: int, gate: GatePlan) -> LocatePlan:
    size, step = waveform.fft_size, waveform.fft_size // 16
    lead = size // 2 + waveform.symbol_samples // 2 - (gate.dechirp.size + gate.hop) // 2
    span = -(-(size + waveform.symbol_samples) // step) * step
    return LocatePlan(
        plan_fft(size, FORWARD),
        size,
        waveform.prefix,
        waveform.comb_spacing,
        gate.dechirp.size,
        step,
        lead,
        gate.dechirp.take(np.arange(span) - lead, mode="wrap"),
        gamma_threshold(n_rx, LOCATE_PASS_RATE),
    )


@kernel
def _fills_both_halves(
    means: np.ndarray, energies: np.ndarray, first: int, length: int, turn: complex
) -> bool:
    """Whether the tone in `length` of the `(n_rx, block)` means lasts from end to end."""
    early = late = 0.0
    for rx in range(means.shape[0]):
        halves, rotation = np.zeros(2, np.complex128), complex(1)
        for b in range(length):
            halves[2 * b // length] += means[rx, first + b] * rotation
            rotation *= turn
        inside = energies[rx, first + length] - energies[rx, first] + TINY
        early += abs(halves[0]) ** 2 / inside
        late += abs(halves[1]) ** 2 / inside
    return min(early, late) > _WEAKER_HALF * max(early, late)


@kernel
def locate_chirp(
    plan: LocatePlan, samples: np.ndarray, pair: int, peak_bin: int, earliest: int
) -> tuple[int, float]:
    """Fit a tone one symbol long to the dechirped samples around the gate's peak.

    Returns the start, not before `earliest`, and the comb's frequency in subcarriers modulo Q,
    which is NaN if there is no such tone.
    """
    n_rx, step, span = samples.shape[0], plan.step, plan.dechirp.size
    origin, blocks = pair - plan.lead, span // step
    length = round((plan.fft_size + plan.prefix) / step)
    mixer, mixed = np.empty(span, np.complex64), np.empty(span, np.complex64)
    fill_ramp(mixed, 1 + 0j, -2 * math.pi * peak_bin / plan.window)
    mix(mixed, np.complex64(0), plan.dechirp, mixer)
    means, energies = np.empty((n_rx, blocks), np.complex64), np.zeros((n_rx, blocks + 1))
    for rx in range(n_rx):
        part = samples[rx, origin : origin + span]
        mix(part, mean(part), mixer, mixed)
        for b in range(blocks):
            block = mixed[b * step : (b + 1) * step]
            means[rx, b] = mean(block)
            energies[rx, b + 1] = energies[rx, b] + energy(block)

    bin_subcarriers = plan.fft_size / plan.window
    reach = math.ceil(0.7 * bin_subcarriers * _STEPS_PER_SPACING)
    fit = np.zeros((2 * reach + 1, blocks - length + 1))
    sums = np.zeros(blocks + 1, np.complex128)
    best_f, best_b = 1, 0
    for f in range(fit.shape[0]):
        turn = phasor(-2 * math.pi * (f - reach) / _STEPS_PER_SPACING * step / plan.fft_size)
        for rx in range(n_rx):
            rotation = complex(step)
            for b in range(blocks):
                sums[b + 1] = sums[b] + means[rx, b] * rotation
                rotation *= turn
            # The floor keeps the rounding errors of a silent stretch from looking like a tone.
            floor = 1e-6 * energies[rx, blocks] + TINY
            for b in range(max(0, (earliest - origin) // step), fit.shape[1]):
                tone = sums[b + length] - sums[b]
                inside = energies[rx, b + length] - energies[rx, b]
                fit[f, b] += (tone.real**2 + tone.imag**2) / (inside + floor)
        start = largest(fit[f])
        if 0 < f < 2 * reach and fit[f, start] > fit[best_f, best_b]:
            best_f, best_b = f, start
    # A burst that only begins in the span belongs to a later pair of windows.
    if fit[best_f, best_b] < plan.threshold or best_b == fit.shape[1] - 1:
        return 0, math.nan
    turn = phasor(-2 * math.pi * (best_f - reach) / _STEPS_PER_SPACING * step / plan.fft_size)
    if not _fills_both_halves(means, energies, best_b, length, turn):
        return 0, math.nan
    fine = vertex(
        math.sqrt(fit[best_f - 1, best_b]),
        math.sqrt(fit[best_f, best_b]),
        math.sqrt(fit[best_f + 1, best_b]),
    )
    frequency = peak_bin * bin_subcarriers + (best_f - reach + fine) / _STEPS_PER_SPACING
    return origin + best_b * step, frequency % plan.comb_spacing


@kernel
def _comb_shares(plan: LocatePlan, samples: np.ndarray, first: int, shift: float) -> np.ndarray:
    """`(Q,)` share of a window's energy on each comb position, after shifting it down."""
    size = plan.fft_size
    ramp, mixed = np.empty(size, np.complex64), np.empty(size, np.complex64)
    spectrum, shares = np.empty(size, np.complex64), np.zeros(plan.comb_spacing)
    fill_ramp(ramp, 1 + 0j, -2 * math.pi * shift / size)
    for rx in range(samples.shape[0]):
        part = samples[rx, first : first + size]
        mix(part, mean(part), ramp, mixed)
        run_fft(plan.fft, mixed, spectrum)
        weight = 1 / (energy(spectrum) + TINY)
        for low in range(0, size, plan.comb_spacing):
            for comb in range(plan.comb_spacing):
                shares[comb] += weight * power(spectrum[low + comb])
    return shares


@kernel
def locate_comb(
    plan: LocatePlan, samples: np.ndarray, pair: int, earliest: int
) -> tuple[int, float]:
    """The same for random training, from the energy on the strongest comb alone."""
    grid = np.empty(plan.comb_spacing * _STEPS_PER_SPACING)
    for f in range(_STEPS_PER_SPACING):
        shares = _comb_shares(plan, samples, pair, f / _STEPS_PER_SPACING)
        for comb in range(plan.comb_spacing):
            grid[comb * _STEPS_PER_SPACING + f] = shares[comb]
    peak = largest(grid)
    fine = vertex(grid[peak - 1], grid[peak], grid[(peak + 1) % grid.size])
    frequency = (peak + fine) / _STEPS_PER_SPACING
    origin = pair - plan.lead
    best_start, best_share = origin, 0.0
    for start in range(max(origin, earliest), origin + plan.fft_size + 1, plan.step):
        share = _comb_shares(plan, samples, start + plan.prefix // 2, frequency)[0]
        if share > best_share:
            best_start, best_share = start, share
    return best_start, frequency if best_start + plan.step <= origin + plan.fft_size else math.nan
