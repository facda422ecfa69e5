"""The loop from a block of samples to measured frames: one call, outside the GIL.

docs/method.md draws the road that a frame takes through it, and `detect/schedule` names the
loop's states.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from mimo_cfo.jit.kernel import kernel
from mimo_cfo.receiver.dsp.buffer import (
    Feed,
    StreamBuffer,
    holds_invalid,
    line_up,
    locate_rest,
    take_wanted,
)
from mimo_cfo.receiver.dsp.detect.acquire import (
    FRAME,
    NOTHING,
    TRAINING_ONLY,
    Found,
    acquire,
    acquire_due_frame,
    no_frame,
)
from mimo_cfo.receiver.dsp.detect.gate import HOPS_READ, adapt, next_candidate
from mimo_cfo.receiver.dsp.detect.locate import locate
from mimo_cfo.receiver.dsp.detect.plan import DetectPlan
from mimo_cfo.receiver.dsp.detect.schedule import (
    TRACKING,
    accepts_due_frame,
    cfo_reach,
    expect,
    is_on_time,
    note_frame,
    note_miss,
    note_survey,
    should_try_due_place,
    wants_survey,
)
from mimo_cfo.receiver.dsp.detect.senders import Heard, Senders, are_two, is_followed
from mimo_cfo.receiver.dsp.detect.skew import Lags
from mimo_cfo.receiver.dsp.detect.survey import Survey, survey, unsurveyed
from mimo_cfo.receiver.dsp.measure import measure_frame
from mimo_cfo.receiver.dsp.plan import FrameBuffers, Plan


class Search(NamedTuple):
    """Everything that the search keeps from one call to the next."""

    plan: DetectPlan
    buffer: StreamBuffer
    schedules: np.ndarray
    """One `SCHEDULE` record."""
    senders: Senders
    lags: Lags
    """Those of the frame measured last, with 0 for what the prefix absorbs."""


class Job(NamedTuple):
    """How to measure the frames of one call."""

    plan: Plan
    arrays: FrameBuffers
    spare: FrameBuffers
    """For a frame that may be another sender's, so that it leaves no trace in `arrays`."""
    with_payload: bool


@kernel
def find_frames(
    search: Search, job: Job, feed: Feed, taken: int, measurements: np.ndarray
) -> tuple[int, int]:
    """Measure frames until the feed, of which `taken` samples are in, or `measurements` run out.

    Returns the frames measured and the samples now taken. If `measurements` is full, the last
    frame's samples are still in the buffer. A step that lacks samples only sets `wanted`, and is
    run again once they are there. So the result does not depend on how the stream was cut.
    """
    state, schedule, count = search.buffer.states[0], search.schedules[0], 0
    while count < measurements.size:
        if state["filled"] < state["wanted"]:
            if taken == feed.size:
                break
            taken += take_wanted(search.buffer, feed, taken)
            locate_rest(feed, taken, search.plan.frame_period, job.arrays.forecast.upcoming)
        elif should_try_due_place(schedule, state["origin"] + state["position"]):
            count += _try_due_place(search, job, measurements[count:])
        else:
            count += _search_on(search, job, measurements[count:])
    return count, taken


@kernel
def _try_due_place(search: Search, job: Job, measurements: np.ndarray) -> int:
    """Try the frame that the schedule expects. Returns the records written, 0 or 1."""
    plan, buffer, schedule = search.plan, search.buffer, search.schedules[0]
    state = buffer.states[0]
    start = schedule["due"] - state["origin"]
    # One symbol of the margin allows for the gate's rough timing, and the gate is not used here.
    state["wanted"] = start + plan.frame_samples + buffer.margin - plan.symbol_samples
    if state["filled"] < state["wanted"]:
        return 0
    due, count = schedule["due"], 0
    if state["position"] - start <= buffer.margin:  # Or else its samples may have been dropped.
        found = acquire_due_frame(plan, buffer.samples, start, schedule["cfo"])
        if found.outcome == FRAME:
            count = _take_frame(search, job, found, True, measurements)
    if schedule["due"] == due:
        note_miss(schedule, plan)
    return count


@kernel
def _search_on(search: Search, job: Job, measurements: np.ndarray) -> int:
    """Search up to the next burst, and try it. Returns the records written, 0 or 1."""
    state, schedule = search.buffer.states[0], search.schedules[0]
    found = _acquire_next_burst(search.plan, search.buffer, schedule)
    if found.outcome == TRAINING_ONLY:
        state["training_only"] += 1
        schedule["failures"] += 1
    if found.outcome != FRAME:
        return 0
    schedule["failures"] = 0
    return _take_frame(search, job, found, False, measurements)


@kernel
def _acquire_next_burst(plan: DetectPlan, buffer: StreamBuffer, schedule: Any) -> Found:
    """Gate, locate and acquire. Stops early at the buffer's end, or where a frame was due."""
    state, samples = buffer.states[0], buffer.samples
    due = schedule["due"] - state["origin"]
    stop = min(due, state["filled"] - HOPS_READ * plan.gate.hop)
    gated = next_candidate(plan.gate, samples, state["position"], stop, state["raised"])
    state["position"], state["raised"] = gated.position, gated.raised
    if gated.peak_bin < 0:
        # Wait for more samples, unless the gate stopped because it reached the due place.
        state["wanted"] = state["filled"] + int(gated.position < due)
        return no_frame(plan.training, NOTHING)
    state["wanted"] = gated.position + plan.frame_samples + buffer.margin
    if state["filled"] < state["wanted"]:
        return no_frame(plan.training, NOTHING)
    state["position"] = gated.pair + plan.gate.hop
    burst = locate(plan.locate, samples, gated, state["earliest"])
    if math.isnan(burst.comb_frequency):
        found = no_frame(plan.training, NOTHING)
    else:
        found = acquire(plan, samples, burst, schedule["cfo"], cfo_reach(schedule))
    if found.outcome != FRAME:
        state["raised"] = adapt(state["raised"], False)
    return found


