"""Report a trouble that keeps coming and going as one long trouble."""

import math

_FREE_EPISODES = 4
"""So many in a row are each reported at once, since a few outages are worth knowing one by one."""
_FORGET_S = 300.0
"""After this long without the trouble, the count of episodes begins again."""
# A flapping trouble is over once it has stayed away this many times longer than it ever did before.
# Each wrong all-clear so lengthens the wait, and the events grow only as the logarithm of the time.
_CALM_FACTOR, _LEAST_CALM_S = 4, 10.0


class Trouble:
    """One thing that can be wrong. Times are those of the stream."""

    def __init__(self) -> None:
        self.present = False
        self.reported = False
        """Whether the last event about it said that it is there."""
        self._gone_s = -math.inf
        self._episodes, self._longest_calm_s = 0, 0.0

    @property
    def flapping(self) -> bool:
        return self._episodes > _FREE_EPISODES

    def begin(self, time_s: float, message: str) -> str | None:
        """It is there. Returns the message of the event to raise, if one is due."""
        if not self.present:
            self.present, calm_s = True, time_s - self._gone_s
            if calm_s > _FORGET_S:
                self._episodes, self._longest_calm_s = 1, 0.0
            else:
                self._episodes += 1
                self._longest_calm_s = max(self._longest_calm_s, calm_s)
        if self.reported:
            return None
        self.reported = True
        if self.flapping:
            message += " This keeps recurring, so it counts as one event until it stays away."
        return message

    def end(self, time_s: float) -> None:
        if self.present:
            self.present, self._gone_s = False, time_s

    def settle(self, time_s: float, *, final: bool = False) -> bool:
        """Whether the all-clear is due now. At the `final` moment of a run, nothing waits."""
        calm_s = min(_FORGET_S, max(_LEAST_CALM_S, _CALM_FACTOR * self._longest_calm_s))
        is_calm = final or not self.flapping or time_s - self._gone_s >= calm_s
        if is_due := self.reported and not self.present and is_calm:
            self.reported = False
        return is_due
