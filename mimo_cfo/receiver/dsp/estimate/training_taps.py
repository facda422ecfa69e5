"""See a training symbol as channel taps, and weigh the integer offsets that could explain it."""

import math
from typing import NamedTuple

import numpy as np

from mimo_cfo.receiver.dsp.detect.thresholds import noise_ceiling
from mimo_cfo.receiver.dsp.estimate.delay_profile import pooled_profile, to_taps
from mimo_cfo.receiver.dsp.runtime.compiled import kernel
from mimo_cfo.receiver.dsp.runtime.fft import BACKWARD, FORWARD, plan_fft
from mimo_cfo.receiver.dsp.runtime.vectors import TINY, energy, power
from mimo_cfo.transmitter.training import training_pilots
from mimo_cfo.transmitter.waveform import Waveform

_SPUR_LEVEL = 10  # times its comb's mean power: no fading channel lifts a pilot so high


class TrainingPlan(NamedTuple):
    fft: int
    inverse_fft: int
    period_fft: int
    inverse_period_fft: int
    fft_size: int
    prefix: int
    comb_spacing: int
    combs: np.ndarray
    matched: np.ndarray
    """`(n_tx, P)` conjugate pilots, scaled so that the way to taps is unitary."""
    chirped: bool
    lowest_cfo: float
    highest_cfo: float
    """The offsets searched, in subcarriers: above the lowest, up to the highest."""


def acquisition_range(waveform: Waveform) -> tuple[float, float]:
    """The CFO range in subcarriers. A bare frame has only the paper's, which is Q wide."""
    half = waveform.comb_spacing // 2
    if waveform.bare:
        return -half, waveform.comb_spacing - half
    reach = max(half + 1, min(64, waveform.fft_size // 4))
    return -reach - 1, reach + 1


def training_plan(waveform: Waveform) -> TrainingPlan:
    size, period = waveform.fft_size, waveform.pilots_per_comb
    pilots = training_pilots(waveform)
    lowest, highest = acquisition_range(waveform)
    return TrainingPlan(
        plan_fft(size, FORWARD),
        plan_fft(size, BACKWARD),
        plan_fft(period, FORWARD),
        plan_fft(period, BACKWARD),
        size,
        waveform.prefix,
        waveform.comb_spacing,
        np.array(waveform.combs),
        (pilots.conj() / np.abs(pilots) / math.sqrt(period)).astype(np.complex64),
        waveform.training != "rs",
        float(lowest),
        float(highest),
    )


@kernel
def comb_pilots(plan: TrainingPlan, spectra: np.ndarray, shift: int) -> np.ndarray:
    """`(row, n_tx, P)` channel at each pilot, from `(row, N)` spectra that sit `shift` bins up."""
    n_tx, period = plan.matched.shape
    pilots = np.empty((spectra.shape[0], n_tx, period), np.complex64)
    for row in range(spectra.shape[0]):
        for tx in range(n_tx):
            k = (plan.combs[tx] + shift) % plan.fft_size - plan.fft_size
            for p in range(period):
                pilots[row, tx, p] = spectra[row, k + p * plan.comb_spacing] * plan.matched[tx, p]
    return pilots


@kernel
def blank_spurs(pilots: np.ndarray, n_rx: int) -> None:
    """Zero the pilots that a tone sits on. Row `i` of `pilots` follows row `i % n_rx`."""
    for rx in range(n_rx):
        for tx in range(pilots.shape[1]):
            link = pilots[rx, tx]
            limit = _SPUR_LEVEL * energy(link) / link.size
            for p in range(link.size):
                if power(link[p]) > limit:
                    for row in range(rx, pilots.shape[0], n_rx):
                        pilots[row, tx, p] = 0


@kernel
def noise_between_combs(plan: TrainingPlan, spectrum: np.ndarray, shift: int) -> float:
    """Mean power of the bins that carry no pilot."""
    powers = np.empty(spectrum.size, np.float32)
    for k in range(spectrum.size):
        powers[k] = power(spectrum[k])
    for comb in plan.combs:
        powers[(comb + shift) % plan.comb_spacing :: plan.comb_spacing] = 0
    total = np.float32(0)
    for k in range(spectrum.size):
        total += powers[k]
    measured = float(total) / (spectrum.size - plan.matched.size)
    return max(measured, 1e-10 * energy(spectrum) / spectrum.size, TINY)


@kernel
def _likelihood_nats(
    plan: TrainingPlan, spectra: np.ndarray, shift: int, noise: np.ndarray
) -> float:
    """Log likelihood ratio of a sparse channel at this integer offset, against noise."""
    pilots = comb_pilots(plan, spectra, shift)
    blank_spurs(pilots, noise.size)
    links = float(noise.size * plan.combs.size)
    ceiling = noise_ceiling(links, 2.5)
    total = 0.0
    for level in pooled_profile(to_taps(plan.inverse_period_fft, pilots), noise):
        if level > ceiling:
            total += level - ceiling - math.log(level / ceiling)
    return links * total


@kernel
def score_offsets(
    plan: TrainingPlan, spectra: np.ndarray, comb_frequency: float
) -> tuple[np.ndarray, np.ndarray]:
    """Every integer offset in range that puts some antenna on the strongest comb.

    `spectra` is `(n_rx, N)`, shifted down by `comb_frequency`. Returns the shifts (the CFO is
    `comb_frequency` plus one of them) and their log likelihoods. Shifts Q apart tie for Chu
    training, where they differ only by a delay.
    """
    spacing = plan.comb_spacing
    noise = np.empty(spectra.shape[0])
    for rx in range(noise.size):
        noise[rx] = noise_between_combs(plan, spectra[rx], -plan.combs[0])
        for comb in plan.combs[1:]:
            noise[rx] = min(noise[rx], noise_between_combs(plan, spectra[rx], -comb))
    # Random training does not repeat, so the frequency's own error must not push it out of range.
    margin = 0.0 if plan.chirped else 0.5
    lowest = math.floor(plan.lowest_cfo - margin - comb_frequency) + 1
    highest = math.floor(plan.highest_cfo + margin - comb_frequency)
    shifts, nats = np.empty(highest - lowest + 1, np.int64), np.empty(highest - lowest + 1)
    count = 0
    for comb in plan.combs:
        first = lowest + (-comb - lowest) % spacing
        for shift in range(first, highest + 1, spacing):
            shifts[count] = shift
            if plan.chirped and shift > first:
                nats[count] = nats[count - 1]
            else:
                nats[count] = _likelihood_nats(plan, spectra, shift, noise)
            count += 1
    return shifts[:count], nats[:count]