@kernel
def _take_frame(
    search: Search, job: Job, found: Found, at_due_place: bool, measurements: np.ndarray
) -> int:
    """Measure an acquired frame, and move past it. Returns the records kept, 0 or 1."""
    state, out = search.buffer.states[0], measurements[0]
    seen, symbols, on_spare = _survey_and_measure(search, job, found, at_due_place, measurements)
    if at_due_place and not (symbols and accepts_due_frame(search.schedules[0], out)):
        return 0
    state["raised"] = adapt(state["raised"], symbols > 0)
    if not symbols:
        return 0
    followed = _is_followed(search, seen, symbols, found.level, out)
    if followed and on_spare:
        _measure(search, job, job.arrays, seen, measurements)
    _move_on(search, seen, symbols, followed, out)
    return int(followed)


@kernel
def _survey_and_measure(
    search: Search, job: Job, found: Found, at_due_place: bool, measurements: np.ndarray
) -> tuple[Survey, int, bool]:
    """Returns the survey, the symbols occupied, and whether the spare arrays were used."""
    plan, samples, schedule = search.plan, search.buffer.samples, search.schedules[0]
    state = search.buffer.states[0]
    start = state["origin"] + found.frame.start
    on_time, two_known = is_on_time(schedule, plan, start), are_two(search.senders)
    surveying = wants_survey(schedule, plan, start) or (found.in_doubt and not on_time)
    # A survey can look for a stronger frame inside this one, which then becomes the due frame.
    # That frame must not be searched in turn, or two frames could keep pointing at each other.
    # Once two senders are known there is no need, since every sample is then searched.
    may_be_that_frame = at_due_place and schedule["state"] != TRACKING
    seek_stronger = not (two_known or may_be_that_frame)
    while True:
        if surveying:
            seen = survey(plan, samples, found, state["wanted"], seek_stronger)
        else:
            seen = unsurveyed(found.frame, len(samples))
        on_spare = seen.stronger_start >= 0 or (two_known and not at_due_place)
        symbols = _measure(search, job, job.spare if on_spare else job.arrays, seen, measurements)
        # A burst over half the training symbol can put the start off by N / n_tx. The frame then
        # looks spoilt and out of turn. It is measured again after a survey, which finds the start.
        out = measurements[0]
        looks_wrong = not symbols or out["damaged"] or out["interfered"]
        if surveying or plan.bare or not looks_wrong or on_time:
            return seen, symbols, on_spare
        surveying = True


@kernel
def _measure(
    search: Search, job: Job, arrays: FrameBuffers, seen: Survey, measurements: np.ndarray
) -> int:
    """Fill `measurements[0]`. Returns the symbols that the frame occupies, 0 if it is none."""
    plan, buffer, frame = search.plan, search.buffer, seen.frame
    state, out = buffer.states[0], measurements[0]
    prefix, end = plan.training.prefix, frame.start + plan.frame_samples
    last_window = state["end_real"] - plan.frame_samples - seen.latest + prefix
    if not state["first_real"] <= state["origin"] + frame.window <= last_window:
        return 0  # A gap or an end of the stream cuts the frame.
    for rx in range(search.lags.rx.size):
        search.lags.rx[rx] = seen.rx_lags[rx]
    for tx in range(search.lags.tx.size):
        search.lags.tx[tx] = frame.tx_lags[tx]
    samples = line_up(buffer, seen.rx_lags, frame.start - prefix, end + prefix)
    symbols = measure_frame(job.plan, arrays, samples, frame, job.with_payload, measurements)
    out["start"] = state["origin"] + frame.start
    if holds_invalid(buffer, frame.start, min(end + seen.latest, state["wanted"])):
        out["damaged"] = True
    return symbols


@kernel
def _is_followed(search: Search, seen: Survey, symbols: int, level: float, out: Any) -> bool:
    """Whether the measured frame belongs in the results, which follow the strongest sender."""
    plan, start = search.plan, int(out["start"])
    overlapped = seen.stronger_start >= 0
    # Under a stronger frame this one's end seems lost, though it is still on the air.
    length = plan.frame_samples if overlapped else symbols * plan.symbol_samples
    heard = Heard(start, start + length - plan.training.prefix, out["cfo"], out["variance"], level)
    return is_followed(search.senders, heard) and not overlapped


@kernel
def _move_on(search: Search, seen: Survey, symbols: int, followed: bool, out: Any) -> None:
    """Set where the search goes on, and what it expects next."""
    plan, state, schedule = search.plan, search.buffer.states[0], search.schedules[0]
    # Another sender's training may lie anywhere, so the frame's inside is then searched too.
    thorough = seen.surveyed or are_two(search.senders)
    length = (1 if thorough else symbols) * plan.symbol_samples
    if length < plan.frame_samples:
        length += seen.latest  # A late channel's training symbol is no new frame.
    end = seen.frame.start + length
    # The gate must move on by at least a sample, or it would find the same burst again.
    state["position"] = max(end, state["position"] - plan.gate.hop + 1)
    state["earliest"] = end - plan.training.prefix // 2
    if seen.surveyed:
        note_survey(schedule, plan, int(out["start"]), seen.skewed)
    if seen.stronger_start >= 0:
        expect(schedule, state["origin"] + seen.stronger_start, seen.stronger_cfo)
        state["position"] = max(state["position"], seen.stronger_start)
    elif followed:
        note_frame(schedule, plan, out, not thorough)
