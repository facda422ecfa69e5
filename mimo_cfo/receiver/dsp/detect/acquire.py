"""Decide whether a located burst is a frame, and find its start and integer CFO."""

import math
from typing import NamedTuple

import numpy as np

from mimo_cfo.jit.kernel import kernel
from mimo_cfo.receiver.dsp.detect.bare import time_bare_frame, time_burst
from mimo_cfo.receiver.dsp.detect.evidence import channel_evidence_nats
from mimo_cfo.receiver.dsp.detect.locate import Burst
from mimo_cfo.receiver.dsp.detect.offsets import Offsets, score_offsets
from mimo_cfo.receiver.dsp.detect.plan import DetectPlan
from mimo_cfo.receiver.dsp.detect.reference import Match, confirm_reference, match_reference
from mimo_cfo.receiver.dsp.detect.thresholds import BARE_NATS, TRAINING_NATS
from mimo_cfo.receiver.dsp.estimate.acquisition import Acquisition
from mimo_cfo.receiver.dsp.estimate.correct import window_spectra
from mimo_cfo.receiver.dsp.estimate.delay_profile import centred_window
from mimo_cfo.receiver.dsp.estimate.training_taps import TrainingPlan, comb_pilots
from mimo_cfo.receiver.dsp.runtime.vectors import largest

NOTHING, TRAINING_ONLY, FRAME = range(3)
"""`TRAINING_ONLY` is certainly a training symbol, but our reference symbol does not follow it."""

# An antenna's reference pilots give its delay only modulo N / n_tx. With up to this many antennas
# a burst's rough start is always within half of that; with more, the burst's edges must decide.
_MOST_TX_TIMED_BY_PILOTS = 4
# Of N: one and a half of `locate`'s steps, which a clean burst's rough start seldom errs by. Beyond
# it the timing is checked by a survey, so a lower figure only costs time.
_USUAL_ROUGHNESS = 3 / 32


class Found(NamedTuple):
    outcome: int
    frame: Acquisition
    level: float
    """The frame's received power. Only ratios of it have a meaning."""
    in_doubt: bool
    """The pilots put the start so far from the burst's that it may be N / n_tx off."""


@kernel
def acquire(
    plan: DetectPlan, samples: np.ndarray, burst: Burst, expected_cfo: float, reach: float
) -> Found:
    """Test a burst in `(n_rx, n)` samples. `expected_cfo` and `reach` are `match_reference`'s."""
    training = plan.training
    window = burst.start + training.prefix // 2
    spectra = window_spectra(training, samples, window, burst.comb_frequency)
    offsets = score_offsets(training, spectra, burst.comb_frequency)
    pilots = comb_pilots(training, spectra, offsets.shifts[largest(offsets.nats)])
    nats = channel_evidence_nats(training.inverse_period_fft, pilots, pilots.shape[2])
    if plan.bare:
        return _acquire_bare_frame(training, samples, burst.start, offsets, nats)
    return _acquire_full_frame(plan, samples, burst.start, offsets, nats, expected_cfo, reach)


@kernel
def acquire_due_frame(plan: DetectPlan, samples: np.ndarray, start: int, cfo: float) -> Found:
    """Confirm a full frame whose start and CFO are expected, by its reference symbol alone."""
    spectra, origin = _reference_spectra(plan, samples, start, cfo)
    match = confirm_reference(plan.reference, spectra, cfo)
    if math.isnan(match.cfo):
        return no_frame(plan.training, NOTHING)
    return _full_frame(plan.training, origin + match.delay, match, False)


@kernel
def no_frame(plan: TrainingPlan, outcome: int) -> Found:
    return Found(outcome, _full_frame(plan, 0, Match(math.nan, 0, 0, 0.0), False).frame, 0.0, False)


@kernel
def _acquire_bare_frame(
    plan: TrainingPlan, samples: np.ndarray, rough: int, offsets: Offsets, nats: float
) -> Found:
    """The training symbol must be certain on its own, and its edges give the start."""
    if nats < BARE_NATS:
        return no_frame(plan, NOTHING)
    timing, ambiguous = time_bare_frame(plan, samples, rough, offsets)
    if timing.nats == -math.inf:
        return no_frame(plan, NOTHING)
    window = centred_window(timing.start, timing.spread, plan.prefix)
    no_lags = np.zeros(plan.combs.size, np.int64)
    frame = Acquisition(timing.start, window, timing.cfo, ambiguous, timing.dc, no_lags)
    return Found(FRAME, frame, timing.level, False)


@kernel
def _acquire_full_frame(
    plan: DetectPlan,
    samples: np.ndarray,
    rough: int,
    offsets: Offsets,
    nats: float,
    expected_cfo: float,
    reach: float,
) -> Found:
    """The reference symbol completes the evidence, picks the offset and gives the start."""
    training = plan.training
    if nats < TRAINING_NATS:
        return no_frame(training, NOTHING)
    spectra, origin = _reference_spectra(plan, samples, rough, offsets.base)
    match = match_reference(plan.reference, spectra, offsets, expected_cfo, reach)
    start = origin + match.delay
    if math.isnan(match.cfo):
        return no_frame(training, TRAINING_ONLY if nats > BARE_NATS else NOTHING)
    if training.combs.size > _MOST_TX_TIMED_BY_PILOTS:
        alias = training.fft_size / training.combs.size
        edge = time_burst(training, samples, rough, match.cfo).start
        start += round(round((edge - start) / alias) * alias)
    in_doubt = abs(start - rough) > _USUAL_ROUGHNESS * training.fft_size
    return _full_frame(training, start, match, in_doubt)


@kernel
def _reference_spectra(
    plan: DetectPlan, samples: np.ndarray, rough: int, cfo: float
) -> tuple[np.ndarray, int]:
    """For a frame that begins near `rough`. Also its start, were its first path at delay 0."""
    prefix = plan.training.prefix
    window = rough + prefix // 2  # mid-prefix, which allows for an error either way
    spectra = window_spectra(plan.training, samples, window + plan.symbol_samples, cfo)
    return spectra, window - prefix


@kernel
def _full_frame(plan: TrainingPlan, start: int, match: Match, in_doubt: bool) -> Found:
    window = centred_window(start, match.spread, plan.prefix)
    no_dc, no_lags = np.zeros(0, np.complex64), np.zeros(plan.combs.size, np.int64)
    frame = Acquisition(start, window, match.cfo, False, no_dc, no_lags)
    return Found(FRAME, frame, match.level, in_doubt)
