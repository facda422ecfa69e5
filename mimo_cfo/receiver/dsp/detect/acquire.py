"""Decide whether a gate's candidate is a frame, and find its start and integer CFO."""

import math
from typing import NamedTuple

import numpy as np

from mimo_cfo.receiver.dsp.detect.bare import time_bare_frame, time_burst
from mimo_cfo.receiver.dsp.detect.reference import ReferencePlan, resolve_offset
from mimo_cfo.receiver.dsp.detect.thresholds import BARE_NATS, TRAINING_NATS
from mimo_cfo.receiver.dsp.estimate.correct import window_spectra
from mimo_cfo.receiver.dsp.estimate.delay_profile import channel_evidence_nats
from mimo_cfo.receiver.dsp.estimate.training_taps import TrainingPlan, comb_pilots, score_offsets
from mimo_cfo.receiver.dsp.runtime.compiled import kernel
from mimo_cfo.receiver.dsp.runtime.vectors import largest

NOTHING, TRAINING_ONLY, FRAME = range(3)


class Acquisition(NamedTuple):
    outcome: int
    """`TRAINING_ONLY`: certainly a training symbol, but not followed by our reference symbol."""
    start: int
    window: int
    """First sample of the training symbol's FFT window, which centres the paths in the prefix."""
    cfo: float
    """In subcarriers, good enough to start the likelihood search."""
    ambiguous: bool
    dc: np.ndarray
    """`(n_rx,)`, estimated here for a bare frame only."""


@kernel
def acquire(
    plan: TrainingPlan,
    reference: ReferencePlan,
    bare: bool,
    samples: np.ndarray,
    rough: int,
    comb_frequency: float,
    last_cfo: float,
    predicted: bool,
) -> Acquisition:
    """Test the burst that `locate` found. `last_cfo` only orders the search.

    For a `predicted` frame, `comb_frequency` is the whole CFO, and the reference symbol alone
    confirms it.
    """
    first = rough + plan.prefix // 2
    dc = np.zeros(samples.shape[0], np.complex64)
    shifts, nats, evidence = np.zeros(1, np.int64), np.zeros(1), 0.0
    if not predicted:
        spectra = window_spectra(plan, samples, first, comb_frequency)
        shifts, nats = score_offsets(plan, spectra, comb_frequency)
        pilots = comb_pilots(plan, spectra, shifts[largest(nats)])
        evidence = channel_evidence_nats(plan.inverse_period_fft, pilots, pilots.shape[2])
        if evidence < (BARE_NATS if bare else TRAINING_NATS):
            return Acquisition(NOTHING, 0, 0, 0.0, False, dc)
    if bare:
        timing, ambiguous = time_bare_frame(plan, samples, rough, comb_frequency, shifts, nats)
        outcome = FRAME if timing.nats > -math.inf else NOTHING
        start, spread, cfo, dc = timing.start, timing.spread, timing.cfo, timing.dc
    else:
        spectra = window_spectra(plan, samples, first + plan.fft_size + plan.prefix, comb_frequency)
        found, shift, delay, spread = resolve_offset(
            reference, spectra, shifts, nats, last_cfo - comb_frequency
        )
        outcome = FRAME if found else TRAINING_ONLY if evidence > BARE_NATS else NOTHING
        start, cfo, ambiguous = first + delay - plan.prefix, comb_frequency + shift, False
        # An antenna's reference pilots give the delay only modulo N / n_tx. With many antennas
        # the rough start can be further off than half of that, so the burst's edges decide.
        if found and plan.combs.size > 4 and not predicted:
            alias = plan.fft_size / plan.combs.size
            edge = time_burst(plan, samples, rough, cfo).start
            start += round(round((edge - start) / alias) * alias)
    window = start + plan.prefix - max(0, plan.prefix - spread) // 2
    return Acquisition(outcome, start, window, cfo, ambiguous, dc)
