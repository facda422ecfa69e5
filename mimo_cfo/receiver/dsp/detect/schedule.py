"""What the search expects next: where a frame is due, and when to survey one.

A steady transmitter's next frame comes one period after the last, with the same CFO. Looking
straight there saves searching the silence. Where the search does run, the same guess is its
fallback, and finds a frame whose training symbol was lost in interference.

All positions here are samples of the stream. Bare frames are neither foreseen nor surveyed.
"""

from typing import Any

import numpy as np

from mimo_cfo.jit.kernel import kernel
from mimo_cfo.receiver.dsp.detect.plan import DetectPlan
from mimo_cfo.receiver.dsp.detect.thresholds import NEAR_CFO

NEVER = 1 << 62

# Subcarriers by which a frame may differ from the last and count as steady. The likelihood search
# finds its peak from 0.4 away, so a frame that passes this was not pulled to a false one.
_STEADY_CFO = 0.1
_STEADY_PREFIXES = 1 / 8  # a start may move this much: the first path changes as a channel fades
_MOST_MISSES = 4  # periods that a guess outlives its frames; each costs one reference test
# The time between surveys grows by this factor from one period up to the longest, 0.1 s at 20 MS/s.
# That is one frame in 128, and bounds how long a new skew or a weaker sender goes unnoticed.
_SURVEY_GROWTH, _LONGEST_SURVEY_GAP = 4, 1 << 21
# A training symbol with no reference behind it makes every offset be tried. After this many in a
# row, only one burst in `_WIDE_EVERY` gets the far offsets, so a wrong waveform is not too slow.
_WIDE_FAILURES, _WIDE_EVERY = 4, 8

SCHEDULE = np.dtype(
    [
        ("due", np.int64),  # where the next frame should start, or `NEVER`
        ("cfo", np.float64),  # and its CFO: the last frame's
        ("direct", np.int64),  # whether to look there before searching, not after
        ("steady", np.int64),  # whether the last frame came as it was due
        ("misses", np.int64),
        ("next_survey", np.int64),
        ("survey_gap", np.int64),
        ("heard", np.int64),  # TX antennas heard in the last frame
        ("failures", np.int64),  # training symbols in a row that no reference symbol followed
    ]
)


def start_afresh(schedule: Any, plan: DetectPlan) -> None:
    """Expect nothing of a new stretch of the stream, and survey its first frame."""
    schedule["due"], schedule["next_survey"] = NEVER, NEVER if plan.bare else -NEVER
    schedule["direct"] = schedule["steady"] = schedule["survey_gap"] = 0


@kernel
def cfo_reach(schedule: Any) -> float:
    """How far from 0 and from the last CFO to try offsets on the next burst."""
    failures = schedule["failures"]
    return np.inf if failures < _WIDE_FAILURES or failures % _WIDE_EVERY == 0 else NEAR_CFO


@kernel
def is_on_time(schedule: Any, plan: DetectPlan, start: int) -> bool:
    return bool(abs(start - schedule["due"]) <= _STEADY_PREFIXES * plan.training.prefix)


@kernel
def is_as_foreseen(schedule: Any, out: Any) -> bool:
    """Whether to accept a measured frame that only its reference symbol confirmed.

    A frame that is N / n_tx samples off passes that test too, and then looks damaged. So a damaged
    one is accepted only after the search has had its chance.
    """
    too_soon = out["damaged"] and schedule["direct"]
    return bool(abs(out["cfo"] - schedule["cfo"]) < _STEADY_CFO and not too_soon)


@kernel
def wants_survey(schedule: Any, plan: DetectPlan, start: int) -> bool:
    """Whether it is time, or a steady transmitter's frame is not where it was due."""
    out_of_turn = schedule["steady"] and abs(start - schedule["due"]) > plan.training.prefix
    return bool(out_of_turn or start >= schedule["next_survey"])


@kernel
def note_survey(schedule: Any, plan: DetectPlan, start: int, skewed: bool) -> None:
    """Under skew every frame is surveyed, so none is ever lined up by another's lags."""
    gap = min(max(_SURVEY_GROWTH * schedule["survey_gap"], plan.frame_period), _LONGEST_SURVEY_GAP)
    schedule["survey_gap"] = 0 if skewed else gap
    schedule["next_survey"] = start + schedule["survey_gap"] - plan.training.prefix


@kernel
def note_miss(schedule: Any, plan: DetectPlan) -> None:
    """No good frame was where it was due."""
    if schedule["direct"]:
        schedule["direct"] = False  # Search for it, and then look once more.
    elif schedule["misses"] < _MOST_MISSES:
        schedule["due"] += plan.frame_period
        schedule["misses"] += 1
    else:
        schedule["due"], schedule["steady"] = NEVER, False


@kernel
def expect(schedule: Any, start: int, cfo: float, direct: bool) -> None:
    schedule["due"], schedule["cfo"], schedule["direct"] = start, cfo, direct
    schedule["misses"] = 0


@kernel
def note_frame(schedule: Any, plan: DetectPlan, out: Any, may_skip_silence: bool) -> None:
    """Expect the successor of a frame that went into the results. `out` is its `MEASUREMENT`."""
    if plan.bare:
        return
    start = int(out["start"])
    steady = is_on_time(schedule, plan, start) and abs(out["cfo"] - schedule["cfo"]) < _STEADY_CFO
    schedule["steady"] = steady
    # A silence that could hide a whole frame is always searched.
    is_short = plan.frame_period < 2 * plan.frame_samples - plan.symbol_samples
    direct = steady and is_short and may_skip_silence and not out["damaged"]
    expect(schedule, start + plan.frame_period, out["cfo"], direct)
    heard = 0
    for tx in range(plan.training.combs.size):
        heard += int(out["heard"][tx])
    if heard < schedule["heard"]:  # An antenna that seems gone may only be late.
        schedule["next_survey"] = start
    schedule["heard"] = heard
