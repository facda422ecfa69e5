"""From a gate's candidate to a burst's rough start and the frequency of its strongest comb."""

import math
from typing import NamedTuple

import numpy as np

from mimo_cfo.jit.kernel import kernel
from mimo_cfo.receiver.dsp.detect.gate import Gated, GatePlan
from mimo_cfo.receiver.dsp.detect.thresholds import LOCATE_PASS_RATE, gamma_threshold
from mimo_cfo.receiver.dsp.runtime.fft import FORWARD, plan_fft, run_fft
from mimo_cfo.receiver.dsp.runtime.fftw import byte_align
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

_STEPS_PER_SPACING = 4  # frequencies tried per subcarrier: a tone between two loses 0.2 dB
_STEPS_PER_SYMBOL = 16  # starts tried per N samples, which is one per prefix by default
_BINS_SEARCHED = 0.7  # either side of the gate's peak: half a bin, and some for noise
# A tone with less than this share of one half's power in its other half is the end of a burst, or
# something shorter than a symbol. It allows a burst that is off by 0.3 symbols, or a noisy one.
_WEAKER_HALF = 0.15
# It passes all the same if the tone is this much as pure in one half as in the other. The gain has
# then stepped, as when an AGC acts late. Without noise, both limits admit the same burst's ends.
_PURER_HALF = math.sqrt(_WEAKER_HALF)
_ROUNDING = 1e-6  # of the span's energy: what single precision leaves in a silent stretch of it


class LocatePlan(NamedTuple):
    fft: int
    fft_size: int
    prefix: int
    comb_spacing: int
    chirped: bool
    window: int
    """The gate's."""
    step: int
    """Samples between the starts that are tried."""
    lead: int
    """Samples from the earliest start tried to the gate's pair of windows."""
    dechirp: np.ndarray
    """`(span,)` over every sample that a tried burst covers."""
    threshold: float


class Burst(NamedTuple):
    start: int
    """Good to about one `step`."""
    comb_frequency: float
    """Of the strongest comb, in subcarriers modulo Q. NaN if there is no burst after all."""


