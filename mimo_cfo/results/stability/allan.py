"""Overlapping and modified Allan deviations of a stream, at 1, 2, 4... frame periods.

Up to 1,024 periods a term starts at every slot, as in the textbook sums. Longer averaging times
come from ever coarser copies of the series, in which at least 128 terms start per averaging time.
That changes a deviation by far less than its confidence interval, and bounds the memory.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from mimo_cfo.results.stability.series import (
    END_RUN,
    FILLED,
    NOISE,
    PRESENT,
    RUN,
    VALUE,
    VARIANCE,
    WEIGHT,
    filling_is_mild,
    merged,
    running_sums,
)

CONFIDENCE = 0.683
"""Of the intervals: one standard deviation, as is usual for these plots."""
_TOP_OCTAVE = 10  # each copy of the series serves up to 2^10 of its own slots
_OCTAVES_PER_COPY = 4
_OCTAVES = 40
_AT_THE_FLOOR = 1.2  # times the floor, below which a deviation is taken for white noise alone
_SURE_FREEDOM = 10.0  # degrees of freedom that make a deviation good enough to extrapolate
# Bounded phase noise makes the variance fall as tau^-2, and white frequency noise as tau^-1. The
# first is believed if the fall over the last 4 octaves is steeper than this.
_BOUNDED_FALL = 1.7


@dataclass(frozen=True)
class Deviation:
    """One entry per averaging time, ascending. Divide by the carrier for the fractional figure."""

    tau_s: np.ndarray
    hz: np.ndarray
    """With drift left in."""
    floor_hz: np.ndarray
    """What the measurement's own noise would give with perfect oscillators."""
    steady_hz: np.ndarray
    """With linear drift taken out."""
    freedom: np.ndarray
    """The equivalent degrees of freedom behind the confidence interval."""

    @property
    def low_hz(self) -> np.ndarray:
        return self._bound_hz((1 - CONFIDENCE) / 2)

    @property
    def high_hz(self) -> np.ndarray:
        return self._bound_hz((1 + CONFIDENCE) / 2)

    def _bound_hz(self, chance_below: float) -> np.ndarray:
        from scipy.special import chdtri  # Slow to load, and a plain run does not need it.

        return np.asarray(self.hz * np.sqrt(self.freedom / chdtri(self.freedom, chance_below)))

    def wander_hz(self, span_s: float) -> float:
        """The standard deviation that the oscillators' noise adds to a mean over `span_s`.

        It is carried on from the longest well-measured averaging time, falling as white frequency
        noise does unless the phase is plainly bounded. Drift and slower wander are part of the
        mean, not an error in it.
        """
        (sure,) = np.nonzero((self.freedom >= _SURE_FREEDOM) & (self.tau_s <= span_s))
        if not sure.size:
            return 0.0
        last, earlier = sure[-1], sure[max(0, sure.size - 5)]
        steady, floor = self.steady_hz[last] ** 2, self.floor_hz[last] ** 2
        if steady <= floor * (1 + 3 * math.sqrt(2 / self.freedom[last])):
            return 0.0
        longer = self.tau_s[last] / self.tau_s[earlier]
        fall = 2 if self.steady_hz[earlier] ** 2 > steady * longer**_BOUNDED_FALL else 1
        return math.sqrt((steady - floor) * (self.tau_s[last] / span_s) ** fall)


Terms = Callable[[np.ndarray, np.ndarray, int, int], tuple[np.ndarray, np.ndarray]]
"""From slots, their running sums, the slots per averaging time and the periods in it: the
differences whose mean square is twice the variance, NaN where unusable, and their noise."""


class Kind(NamedTuple):
    terms: Terms
    order: int
    """Of the difference that a term is, taken of the phase or of its running sum."""
    of_phase: bool

    def reach(self, m: int) -> int:
        """How many slots a term spans. One made of single phases includes both its ends."""
        return self.order * m + (self.terms is _overlapping)


def _overlapping(
    slots: np.ndarray, _sums: np.ndarray, m: int, _periods: int
) -> tuple[np.ndarray, np.ndarray]:
    phase, variance = slots[VALUE], slots[VARIANCE]
    terms = phase[2 * m :] - 2 * phase[m:-m] + phase[: -2 * m]
    terms[slots[RUN, 2 * m :] != slots[RUN, : -2 * m]] = np.nan
    return terms, variance[2 * m :] + 4 * variance[m:-m] + variance[: -2 * m]


def _modified(
    slots: np.ndarray, sums: np.ndarray, m: int, periods: int
) -> tuple[np.ndarray, np.ndarray]:
    windows = sums[:, m:] - sums[:, :-m]
    phase, noise = windows[FILLED] / periods, windows[NOISE] / periods**2
    phase[~filling_is_mild(windows[PRESENT], windows[WEIGHT], periods)] = np.nan
    terms = phase[2 * m :] - 2 * phase[m:-m] + phase[: -2 * m]
    terms[slots[END_RUN, 3 * m - 1 :] != slots[RUN, : terms.size]] = np.nan
    return terms, noise[2 * m :] + 4 * noise[m:-m] + noise[: -2 * m]


def _of_frequencies(
    slots: np.ndarray, sums: np.ndarray, m: int, periods: int
) -> tuple[np.ndarray, np.ndarray]:
    """Nothing is filled in: a window counts if it holds at least half its frames."""
    windows = sums[:, m:] - sums[:, :-m]
    count = np.where(windows[PRESENT] >= periods / 2, windows[PRESENT], np.nan)
    mean, noise = windows[FILLED] / count, windows[NOISE] / count**2
    terms = mean[m:] - mean[:-m]
    terms[slots[END_RUN, 2 * m - 1 :] != slots[RUN, : terms.size]] = np.nan
    return terms, noise[m:] + noise[:-m]


