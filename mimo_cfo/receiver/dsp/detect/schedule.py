"""Where the search expects the next frame, and when it surveys one.

A steady transmitter's next frame is due one period after the last, with the same CFO. The search
is always in one of three states:

| State       | What the search does                                                            |
|-------------|---------------------------------------------------------------------------------|
| `SEARCHING` | It tests every sample. No frame is due.                                         |
| `EXPECTING` | It tests every sample, and then tries the due place if it has passed no frame.  |
|             | That finds a frame whose training symbol was lost in interference.              |
| `TRACKING`  | It goes straight to the due place, which saves searching the silence.           |

    SEARCHING -- a frame --> EXPECTING -- a frame as it was due --> TRACKING
    SEARCHING <-- 5 misses -- EXPECTING <-- a miss, or a frame that calls for care -- TRACKING

`note_frame` and `note_miss` make these moves. All positions here are samples of the stream. With
bare frames the search stays in `SEARCHING`, and surveys nothing.
"""

from typing import Any

import numpy as np

from mimo_cfo.jit.kernel import kernel
from mimo_cfo.receiver.dsp.detect.plan import DetectPlan
from mimo_cfo.receiver.dsp.detect.thresholds import NEAR_CFO

SEARCHING, EXPECTING, TRACKING = range(3)
NEVER = 1 << 62

# Subcarriers by which a frame may differ from the last and count as steady. The likelihood search
# finds its peak from 0.4 away, so a frame that passes this was not pulled to a false one.
_STEADY_CFO = 0.1
_STEADY_PREFIXES = 1 / 8  # a start may move this much: the first path changes as a channel fades
_MOST_MISSES = 4  # after a miss, frames are expected for this many more periods
# The time between surveys grows by this factor from one period up to the longest, 0.1 s at 20 MS/s.
# That is one frame in 128, and bounds how long a new skew or a weaker sender goes unnoticed.
_SURVEY_GROWTH, _LONGEST_SURVEY_GAP = 4, 1 << 21
# When our reference symbol does not follow a training symbol, every offset is tried in vain. That
# is slow, and a wrong waveform causes it in every frame. So after this many such failures in a row,
# the far offsets are tried on only one burst in `_WIDE_EVERY`.
_WIDE_FAILURES, _WIDE_EVERY = 4, 8

SCHEDULE = np.dtype(
    [
        ("state", np.int64),
        ("due", np.int64),  # where the next frame should start, or `NEVER`
        ("cfo", np.float64),  # and its CFO: the last frame's
        ("steady", np.int64),  # whether the last frame came as it was due
        ("misses", np.int64),  # due frames in a row that did not come
        ("next_survey", np.int64),
        ("survey_gap", np.int64),
        ("heard", np.int64),  # TX antennas heard in the last frame
        ("failures", np.int64),  # training symbols in a row that no reference symbol followed
    ]
)


def start_afresh(schedule: Any, plan: DetectPlan) -> None:
    """Expect nothing of a new stretch of the stream, and survey its first frame."""
    schedule["due"], schedule["next_survey"] = NEVER, NEVER if plan.bare else -NEVER
    schedule["state"], schedule["steady"], schedule["survey_gap"] = SEARCHING, False, 0


@kernel
def should_try_due_place(schedule: Any, searched_to: int) -> bool:
    return bool(schedule["state"] == TRACKING or searched_to >= schedule["due"])


@kernel
def cfo_reach(schedule: Any) -> float:
    """How far from 0 and from the last CFO to try offsets on the next burst."""
    failures = schedule["failures"]
    return np.inf if failures < _WIDE_FAILURES or failures % _WIDE_EVERY == 0 else NEAR_CFO


@kernel
def is_on_time(schedule: Any, plan: DetectPlan, start: int) -> bool:
    return bool(abs(start - schedule["due"]) <= _STEADY_PREFIXES * plan.training.prefix)


@kernel
def accepts_due_frame(schedule: Any, out: Any) -> bool:
    """Whether to accept a frame measured at the due place. `out` is its `MEASUREMENT`.

    Only the reference symbol has confirmed it. A frame that is N / n_tx samples off passes that
    test too, and then looks damaged. So a damaged frame is refused until the samples have been
    searched, which finds its true start if it has another.
    """
    too_soon = out["damaged"] and schedule["state"] == TRACKING
    return bool(abs(out["cfo"] - schedule["cfo"]) < _STEADY_CFO and not too_soon)


@kernel
def wants_survey(schedule: Any, plan: DetectPlan, start: int) -> bool:
    """Whether it is time, or a steady transmitter's frame is not where it was due."""
    out_of_turn = schedule["steady"] and abs(start - schedule["due"]) > plan.training.prefix
    return bool(out_of_turn or start >= schedule["next_survey"])


@kernel
def note_survey(schedule: Any, plan: DetectPlan, start: int, skewed: bool) -> None:
    """Set the next survey. While a channel is late, every frame has its own lags measured."""
    gap = min(max(_SURVEY_GROWTH * schedule["survey_gap"], plan.frame_period), _LONGEST_SURVEY_GAP)
    schedule["survey_gap"] = 0 if skewed else gap
    schedule["next_survey"] = start + schedule["survey_gap"] - plan.training.prefix


@kernel
def note_miss(schedule: Any, plan: DetectPlan) -> None:
    """No good frame was where it was due."""
    if schedule["state"] == TRACKING:
        schedule["state"] = EXPECTING  # The same frame is still due, and is now searched for.
    elif schedule["misses"] < _MOST_MISSES:
        schedule["due"] += plan.frame_period
        schedule["misses"] += 1
    else:
        schedule["state"], schedule["due"], schedule["steady"] = SEARCHING, NEVER, False


@kernel
def expect(schedule: Any, start: int, cfo: float) -> None:
    schedule["state"], schedule["due"], schedule["cfo"] = EXPECTING, start, cfo
    schedule["misses"] = 0


@kernel
def note_frame(schedule: Any, plan: DetectPlan, out: Any, may_skip_silence: bool) -> None:
    """Expect the successor of a frame that went into the results. `out` is its `MEASUREMENT`."""
    if plan.bare:
        return
    start = int(out["start"])
    steady = is_on_time(schedule, plan, start) and abs(out["cfo"] - schedule["cfo"]) < _STEADY_CFO
    schedule["steady"] = steady
    expect(schedule, start + plan.frame_period, out["cfo"])
    # A silence that could hide a whole frame is always searched.
    is_short = plan.frame_period < 2 * plan.frame_samples - plan.symbol_samples
    if steady and is_short and may_skip_silence and not out["damaged"]:
        schedule["state"] = TRACKING
    heard = 0
    for tx in range(plan.training.combs.size):
        heard += int(out["heard"][tx])
    if heard < schedule["heard"]:  # An antenna that seems gone may only be late.
        schedule["next_survey"] = start
    schedule["heard"] = heard
