"""Follow the phase and the delay that all paths share, from each frame's channel to the next.

The oscillators turn every path alike, and the frame's timing delays every path alike. What is left
without the two is the motion of the paths against one another.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from mimo_cfo.results.record import FrameResult, is_clean, tuning_of
from mimo_cfo.results.responses import POWER_FLOOR, slope_and_phase

_POINTS = 112  # across the band, which tells apart delays of up to a sixteenth of a symbol
# Two channels with less of their power in common than this have no common phase. Paths that all
# move fall to it at a Doppler shift of a quarter of the frame rate.
_LEAST_LIKENESS = 0.2
_LONGEST_SILENCE_S = 1.0


class CommonPhase(NamedTuple):
    """At subcarrier k it is `phase_rad + slope_rad * k`, from the first frame of its run."""

    run: int
    phase_rad: float
    slope_rad: float


class CommonPhaseFollower:
    """Each frame is compared with the last clean one, or with the last if none was clean."""

    def __init__(self) -> None:
        self._last: tuple[FrameResult, np.ndarray, CommonPhase] | None = None
        self._runs = 0

    def follow(
        self,
        results: Sequence[FrameResult],
        subcarriers: np.ndarray,
        channels: Sequence[np.ndarray],
    ) -> list[CommonPhase]:
        """Each channel is `(n_rx, n_tx, band)`. A flawed frame that fits no run gets run -1."""
        found = []
        for result, channel in zip(results, channels, strict=True):
            if self._last and not _may_follow(self._last[0], result):
                self._last = None
            common = self._from_last(result, subcarriers, channel)
            if is_clean(result) or self._last is None or not is_clean(self._last[0]):
                if common is None:
                    common, self._runs = CommonPhase(self._runs, 0.0, 0.0), self._runs + 1
                self._last = result, channel, common
            found.append(common or CommonPhase(-1, 0.0, 0.0))
        return found

    def _from_last(
        self, result: FrameResult, subcarriers: np.ndarray, channel: np.ndarray
    ) -> CommonPhase | None:
        if self._last is None:
            return None
        last, before, common = self._last
        group = max(1, subcarriers.size // _POINTS)
        used = subcarriers.size // group * group
        cross = (channel * before.conj()).sum(axis=(0, 1))[:used].reshape(-1, group).sum(axis=1)
        middles = subcarriers[:used:group] + (group - 1) / 2
        slope_rad, total = slope_and_phase(cross, middles)
        powers = np.vdot(channel, channel).real * np.vdot(before, before).real
        if not abs(total) ** 2 > _LEAST_LIKENESS * (float(powers) + POWER_FLOOR**2):
            return None
        # The two frames' CFOs settle the whole turns.
        expected_rad = math.pi * (result.cfo_hz + last.cfo_hz) * (result.time_s - last.time_s)
        turn_rad = expected_rad + math.remainder(float(np.angle(total)) - expected_rad, math.tau)
        return CommonPhase(
            common.run, common.phase_rad + turn_rad, common.slope_rad + float(slope_rad)
        )


def _may_follow(last: FrameResult, result: FrameResult) -> bool:
    is_recent = 0 < result.time_s - last.time_s <= _LONGEST_SILENCE_S
    return is_recent and tuning_of(result) == tuning_of(last)
