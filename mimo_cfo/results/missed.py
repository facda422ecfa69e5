"""Count the frames that are absent between those found, for live runs and for logs alike."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TypeVar

import numpy as np

_Spacing = TypeVar("_Spacing", float, np.ndarray)
WORST_CLOCK_ERROR = 200e-6
"""Between two radios: a pair of the cheapest crystals, each 100 ppm off."""
_JITTER_SAMPLES = 32
"""How far a frame's start may move as the first path fades: half the default prefix."""
_SURE_PERIODS = 100
"""Up to this many periods, even the worst clock error leaves their count beyond doubt."""
_LEAST_SHARE_ON_TIME = 0.8
"""Below this, bursts have no period. Random ones fit a guessed period far less often."""


@dataclass
class MissedFrames:
    """Frames count as missed only while the transmitter keeps its period."""

    nominal_period_samples: float
    missed: int = 0
    longest_run: int = 0
    breaks: int = 0
    """Spacings that are no whole number of periods, as when samples are lost uncounted."""
    _last_start: float | None = None
    _was_on_time: bool = False
    _sure_samples: float = 0.0
    _sure_periods: int = 0

    @property
    def period_samples(self) -> float:
        """As measured on the receiver's clock, which is good enough to count across an outage."""
        if not self._sure_periods:
            return self.nominal_period_samples
        return self._sure_samples / self._sure_periods

    def add(self, start_sample: float) -> int:
        """Take the next frame's start, and return how many were missed just before it."""
        last, self._last_start = self._last_start, start_sample
        if last is None or start_sample <= last:
            return 0
        spacing, period = start_sample - last, self.period_samples
        periods = round(spacing / period)
        on_time = periods > 0 and abs(spacing - periods * period) <= _slack(spacing, period)
        if on_time and periods <= _SURE_PERIODS:
            self._sure_samples += spacing
            self._sure_periods += periods
        missed = periods - 1 if periods > 1 and (on_time or self._was_on_time) else 0
        self._was_on_time = on_time
        self.breaks += not on_time
        if missed:
            self.missed += missed
            self.longest_run = max(self.longest_run, missed)
        return missed

    def forget_position(self) -> None:
        """The stream jumped on purpose, so the frames in between were not missed."""
        self._last_start, self._was_on_time = None, False


def infer_period(start_samples: Sequence[float] | np.ndarray) -> float | None:
    """The period of ascending frame starts, for a log that does not state its waveform.

    None if they are too few, or not periodic.
    """
    spacing = np.diff(start_samples)
    spacing = spacing[spacing > 0]
    if len(spacing) < 2:
        return None
    # With many frames lost the median is several periods, so shorter spacings are tried too.
    guesses = np.quantile(spacing, [0.5, 0.25, 0.05], method="lower")
    periods = [spacing[abs(spacing - guess) <= _slack(guess, guess)].mean() for guess in guesses]
    breaks = [
        np.sum(abs(spacing - np.round(spacing / p) * p) > _slack(spacing, p)) for p in periods
    ]
    allowed = max(1 if len(spacing) > 2 else 0, (1 - _LEAST_SHARE_ON_TIME) * len(spacing))
    return float(periods[np.argmin(breaks)]) if min(breaks) <= allowed else None


def _slack(spacing: _Spacing, period: float) -> _Spacing:
    return min(_JITTER_SAMPLES, period / 8) + WORST_CLOCK_ERROR * spacing
