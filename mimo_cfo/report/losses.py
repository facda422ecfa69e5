"""Frames missed, inferred from the spacing of those that were found."""

from dataclasses import dataclass

import numpy as np

from mimo_cfo.results.missed import WORST_CLOCK_ERROR

_JITTER_SAMPLES = 32
_MIN_SHARE_ON_GRID = 0.8
_MAX_SURE_STEPS = 100


@dataclass(frozen=True)
class Losses:
    period_samples: float
    missed_before: np.ndarray
    """`(frame,)` frames missing just before each frame that was found."""
    breaks: int
    """Spacings that are no whole number of periods: samples went missing uncounted."""

    @property
    def missed(self) -> int:
        return int(self.missed_before.sum())


def infer_losses(start_sample: np.ndarray) -> Losses | None:
    """Find the period of ascending frame starts. None if they are too few, or not periodic."""
    spacing = np.diff(start_sample)
    distinct = spacing[spacing > 0]
    if len(distinct) < 2:
        return None
    # With many frames lost the median is several periods, so shorter spacings are tried too.
    guesses = np.quantile(distinct, [0.5, 0.25, 0.05], method="lower")
    periods = [distinct[_near(distinct, guess, guess)].mean() for guess in guesses]
    on_grid = [_near(spacing, np.round(spacing / period) * period, period) for period in periods]
    best = int(np.argmax([fits.sum() for fits in on_grid]))
    breaks = int(np.sum(~on_grid[best]))
    if breaks > max(1 if len(spacing) > 2 else 0, (1 - _MIN_SHARE_ON_GRID) * len(spacing)):
        return None
    # Measured over many periods, the period is good enough to count across a long outage.
    steps = np.round(spacing / periods[best])
    sure = on_grid[best] & (steps <= _MAX_SURE_STEPS)
    period = float(spacing[sure].sum() / steps[sure].sum())
    missed = np.maximum(np.round(spacing / period) - 1, 0)
    return Losses(period, np.concatenate(([0], missed)), breaks)


def _near(spacing: np.ndarray, expected: np.ndarray | float, period: float) -> np.ndarray:
    return (
        np.abs(spacing - expected) <= min(_JITTER_SAMPLES, period / 8) + WORST_CLOCK_ERROR * spacing
    )
