"""The one rule for when the lock is lost, and the share of a run for which it was held."""

import heapq
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

from mimo_cfo.results.record import FrameResult

FIRST_LOCK_S = 2.0
"""A first frame that comes this soon is no outage: a transmitter takes a moment to start."""
_PATIENCE_PERIODS, _LEAST_PATIENCE_S = 4, 0.02
_LISTED = 100


def patience_s(period_s: float) -> float:
    """How long a lock outlasts a frame: three missed ones, or a short fade if that is longer."""
    return max(_PATIENCE_PERIODS * period_s, _LEAST_PATIENCE_S)


def is_overdue(silent_s: float, period_s: float) -> bool:
    """Whether samples that run so far past the last frame's start prove the lock lost.

    A frame is reported up to two periods after it begins, so one might still be in time.
    """
    return silent_s > patience_s(period_s) + 2 * period_s


def share_text(share: float) -> str:
    """Rounded down, so that no run with an outage reads 100 %."""
    return f"{math.floor(1e6 * share) / 1e4:g} %"


class Outage(NamedTuple):
    start_s: float
    """When the first frame that did not come was due."""
    end_s: float

    @property
    def duration_s(self) -> float:
        return self.end_s - self.start_s


@dataclass(frozen=True)
class Availability:
    watched_s: float
    lost_s: float
    count: int
    listed: list[Outage]
    """The longest outages and the last one, in time order."""
    ends_unlocked: bool

    @property
    def share(self) -> float | None:
        return max(0.0, 1 - self.lost_s / self.watched_s) if self.watched_s > 0 else None


class Outages:
    """Follows the times of frames, in bounded memory."""

    def __init__(self) -> None:
        self.first_s: float | None = None
        self.last_s: float | None = None
        """The latest frame's time. Set it to None where the stream jumps on purpose."""
        self._count, self._lost_s = 0, 0.0
        self._longest: list[tuple[float, Outage]] = []
        self._latest: Outage | None = None

    def take(self, results: Sequence[FrameResult], period_s: float) -> list[Outage]:
        """Return the outages that these frames end."""
        found, last_s, longest_s = [], self.last_s, patience_s(period_s)
        for result in results:
            if last_s is not None and result.time_s - last_s > longest_s:
                found.append(Outage(last_s + period_s, result.time_s))
            last_s = result.time_s
        self.note(results[0].time_s, results[-1].time_s, found)
        return found

    def note(self, first_s: float, last_s: float, found: Sequence[Outage]) -> None:
        """Take a run of frames whose outages are known."""
        self.first_s, self.last_s = first_s if self.first_s is None else self.first_s, last_s
        for outage in found:
            self._count += 1
            self._lost_s += outage.duration_s
            self._latest = outage
            keep = heapq.heappushpop if len(self._longest) == _LISTED else heapq.heappush
            keep(self._longest, (outage.duration_s, outage))

    def between(self, start_s: float, end_s: float, period_s: float, is_lost: bool) -> Availability:
        """Over a watch of that span, with the wait for the first frame and any last outage."""
        first_s, last_s, outer = self.first_s, self.last_s, []
        if first_s is not None and first_s - start_s > max(FIRST_LOCK_S, patience_s(period_s)):
            outer.append(Outage(start_s, first_s))
        is_late = last_s is not None and is_overdue(end_s - last_s, period_s)
        ends_unlocked = is_lost or is_late or first_s is None
        if ends_unlocked and end_s > start_s:
            outer.append(Outage(start_s if last_s is None else last_s + period_s, end_s))
        listed = {*outer, *(outage for _, outage in self._longest), self._latest}
        return Availability(
            end_s - start_s,
            self._lost_s + sum(outage.duration_s for outage in outer),
            self._count + len(outer),
            sorted(filter(None, listed)),
            ends_unlocked,
        )