OVERLAPPING = Kind(_overlapping, 2, True)
MODIFIED = Kind(_modified, 3, True)
OF_FREQUENCIES = Kind(_of_frequencies, 2, False)


class AllanSums:
    """The running sums behind some kinds of deviation of one series."""

    def __init__(self, *kinds: Kind) -> None:
        self._kinds = kinds
        # For each kind and octave: the terms' count, sum and sum of squares, and their noise.
        self._totals = np.zeros((len(kinds), _OCTAVES, 4))
        # For each copy of the series: its latest slots, and how many it has had.
        self._copies: tuple[tuple[np.ndarray, int], ...] = ()

    def extend(self, slots: np.ndarray) -> None:
        totals, copies, level = self._totals.copy(), list(self._copies), 0
        factor = 1 << _OCTAVES_PER_COPY
        while new := slots.shape[1]:
            if level == len(copies):
                copies.append((slots[:, :0], 0))
            tail, count = copies[level]
            known = np.hstack([tail, slots])
            self._add_terms(totals, level, known, new)
            copies[level] = known[:, -(3 << _TOP_OCTAVE) :].copy(), count + new
            unmerged = known[:, known.shape[1] - new - count % factor :]
            slots = merged(unmerged[:, : unmerged.shape[1] // factor * factor], factor)
            level += 1
        self._totals, self._copies = totals, tuple(copies)

    def _add_terms(self, totals: np.ndarray, level: int, slots: np.ndarray, new: int) -> None:
        """Add every term that ends in the last `new` slots."""
        shifted = slots
        if self._kinds[0].of_phase:  # A day's phase would cost its running sum too many digits.
            shifted = slots.copy()
            shifted[FILLED] -= slots[FILLED, 0]
        sums, length = running_sums(shifted), slots.shape[1]
        for own in range(_TOP_OCTAVE + 1 - _OCTAVES_PER_COPY if level else 0, _TOP_OCTAVE + 1):
            m, octave = 1 << own, own + level * _OCTAVES_PER_COPY
            for kind, total in zip(self._kinds, totals[:, octave], strict=True):
                if kind.reach(m) <= length:
                    first = max(0, length - new - kind.reach(m) + 1)
                    terms, noise = kind.terms(slots[:, first:], sums[:, first:], m, 1 << octave)
                    usable = np.isfinite(terms)
                    terms = terms[usable]
                    total += terms.size, terms.sum(), np.square(terms).sum(), noise[usable].sum()

    def deviation(self, kind: Kind, period_s: float) -> Deviation:
        """Averaging times end where the terms start over less than one of them."""
        totals, octaves = self._totals[self._kinds.index(kind)], np.arange(_OCTAVES)
        levels = np.maximum(0, -((_TOP_OCTAVE - octaves) // _OCTAVES_PER_COPY))
        slots = 1 << (octaves - levels * _OCTAVES_PER_COPY)
        kept = totals[:, 0] >= np.maximum(slots, 2)
        (count, total, squares, noise), slots = totals[kept].T, slots[kept]
        tau_s = period_s * 2.0 ** octaves[kept]
        scale = 1 / (math.tau * tau_s) if kind.of_phase else 1.0
        steady = np.maximum(squares - total**2 / count, 0)
        hz, steady_hz, floor_hz = scale * np.sqrt([squares, steady, noise] / (2 * count))
        powers = _noise_powers(kind, tau_s, hz, floor_hz)
        freedom = np.array(list(map(_freedom, count, slots, powers, [kind.order] * len(hz))))
        return Deviation(tau_s, hz, floor_hz, steady_hz, freedom)


def _noise_powers(
    kind: Kind, tau_s: np.ndarray, hz: np.ndarray, floor_hz: np.ndarray
) -> np.ndarray:
    """The noise at each averaging time, as the power of the lag in its structure function.

    That is 0 for white phase, 1 for white frequency and 3 for a random walk of frequency; a
    running sum adds 2, or 1 to white noise. Flicker goes with the next steeper kind, which widens
    its interval a little.
    """
    if hz.size < 2:
        return np.full(hz.size, 3)
    slope = np.gradient(np.log(hz + 1e-300), np.log(tau_s))
    # The last points scatter widely, and a chance fall must not narrow their own intervals.
    slope[-2:] = slope[-4:].max()
    powers = np.where(slope < -0.25, 1, 3)
    at_floor = hz < _AT_THE_FLOOR * floor_hz
    if kind is MODIFIED:
        return np.where(at_floor, 1, powers + 2)
    return np.where(at_floor, 0 if kind.of_phase else 1, powers)


def _freedom(count: float, m: int, power: int, order: int) -> float:
    """Equivalent degrees of freedom of `count` terms, from the correlation between them."""
    lags = np.arange(min(count, order * m + 1))
    covariance = np.zeros(lags.size)
    for shift in range(-order, order + 1):
        distance = np.abs(lags / m + shift)
        structure = distance**power if power else distance > 0
        covariance += (-1) ** shift * math.comb(2 * order, order + shift) * structure
    overlap = (1 - lags / count) * (covariance / covariance[0]) ** 2
    return float(count / (2 * overlap.sum() - 1))
