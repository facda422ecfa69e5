"""Read a training symbol's spectrum: the channel on the combs, and the noise between them.

Antenna mu sends P pilots on the bins i_mu + Q p (the paper's C1). Dividing them by what was sent
gives the channel at P frequencies, and their inverse transform its P taps.
"""

import math
from typing import NamedTuple

import numpy as np

from mimo_cfo.common.rotation import turn_phasors
from mimo_cfo.jit.kernel import kernel
from mimo_cfo.receiver.dsp.runtime.fft import BACKWARD, FORWARD, plan_fft
from mimo_cfo.receiver.dsp.runtime.vectors import DYNAMIC_RANGE, TINY, energy, power
from mimo_cfo.transmitter.training import training_pilots
from mimo_cfo.transmitter.waveform import Waveform

# A pilot at this many times its comb's mean power has a tone on it. Rayleigh fading lifts one pilot
# in e^10 = 22,000 so high, and losing that one costs little.
_SPUR_LEVEL = 10


class TrainingPlan(NamedTuple):
    fft: int
    inverse_fft: int
    """Transforms of N points."""
    period_fft: int
    inverse_period_fft: int
    """Transforms of P points."""
    fft_size: int
    prefix: int
    comb_spacing: int
    combs: np.ndarray
    comb_mixers: np.ndarray
    """`(n_tx, N)` what shifts each comb down to bin 0."""
    matched: np.ndarray
    """`(n_tx, P)` conjugate pilots, scaled so that the way to taps is unitary."""
    chirped: bool
    """Whether the training is a Chu sequence (TS0 or TS1), not a random one."""
    lowest_cfo: float
    highest_cfo: float
    """The offsets searched, in subcarriers: above the lowest, up to the highest."""


def acquisition_range(waveform: Waveform) -> tuple[float, float]:
    """The CFO range in subcarriers. A bare frame has only the paper's, which is Q wide.

    A full frame's is a quarter of the sample rate either way, and one subcarrier more so that noise
    cannot push an offset at the very end out.
    """
    half = waveform.comb_spacing // 2
    if waveform.bare:
        return -half, waveform.comb_spacing - half
    reach = max(half + 1, waveform.fft_size // 4)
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
        turn_phasors(-np.outer(waveform.combs, np.arange(size)) / size),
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
            # The first bin is made negative, so that the indices wrap around by themselves.
            k = (plan.combs[tx] + shift) % plan.fft_size - plan.fft_size
            for p in range(period):
                pilots[row, tx, p] = spectra[row, k + p * plan.comb_spacing] * plan.matched[tx, p]
    return pilots


@kernel
def blank_spurs(pilots: np.ndarray, n_rx: int) -> None:
    """Zero the `(row, n_tx, P)` pilots that a tone sits on.

    The first `n_rx` rows are judged. Any further rows are other transforms of the same antennas,
    in the same order, and lose the same pilots.
    """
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
    """Mean power of the bins that carry no pilot, in an `(N,)` spectrum `shift` bins up."""
    powers = np.empty(spectrum.size, np.float32)
    for k in range(spectrum.size):
        powers[k] = power(spectrum[k])
    for comb in plan.combs:
        powers[(comb + shift) % plan.comb_spacing :: plan.comb_spacing] = 0
    total = np.float32(0)
    for k in range(spectrum.size):
        total += powers[k]
    measured = float(total) / (spectrum.size - plan.matched.size)
    return max(measured, DYNAMIC_RANGE * energy(spectrum) / spectrum.size, TINY)
