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
_EQUAL_SPACINGS = 3
"""So many in a row that are not the period become the period."""
_RECOUNTED_SPACINGS = 64
"""A new period that is found within this many frames of the first is applied to them all."""


@dataclass
class MissedFrames:
    """Frames count as missed only while the transmitter keeps its period.

    That need not be the nominal one, since another program may play our frame in a loop of its own
    length. When such a period is recognised, the first frames are counted again, so `missed` can
    fall.
    """

    nominal_period_samples: float
    missed: int = 0
    longest_run: int = 0
    breaks: int = 0
    """Spacings that are no whole number of periods, as when samples are lost uncounted."""
    _own_period: float | None = None
    _last_start: float | None = None
    _was_on_time: bool = False
    _sure_samples: float = 0.0
    _sure_periods: int = 0
    _is_confirmed: bool = False  # whether any two frames came one period apart
    _odd_spacings: tuple[float, ...] = ()  # the latest, while they are equal and not one period
    _first_spacings: tuple[float, ...] = ()

    @property
    def period_samples(self) -> float:
        """As measured on the receiver's clock, which is good enough to count across an outage."""
        if not self._sure_periods:
            return self._own_period or self.nominal_period_samples
        return self._sure_samples / self._sure_periods

    @property
    def other_period_samples(self) -> float | None:
        """The same, if it is not the nominal period."""
        return self.period_samples if self._own_period else None

    def add(self, start_sample: float) -> int:
        """Take the next frame's start, and return how many were missed just before it."""
        last, self._last_start = self._last_start, start_sample
        if last is None or start_sample <= last:
            return 0
        spacing = start_sample - last
        periods = _whole_periods(spacing, self.period_samples)
        if periods == 1:
            self._odd_spacings = ()
        else:
            self._reconsider_period(spacing, periods)
            periods = _whole_periods(spacing, self.period_samples)
        if len(self._first_spacings) < _RECOUNTED_SPACINGS:
            self._first_spacings += (spacing,)
        return self._count(spacing, periods)

    def forget_position(self) -> None:
        """The stream jumped on purpose, so the frames in between were not missed."""
        self._last_start, self._was_on_time = None, False

    def _count(self, spacing: float, periods: int) -> int:
        if 0 < periods <= _SURE_PERIODS:
            self._sure_samples += spacing
            self._sure_periods += periods
            self._is_confirmed |= periods == 1
        # After a frame that was on time, an odd spacing is most likely a loss of samples.
        spanned = periods or self._was_on_time * round(spacing / self.period_samples)
        self._was_on_time = periods > 0
        self.breaks += not periods
        if spanned > 1:
            self.missed += spanned - 1
            self.longest_run = max(self.longest_run, spanned - 1)
        return max(spanned - 1, 0)

    def _reconsider_period(self, spacing: float, periods: int) -> None:
        """Take note of a spacing that is not one period."""
        odd = self._odd_spacings
        odd = (*odd, spacing) if odd and _whole_periods(spacing, odd[-1]) == 1 else (spacing,)
        self._odd_spacings = odd[-_EQUAL_SPACINGS:]
        nominal_periods = _whole_periods(spacing, self.nominal_period_samples)
        if self._own_period and nominal_periods and not periods:
            self._change_period(None)
        elif len(odd) >= _EQUAL_SPACINGS and not (periods and self._is_confirmed):
            self._change_period(None if nominal_periods == 1 else sum(odd) / len(odd))

    def _change_period(self, own_period: float | None) -> None:
        self._own_period, self._sure_samples, self._sure_periods = own_period, 0.0, 0
        self._is_confirmed = self._was_on_time = False
        if len(self._first_spacings) < _RECOUNTED_SPACINGS:
            self.missed = self.longest_run = self.breaks = 0
            for spacing in self._first_spacings:
                self._count(spacing, _whole_periods(spacing, self.period_samples))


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


def _whole_periods(spacing: float, period: float) -> int:
    """How many periods the spacing is, or 0 if it is no whole number of them."""
    periods = round(spacing / period)
    return periods if abs(spacing - periods * period) <= _slack(spacing, period) else 0


def _slack(spacing: _Spacing, period: float) -> _Spacing:
    return min(_JITTER_SAMPLES, period / 8) + WORST_CLOCK_ERROR * spacing
