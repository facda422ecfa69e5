"""How much of what was written to a radio is still waiting to leave, by the computer's clock."""

import math
import time

_TRANSPORT_S = 0.02
"""Allows for the way from a driver's queue to the antenna."""
_CLOCKS_AGREE_S = 20.0
"""Two crystals 100 ppm apart drift by 2 ms in this time. After hours, they drift by a queue."""


class Backlog:
    """Drivers do not show their queues, so this errs only towards more samples waiting."""

    def __init__(self, sample_rate_hz: float, delay_samples: int) -> None:
        """`delay_samples` is how long the driver may hold a sample with none of ours ahead."""
        self._rate_hz = sample_rate_hz
        self._delay_s = delay_samples / sample_rate_hz + _TRANSPORT_S
        self._first_write_s: float | None = None
        self._empty_at_s = self._deepest_s = 0.0

    @property
    def samples(self) -> int:
        """The last so many of the samples written may not have left."""
        return math.ceil(max(0.0, self._empty_at_s - time.monotonic()) * self._rate_hz)

    def add(self, n_samples: int, lead_s: float = 0.0) -> None:
        """The driver has just taken these, to start in `lead_s` at the earliest."""
        now_s = time.monotonic()
        if self._first_write_s is None:
            self._first_write_s = now_s
        if now_s - self._first_write_s > _CLOCKS_AGREE_S:
            # Counting on would add up the drift. The queue is no deeper than it has been.
            self._empty_at_s = now_s + lead_s + self._deepest_s
            return
        begins_s = max(self._empty_at_s, now_s + lead_s + self._delay_s)
        self._empty_at_s = begins_s + n_samples / self._rate_hz
        self._deepest_s = max(self._deepest_s, self._empty_at_s - now_s)

    def clear(self) -> None:
        """The radio has said that everything has left."""
        self._empty_at_s = 0.0
