"""List the integer offsets that could explain a training symbol, and weigh them.

`locate` gives the frequency of the strongest comb, modulo Q. Which antenna sent that comb, and
how many times Q it has moved, is still open. Where the paper's eq. (5) compares energies on the
combs, this compares likelihoods of a short channel, which also works with one antenna unheard.
"""

import math
from typing import NamedTuple

import numpy as np

from mimo_cfo.jit.kernel import kernel
from mimo_cfo.receiver.dsp.estimate.delay_profile import pooled_profile, to_taps
from mimo_cfo.receiver.dsp.estimate.significance import TAP_SIGMAS, noise_ceiling
from mimo_cfo.receiver.dsp.estimate.training_taps import (
    TrainingPlan,
    blank_spurs,
    comb_pilots,
    noise_between_combs,
)


class Offsets(NamedTuple):
    """Candidates for the CFO: `base` plus one of the `shifts`, in subcarriers."""

    base: float
    shifts: np.ndarray
    nats: np.ndarray
    """Each one's log likelihood. With Chu training, shifts Q apart tie: such a shift of the comb
    is the same as a delay."""


@kernel
def score_offsets(plan: TrainingPlan, spectra: np.ndarray, comb_frequency: float) -> Offsets:
    """Every offset in range that puts some antenna on the strongest comb.

    `spectra` is the `(n_rx, N)` training symbol, shifted down by `comb_frequency`.
    """
    spacing = plan.comb_spacing
    # A wrong offset counts some pilots as noise, so the lowest noise found is the true one.
    noise = np.full(spectra.shape[0], math.inf)
    for rx in range(noise.size):
        for comb in plan.combs:
            noise[rx] = min(noise[rx], noise_between_combs(plan, spectra[rx], -comb))
    # Past one end of a bare frame's range, Chu training comes back in at the other. Random training
    # does not, so the error of `comb_frequency` must not push the true offset out.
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
    return Offsets(comb_frequency, shifts[:count], nats[:count])


@kernel
def _likelihood_nats(
    plan: TrainingPlan, spectra: np.ndarray, shift: int, noise: np.ndarray
) -> float:
    """Log likelihood ratio of a channel of few taps at this shift, against noise alone.

    A Gaussian tap whose power is x times the noise gives x - 1 - log x on each link. Here x is
    taken against the most that noise is likely to reach, so that empty taps add nothing.
    """
    pilots = comb_pilots(plan, spectra, shift)
    blank_spurs(pilots, noise.size)
    links = float(noise.size * plan.combs.size)
    ceiling = noise_ceiling(links, TAP_SIGMAS)
    total = 0.0
    for level in pooled_profile(to_taps(plan.inverse_period_fft, pilots), noise):
        if level > ceiling:
            total += float(level) - ceiling - math.log(level / ceiling)
    return links * total