def locate_plan(waveform: Waveform, n_rx: int, gate: GatePlan) -> LocatePlan:
    size, step = waveform.fft_size, waveform.fft_size // _STEPS_PER_SYMBOL
    # The starts tried span N samples, centred on a burst that is centred on the gate's pair.
    lead = size // 2 + waveform.symbol_samples // 2 - (gate.dechirp.size + gate.hop) // 2
    span = -(-(size + waveform.symbol_samples) // step) * step
    return LocatePlan(
        plan_fft(size, FORWARD),
        size,
        waveform.prefix,
        waveform.comb_spacing,
        gate.chirped,
        gate.dechirp.size,
        step,
        lead,
        byte_align(gate.dechirp.take(np.arange(span) - lead, mode="wrap"), 64),
        gamma_threshold(n_rx, LOCATE_PASS_RATE),
    )


@kernel
def locate(plan: LocatePlan, samples: np.ndarray, gated: Gated, earliest: int) -> Burst:
    """Find the gate's burst in `(n_rx, n)` samples. It may not start before `earliest`."""
    if plan.chirped:
        return _locate_chirp(plan, samples, gated.pair - plan.lead, gated.peak_bin, earliest)
    return _locate_comb(plan, samples, gated.pair, earliest)


@kernel
def _locate_chirp(
    plan: LocatePlan, samples: np.ndarray, origin: int, peak_bin: int, earliest: int
) -> Burst:
    """Fit a tone one symbol long to the dechirped samples, on a grid of starts and frequencies."""
    means, energies = _block_means(plan, samples, origin, peak_bin)
    length = round((plan.fft_size + plan.prefix) / plan.step)
    bin_subcarriers = plan.fft_size / plan.window
    reach = math.ceil(_BINS_SEARCHED * bin_subcarriers * _STEPS_PER_SPACING)
    step_rad = -2 * math.pi / _STEPS_PER_SPACING * plan.step / plan.fft_size
    first_block = max(0, (earliest - origin) // plan.step)

    fits = np.zeros((2 * reach + 1, means.shape[1] - length + 1))  # by frequency and start
    row, block = 1, 0
    for f in range(len(fits)):
        turn = phasor((f - reach) * step_rad)
        _fit_tones(means, energies, turn, plan.step, first_block, fits[f])
        start = largest(fits[f])
        if 0 < f < 2 * reach and fits[f, start] > fits[row, block]:  # The ends serve `vertex` only.
            row, block = f, start

    # A burst that fits best at the last start has only begun, and belongs to a later pair.
    if fits[row, block] < plan.threshold or block == fits.shape[1] - 1:
        return Burst(0, math.nan)
    if not _fills_both_halves(means, energies, block, length, phasor((row - reach) * step_rad)):
        return Burst(0, math.nan)
    below, above = math.sqrt(fits[row - 1, block]), math.sqrt(fits[row + 1, block])
    steps = row - reach + vertex(below, math.sqrt(fits[row, block]), above)
    frequency = peak_bin * bin_subcarriers + steps / _STEPS_PER_SPACING
    return Burst(origin + block * plan.step, frequency % plan.comb_spacing)


@kernel
def _block_means(
    plan: LocatePlan, samples: np.ndarray, origin: int, peak_bin: int
) -> tuple[np.ndarray, np.ndarray]:
    """Dechirp the span, bring the gate's peak to frequency 0, and cut it into blocks of a `step`.

    Returns each block's mean, `(n_rx, block)`, and the energy before it, `(n_rx, block + 1)`.
    """
    n_rx, step, span = samples.shape[0], plan.step, plan.dechirp.size
    blocks = span // step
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
    return means, energies


@kernel
def _fit_tones(
    means: np.ndarray, energies: np.ndarray, turn: complex, step: int, first: int, fits: np.ndarray
) -> None:
    """Add to `fits`, for each start from block `first` on, how well a tone fits one symbol there.

    `turn` undoes the tone's phase from block to block. The fit is |sum|^2 over the energy inside,
    which for noise is a unit exponential on each antenna.
    """
    n_rx, blocks = means.shape
    length = blocks + 1 - fits.size
    sums = np.zeros(blocks + 1, np.complex128)
    for rx in range(n_rx):
        rotation = complex(step)
        for b in range(blocks):
            sums[b + 1] = sums[b] + means[rx, b] * rotation
            rotation *= turn
        floor = _ROUNDING * energies[rx, blocks] + TINY
        for b in range(first, fits.size):
            tone = sums[b + length] - sums[b]
            inside = energies[rx, b + length] - energies[rx, b]
            fits[b] += power(tone) / (inside + floor)


@kernel
def _fills_both_halves(
    means: np.ndarray, energies: np.ndarray, first: int, length: int, turn: complex
) -> bool:
    """Whether the tone in `length` blocks from `first` lasts from end to end."""
    early = late = early_purity = late_purity = 0.0
    middle = first + (length + 1) // 2
    for rx in range(means.shape[0]):
        halves, rotation = np.zeros(2, np.complex128), complex(1)
        for b in range(length):
            halves[2 * b // length] += means[rx, first + b] * rotation
            rotation *= turn
        floor = _ROUNDING * energies[rx, first + length] + TINY
        before = energies[rx, middle] - energies[rx, first] + floor
        after = energies[rx, first + length] - energies[rx, middle] + floor
        early += power(halves[0]) / (before + after)
        late += power(halves[1]) / (before + after)
        early_purity += power(halves[0]) / before
        late_purity += power(halves[1]) / after
    is_pure = min(early_purity, late_purity) > _PURER_HALF * max(early_purity, late_purity)
    return is_pure or min(early, late) > _WEAKER_HALF * max(early, late)


@kernel
def _locate_comb(plan: LocatePlan, samples: np.ndarray, pair: int, earliest: int) -> Burst:
    """For random training: the frequency, then the start, that put most energy on one comb."""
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
    has_only_begun = best_start + plan.step > origin + plan.fft_size
    return Burst(best_start, math.nan if has_only_begun else frequency)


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
