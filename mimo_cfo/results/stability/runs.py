"""The phase itself, over the latest run and over the longest one."""

import math
from dataclasses import dataclass, replace

import numpy as np

from mimo_cfo.results.stability.series import FILLED, PRESENT, RUN, PhaseSteps

MOST_POINTS = 1 << 20
"""Of one run. Beyond this every other point is dropped, which keeps the longer averaging times."""


@dataclass(frozen=True)
class PhaseRun:
    """An unbroken stretch of phase, evenly spaced, with missed frames filled by straight lines."""

    start_s: float
    end_s: float
    centre_hz: float
    slots: int = 0
    """Frame periods in it, both ends counted."""
    frames: int = 0
    stride: int = 1
    """Slots from one point to the next."""
    parts: tuple[np.ndarray, ...] = ()
    """The points in pieces, each less what `centre_hz` turns the phase by."""

    @property
    def step_s(self) -> float:
        return self.stride * (self.end_s - self.start_s) / max(self.slots - 1, 1)

    def phase_rad(self) -> np.ndarray:
        """From 0 at `start_s`, every `step_s`."""
        points = np.concatenate(self.parts)
        turned_rad = math.tau * self.centre_hz * self.step_s * np.arange(points.size)
        return np.asarray(points - points[0] + turned_rad)

    def wander(self, most_points: int) -> tuple[np.ndarray, np.ndarray]:
        """Times, and the phase less the straight line that fits it best."""
        points = np.concatenate(self.parts)
        every = -(-points.size // most_points)
        points = points[::every] - points[0]
        time_s = self.step_s * every * np.arange(points.size)
        if points.size > 1:
            points -= np.polyval(np.polyfit(time_s, points, 1), time_s)
        return self.start_s + time_s, points

    def _extended(self, slots: np.ndarray, end_s: float) -> "PhaseRun":
        parts = (*self.parts, slots[FILLED, -self.slots % self.stride :: self.stride].copy())
        count, stride = self.slots + slots.shape[1], self.stride
        while count > MOST_POINTS * stride:
            parts, stride = (np.concatenate(parts)[::2].copy(),), 2 * stride
        if len(parts) > 1024:  # Far on in a run, each batch adds only a few points.
            parts = (np.concatenate(parts),)
        frames = self.frames + int(slots[PRESENT].sum())
        return replace(self, end_s=end_s, slots=count, frames=frames, stride=stride, parts=parts)


class PhaseRuns:
    def __init__(self, centre_hz: float) -> None:
        self.latest: PhaseRun | None = None
        self.longest: PhaseRun | None = None
        self._centre_hz = centre_hz

    def extend(self, steps: PhaseSteps, time_s: np.ndarray) -> None:
        """`time_s` belongs to the frames of `steps`."""
        frame_edges = np.unique([0, *np.flatnonzero(steps.periods == 0), len(time_s)])
        edges = np.flatnonzero(np.diff(steps.slots[RUN], prepend=-1, append=-1))
        # Of the runs that begin and end here, only the longest can matter.
        for i in sorted({0, int(np.argmax(np.diff(edges))), len(edges) - 2}):
            first, last = frame_edges[i], frame_edges[i + 1] - 1
            run = self.latest if steps.periods[first] else None
            run = run or PhaseRun(time_s[first], time_s[first], self._centre_hz)
            self.latest = run._extended(steps.slots[:, edges[i] : edges[i + 1]], time_s[last])
            if self.longest is None or self.latest.slots > self.longest.slots:
                self.longest = self.latest
