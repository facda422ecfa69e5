"""Tell two transmitters of our frames apart, and choose the one that the results follow.

The last two senders heard are remembered. One transmitter may jump in CFO, timing or level, so
they count as two only with proof: their frames overlap, or they keep taking turns, each with a CFO
of its own. Until then every frame is followed.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from mimo_cfo.jit.kernel import kernel
from mimo_cfo.receiver.dsp.estimate.significance import SURE_SIGMAS

STRONGER = 10**0.1
"""A sender takes over when it is 1 dB above the one followed, so equals do not swap by noise."""
_LEVEL_FRAMES = 8  # a level is averaged over this many frames, against fading
# Two frames have the same CFO if they agree within their errors plus the first of these, which
# covers drift. The second caps that sum, so that noisy frames do not agree by chance.
_LEAST_CFO_SLACK, _MOST_CFO_SLACK = 0.002, 0.03
_DISTINCT = 4  # two senders' offsets differ by this many times what one sender's frames do
_TURNS_AS_PROOF = 3  # offsets drawn at random take so many turns once in a million frames
_PERIODS_IN_STEP = 4  # over more periods, a clock error could put a sender's frames out of step
# A sender not heard during this many of the other's frames is gone. More would ride out longer
# fades, and leave a longer hole in the results when the stronger one stops.
_GONE_AFTER = 4
_LONG_AGO = -(1 << 62)

_SENDER = np.dtype(
    [
        ("cfo", np.float64),  # of its last frame, in subcarriers
        ("variance", np.float64),
        ("level", np.float64),
        ("start", np.int64),  # the samples of the stream that its last frame filled
        ("end", np.int64),
        ("frames", np.int64),
        ("absent", np.int64),  # frames of the other sender since
    ]
)
_PAIR = np.dtype(
    [
        ("followed", np.int64),  # 0 or 1
        ("turns", np.int64),  # times they have alternated; `_TURNS_AS_PROOF` shows they are two
        # The sender not followed, as last heard. This is kept after its `_SENDER` is reused.
        ("other_cfo", np.float64),
        ("other_level", np.float64),  # over the followed one's
        ("other_start", np.int64),
        ("other_frames", np.int64),
        ("same_cfo", np.bool_),
    ],
    align=True,
)


class Senders(NamedTuple):
    each: np.ndarray
    """Two `_SENDER` records."""
    pairs: np.ndarray
    """One `_PAIR` record."""
    period: int
    step_slack: int
    """Samples by which a frame may miss a whole number of periods, and still be in step."""


class Heard(NamedTuple):
    """One measured frame."""

    start: int
    end: int
    cfo: float
    variance: float
    level: float


def make_senders(period: int, prefix: int) -> Senders:
    senders = Senders(np.zeros(2, _SENDER), np.zeros(1, _PAIR), period, prefix // 2 + 1)
    senders.each["cfo"], senders.each["absent"] = math.inf, _GONE_AFTER
    forget_timing(senders)
    return senders


def forget_timing(senders: Senders) -> None:
    """After a gap the senders are known by their CFO alone."""
    senders.each["start"] = senders.each["end"] = _LONG_AGO - senders.each["absent"]


@kernel
def are_two(senders: Senders) -> bool:
    """Whether two senders are known to be on the air."""
    absent = max(senders.each[0]["absent"], senders.each[1]["absent"])
    return senders.pairs[0]["turns"] >= _TURNS_AS_PROOF and absent < _GONE_AFTER


@kernel
def is_followed(senders: Senders, frame: Heard) -> bool:
    """Take note of a frame, and say whether it belongs in the results."""
    pair, index = senders.pairs[0], _known_sender(senders, frame)
    if index < 0:
        index = int(senders.each[1]["start"] < senders.each[0]["start"])
        senders.each[index]["frames"] = pair["turns"] = 0
    own, other = senders.each[index], senders.each[1 - index]
    pair["turns"] += _proof_of_two(senders, own, other, frame)
    _remember(own, frame)
    other["absent"] += 1
    if not are_two(senders) or own["level"] > STRONGER * other["level"]:
        pair["followed"] = index
    if pair["followed"] != index:
        pair["other_cfo"], pair["other_level"] = frame.cfo, own["level"] / other["level"]
        pair["other_start"] = frame.start
        pair["other_frames"] += 1
        pair["same_cfo"] = abs(frame.cfo - other["cfo"]) < _cfo_slack(other, frame)
    return pair["followed"] == index


@kernel
def _known_sender(senders: Senders, frame: Heard) -> int:
    """Which of the two sent the frame, or -1. The same CFO counts for more than being in step."""
    best, best_score = -1, 0
    for index in range(2):
        sender = senders.each[index]
        same_cfo = abs(frame.cfo - sender["cfo"]) < _cfo_slack(sender, frame)
        score = 2 * int(same_cfo) + int(_periods_since(senders, sender, frame) > 0)
        if score > best_score and not sender["start"] < frame.start < sender["end"]:
            best, best_score = index, score
    return best


@kernel
def _proof_of_two(senders: Senders, own: Any, other: Any, frame: Heard) -> int:
    """How many alternations this frame of `own` counts as. An overlap is proof at once."""
    if other["start"] < frame.start < other["end"]:
        return _TURNS_AS_PROOF
    slack = _cfo_slack(own, frame)
    took_turn = (
        own["frames"] > 0
        and own["start"] < other["start"]
        and abs(frame.cfo - own["cfo"]) < slack
        and abs(frame.cfo - other["cfo"]) > _DISTINCT * slack
        and not _periods_since(senders, other, frame)
    )
    if not took_turn:
        return 0
    # One sender has no room for another frame between two that are exactly a period apart.
    return _TURNS_AS_PROOF if _periods_since(senders, own, frame) == 1 else 1


@kernel
def _remember(sender: Any, frame: Heard) -> None:
    sender["frames"] += 1
    sender["level"] += (frame.level - sender["level"]) / min(sender["frames"], _LEVEL_FRAMES)
    sender["cfo"], sender["variance"] = frame.cfo, frame.variance
    sender["start"], sender["end"], sender["absent"] = frame.start, frame.end, 0


@kernel
def _cfo_slack(sender: Any, frame: Heard) -> float:
    error = SURE_SIGMAS * math.sqrt(sender["variance"] + frame.variance)
    return min(_LEAST_CFO_SLACK + error, _MOST_CFO_SLACK)


@kernel
def _periods_since(senders: Senders, sender: Any, frame: Heard) -> int:
    """Whole periods from the sender's last frame to this one; 0 if it is out of step."""
    elapsed = frame.start - sender["start"]
    periods = (elapsed + senders.period // 2) // senders.period
    in_step = abs(elapsed - periods * senders.period) <= senders.step_slack
    return periods if in_step and 0 < periods <= _PERIODS_IN_STEP else 0
