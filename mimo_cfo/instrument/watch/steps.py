"""Tell a step in the CFO from its noise and its drift."""

import math
from collections import deque
from statistics import median
from typing import NamedTuple

from mimo_cfo.results.record import FrameResult, grade_of, tuning_of

_SIDE_FRAMES = 5
"""The medians of so many frames before and after must differ, so one or two outliers do not."""
_LEARNT_FRAMES, _MEMORY_FRAMES = 8, 64
# In units of the usual change from frame to frame. A steady drift moves the medians apart by 5 of
# those, a random walk by about 2 and white noise by about 0.5.
_SUSPECT, _STEP = 4.0, 8.0
_STEP_SIGMAS = 8.0  # of the frames' own standard error, which rises at once when the SNR falls
_LEAST_STEP_HZ = 10.0  # Healthy crystals make smaller jumps.


class Step(NamedTuple):
    time_s: float
    before_hz: float
    after_hz: float


class StepFinder:
    def __init__(self) -> None:
        self._frames: deque[FrameResult] = deque(maxlen=2 * _SIDE_FRAMES)
        self._changes, self._mean_square = 0, 0.0

    def forget(self) -> None:
        """After an outage, drift cannot be told from a step."""
        self._frames.clear()

    def add(self, result: FrameResult) -> Step | None:
        """A step is returned a few frames after it happened."""
        frames = self._frames
        if not grade_of(result).gives_cfo:
            return None
        if frames and tuning_of(result) != tuning_of(frames[-1]):
            frames.clear()
        frames.append(result)
        if len(frames) < 2 * _SIDE_FRAMES:
            return None
        change_hz = frames[_SIDE_FRAMES].cfo_hz - frames[_SIDE_FRAMES - 1].cfo_hz
        usual_hz = math.sqrt(self._mean_square)
        is_suspect = self._changes >= _LEARNT_FRAMES and abs(change_hz) > _SUSPECT * usual_hz
        if is_suspect and (step := self._step(usual_hz)):
            frames.clear()
            return step
        self._changes += 1
        weight = 1 / min(self._changes, _MEMORY_FRAMES)
        self._mean_square += weight * (change_hz**2 - self._mean_square)
        return None

    def _step(self, usual_hz: float) -> Step | None:
        frames = list(self._frames)
        sides = frames[:_SIDE_FRAMES], frames[_SIDE_FRAMES:]
        before_hz, after_hz = (median(frame.cfo_hz for frame in side) for side in sides)
        std_hz = max(median(frame.cfo_std_hz for frame in side) for side in sides)
        least_hz = max(_LEAST_STEP_HZ, _STEP * usual_hz, _STEP_SIGMAS * std_hz)
        is_step = abs(after_hz - before_hz) > least_hz
        return Step(sides[1][0].time_s, before_hz, after_hz) if is_step else None
