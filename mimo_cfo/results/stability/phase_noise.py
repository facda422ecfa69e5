"""Single-sideband phase noise, from about 1 Hz to half the symbol rate.

Two banks of filters read it. Below half the frame rate they are Fourier bins over the frames'
phases, with longer segments for each lower octave. Above it they run over the symbols' phases and
bridge the silence in each period. Neither sees its own frequency alone: a frame's phase is a mean
that droops and aliases, and the silence makes images a frame rate apart. Every filter's response is
known, so the spectrum given is the one that would produce all the readings.
"""

import math
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from mimo_cfo.results.stability.series import (
    FILLED,
    NOISE,
    PRESENT,
    RUN,
    WEIGHT,
    PhaseSteps,
    filling_is_mild,
    running_sums,
)

# A segment gives one octave from bins 4 to 7, and the longest adds bin 3. Lower bins would feel
# the removal of drift, and the steep noise below them.
_BINS = np.arange(3, 8)
_SHORTEST_SEGMENT, _LONGEST_SEGMENT = 16, 32_768
_SEGMENT_S = 4.0  # bin 3 of a segment this long lies below 1 Hz
_LEAST_AVERAGES = 3
# With fewer segments than these, an octave's bins are pooled in twos or all four, so that no point
# is uncertain by more than 1.7 dB. Neighbouring Hann bins overlap: each further one adds 0.45.
_POOL_IN_TWOS, _POOL_IN_FOURS, _FURTHER_BIN = 32, 8, 0.45
_POINTS_PER_OCTAVE = 4
# A symbol filter spans one frame if that holds between 2.5 and 6 of its cycles. Fewer would blur
# the spectrum, and more would leave holes between the filters.
_LEAST_CYCLES, _BRIDGING_CYCLES, _MOST_CYCLES = 2.5, 4.0, 6.0
_MOST_FRAMES = 9  # that a filter spans: 4 cycles just above half the frame rate
_GRID = 2048  # frequencies on which the symbol filters' responses are summed
_MOST_ALIASES = 256
# A point is given only if at most this share of its reading comes from beyond a factor of 1.5.
_NEAR, _MOST_FROM_AFAR = 1.5, 0.6
_CORRECTIONS = 6  # each leaves at most that share of the last one's error; more amplify noise


class SymbolTiming(NamedTuple):
    symbols: int
    symbol_s: float

    @property
    def offsets_s(self) -> np.ndarray:
        """From the frame's middle to each symbol's."""
        return (np.arange(self.symbols) - (self.symbols - 1) / 2) * self.symbol_s


@dataclass(frozen=True)
class PhaseNoise:
    """L(f) of both ends' oscillators together, ascending. NaN where it cannot be measured."""

    offset_hz: np.ndarray
    dbc_hz: np.ndarray
    """The floor is part of it."""
    floor_dbc_hz: np.ndarray
    """What the measurement's own noise would give with perfect oscillators."""
    error_db: np.ndarray
    """Each point's standard deviation."""

    @property
    def band_hz(self) -> tuple[float, float]:
        """The widest band with no hole in it."""
        edges = np.flatnonzero(np.diff(np.isfinite(self.dbc_hz), prepend=False, append=False))
        first, end = max(edges.reshape(-1, 2), key=lambda pair: pair[1] - pair[0])
        return float(self.offset_hz[first]), float(self.offset_hz[end - 1])

    def at(self, offset_hz: float) -> tuple[float, float]:
        """The level and the floor in dBc/Hz, or NaN outside what was measured."""
        level, floor = (
            np.interp(math.log(offset_hz), np.log(self.offset_hz), curve, np.nan, np.nan)
            for curve in (self.dbc_hz, self.floor_dbc_hz)
        )
        return float(level), float(floor)

    def rms_rad(self, low_hz: float, high_hz: float) -> tuple[float, float]:
        """The rms phase in both sidebands of a band, and the floor's; NaN unless it is covered."""
        inside = (self.offset_hz > low_hz) & (self.offset_hz < high_hz)
        offsets_hz = np.array([low_hz, *self.offset_hz[inside], high_hz])
        levels = np.array([self.dbc_hz, self.floor_dbc_hz])[:, inside].T
        levels = np.vstack([self.at(low_hz), levels, self.at(high_hz)])
        level, floor = np.sqrt(2 * np.trapezoid(10 ** (levels / 10), offsets_hz, axis=0))
        return float(level), float(floor)


class _Readings(NamedTuple):
    """What some filters read, each scaled so that white noise reads its two-sided density."""

    offset_hz: np.ndarray
    levels: np.ndarray
    """`(2, filter)` as measured, and the floor."""
    averages: np.ndarray


@lru_cache(maxsize=16)
def _bin_filters(length: int) -> np.ndarray:
    """`(length, 2 bins)` real and imaginary parts of Hann-windowed bins that ignore drift."""
    time = (np.arange(length) + 0.5) / length - 0.5
    window = np.cos(np.pi * time) ** 2
    filters = window[:, None] * np.exp(2j * np.pi * np.outer(time, _BINS))
    filters = _without_trend(filters, time, window, degree=2)
    return np.hstack([filters.real, filters.imag])


def _without_trend(
    filters: np.ndarray, time: np.ndarray, window: np.ndarray, degree: int
) -> np.ndarray:
    """`(time, filter)` changed so as to be blind to a polynomial, and scaled to unit energy."""
    trend = np.vander(time, degree + 1)
    shapes = window[:, None] * trend
    filters = filters - shapes @ np.linalg.solve(trend.T @ shapes, trend.T @ filters)
    return np.asarray(filters / np.linalg.norm(filters, axis=0))


class FrameSpectrum:
    """Welch's method on a phase series, in half-overlapping segments of each length."""

    def __init__(self, period_s: float) -> None:
        self._period_s = period_s
        wanted = min(max(_SEGMENT_S / period_s, 4 * _SHORTEST_SEGMENT), _LONGEST_SEGMENT)
        octaves = math.ceil(math.log2(wanted / _SHORTEST_SEGMENT))
        self._lengths = _SHORTEST_SEGMENT << np.arange(octaves + 1)
        self._totals = np.zeros((octaves + 1, 2 + _BINS.size))  # segments, noise, each bin's power
        self._tail = np.zeros((NOISE + 1, 0))
        self._count = 0

    def extend(self, new: np.ndarray) -> None:
        slots, totals = np.hstack([self._tail, new]), self._totals.copy()
        origin, sums = self._count - self._tail.shape[1], running_sums(slots)
        for length, total in zip(self._lengths.tolist(), totals, strict=True):
            hop = length // 2
            first = max(0, (self._count - length) // hop + 1) * hop - origin
            starts = np.arange(first, slots.shape[1] - length + 1, hop)
            within = sums[:, starts + length] - sums[:, starts]
            usable = filling_is_mild(within[PRESENT], within[WEIGHT], length)
            usable &= slots[RUN, starts] == slots[RUN, starts + length - 1]
            if usable.any():
                segments = sliding_window_view(slots[FILLED], length)[starts[usable]]
                parts = np.square((segments - segments[:, :1]) @ _bin_filters(length)).sum(axis=0)
                total[:2] += usable.sum(), within[NOISE, usable].sum() / length
                total[2:] += parts[: _BINS.size] + parts[_BINS.size :]
        self._totals, self._count = totals, self._count + new.shape[1]
        self._tail = slots[:, -self._lengths[-1] :].copy()

    def readings(self) -> _Readings:
        rows: list[tuple[float, float, float, float]] = []
        for length, (count, noise, *powers) in zip(
            self._lengths[::-1], self._totals[::-1], strict=True
        ):
            if count < _LEAST_AVERAGES:
                continue
            size = 4 if count < _POOL_IN_FOURS else 2 if count < _POOL_IN_TWOS else 1
            pools = [slice(first, first + size) for first in range(1, _BINS.size, size)]
            for pool in pools if rows or size == 4 else [slice(0, 1), *pools]:
                hz = np.exp(np.log(_BINS[pool]).mean()) / (length * self._period_s)
                averages = count * (1 + _FURTHER_BIN * (_BINS[pool].size - 1))
                rows.append((hz, np.mean(powers[pool]) / count, noise / count, averages))
        offset_hz, power, noise, averages = np.array(rows).reshape(-1, 4).T
        return _Readings(offset_hz, np.array([power, noise]) * self._period_s, averages)


class _SymbolFilters(NamedTuple):
    offset_hz: np.ndarray
    taps: np.ndarray
    """`(frame, symbol, filter)` over `_MOST_FRAMES` frames, centred on the middle one."""
    reach: np.ndarray
    """`(filter,)` frames used on each side of that one."""
    grid_hz: np.ndarray
    responses: np.ndarray
    """`(filter, grid)` each frequency's share in the reading of white noise."""


@lru_cache(maxsize=4)
def _symbol_filters(timing: SymbolTiming, periods: float) -> _SymbolFilters:
    """For a period of `periods` symbols, less the filters that mostly read other frequencies."""
    symbol_s, side = timing.symbol_s, _MOST_FRAMES // 2
    period_s, frame_s, top_hz = periods * symbol_s, timing.symbols * symbol_s, 0.5 / symbol_s
    time_s = (np.arange(-side, side + 1)[:, None] * period_s + timing.offsets_s).ravel()
    # Across a silence longer than the frame, nothing can be said about the phase between.
    lowest_hz = 0.52 / period_s if period_s <= 2 * frame_s else _LEAST_CYCLES / frame_s
    octaves = np.arange(math.floor(_POINTS_PER_OCTAVE * math.log2(top_hz / lowest_hz)), -1, -1)
    offset_hz = top_hz * 0.5 ** (octaves / _POINTS_PER_OCTAVE)
    taps = np.zeros((time_s.size, offset_hz.size), complex)
    for column, hz in zip(taps.T, offset_hz, strict=True):
        span_s = min(frame_s, _MOST_CYCLES / hz)
        span_s = span_s if hz * frame_s >= _LEAST_CYCLES else _BRIDGING_CYCLES / hz
        column[:] = _bridging_filter(time_s, symbol_s, period_s - frame_s, hz, span_s)
    grid_hz = (np.arange(_GRID) + 0.5) * top_hz / _GRID
    turns = np.exp(2j * np.pi * np.outer(time_s, grid_hz))
    responses = np.abs(taps.T @ turns) ** 2 + np.abs(taps.T.conj() @ turns) ** 2
    responses /= responses.sum(axis=1, keepdims=True)
    kept = _from_afar(offset_hz, grid_hz, responses) <= _MOST_FROM_AFAR
    taps = taps[:, kept].reshape(_MOST_FRAMES, timing.symbols, kept.sum())
    reach = np.count_nonzero(taps.any(axis=1), axis=0) // 2
    return _SymbolFilters(offset_hz[kept], taps, reach, grid_hz, responses[kept])


def _bridging_filter(
    time_s: np.ndarray, symbol_s: float, silence_s: float, hz: float, span_s: float
) -> np.ndarray:
    """A Hann-windowed tone on the symbols at `time_s`, as if straight lines filled each silence."""

    def window(at_s: np.ndarray) -> np.ndarray:
        return np.where(np.abs(at_s) < span_s / 2, np.cos(np.pi * at_s / span_s) ** 2, 0)

    weights = window(time_s)
    taps = weights * np.exp(2j * np.pi * hz * time_s)
    steps = (np.arange(8) + 0.5) / 8
    for last in np.flatnonzero(np.diff(time_s) > 1.001 * symbol_s):
        if weights[last] and weights[last + 1]:
            at_s = time_s[last] + symbol_s / 2 + steps * silence_s
            tone = window(at_s) * np.exp(2j * np.pi * hz * at_s) * silence_s / symbol_s / steps.size
            share = (at_s - time_s[last]) / (time_s[last + 1] - time_s[last])
            taps[last : last + 2] += tone @ (1 - share), tone @ share
    return _without_trend(taps[:, None], time_s / span_s, weights, degree=1)[:, 0]


def _from_afar(offset_hz: np.ndarray, grid_hz: np.ndarray, parts: np.ndarray) -> np.ndarray:
    """The sum of each row of `parts`, which lie at `grid_hz`, over those far from its offset."""
    far = np.abs(np.log(grid_hz / offset_hz[:, None])) > math.log(_NEAR)
    return np.asarray((parts * far).sum(axis=1))


class SymbolSpectrum:
    """The symbol filters' output, once per frame wherever enough whole frames follow each other."""

    def __init__(self, timing: SymbolTiming, period_s: float) -> None:
        self.timing = timing
        # The rounding lets a live run, whose period is still being refined, reuse its filters.
        periods = max(round(period_s / timing.symbol_s, 3), timing.symbols)
        self.filters = _symbol_filters(timing, periods)
        # For each filter: its outputs' count, sum and energy, and their noise.
        self._totals = np.zeros((4, self.filters.offset_hz.size), complex)
        self._tail = np.zeros((0, 4 + timing.symbols))

    def extend(
        self, steps: PhaseSteps, rate: np.ndarray, variance: np.ndarray, symbols_rad: np.ndarray
    ) -> None:
        """For each frame: the series' slope in rad/s, its phase's variance, and its symbols."""
        new = np.column_stack([steps.periods, steps.phase_rad, rate, variance, symbols_rad])
        frames, totals, side = np.vstack([self._tail, new]), self._totals.copy(), _MOST_FRAMES // 2
        periods, phase_rad, rate, variance = frames[:, :4].T
        whole = np.isfinite(frames[:, 4:]).all(axis=1)
        shapes = np.where(whole[:, None], frames[:, 4:] + np.outer(rate, self.timing.offsets_s), 0)
        faults = np.cumsum((periods != 1) | ~whole)
        for reach in np.unique(self.filters.reach):
            chosen = self.filters.reach == reach
            middles = np.arange(max(reach, len(self._tail) - reach), len(frames) - reach)
            firsts = middles - reach
            middles = middles[whole[firsts] & (faults[middles + reach] == faults[firsts])]
            at = middles[:, None] + np.arange(-reach, reach + 1)
            spans = shapes[at] + (phase_rad[at] - phase_rad[middles, None])[..., None]
            taps = self.filters.taps[side - reach : side + reach + 1, :, chosen]
            # Real and imaginary parts side by side halve the multiplications.
            output = np.tensordot(spans, np.ascontiguousarray(taps).view(float)).view(complex)
            totals[0, chosen] += middles.size
            totals[1, chosen] += output.sum(axis=0)
            totals[2, chosen] += (output.real**2 + output.imag**2).sum(axis=0)
            totals[3, chosen] += variance[middles].sum() * self.timing.symbols
        self._totals, self._tail = totals, frames[-2 * side :].copy()

    def readings(self) -> tuple[_Readings, np.ndarray]:
        """With their responses. What every frame repeats, such as distortion, is left out."""
        averages = self._totals[0].real / (1 + self.filters.reach)
        kept = averages >= _POOL_IN_FOURS
        count, total, power, noise = self._totals[:, kept]
        levels = np.array([(power - np.abs(total) ** 2 / count) / (count - 1), noise / count]).real
        readings = self.filters.offset_hz[kept], levels * self.timing.symbol_s, averages[kept]
        return _Readings(*readings), self.filters.responses[kept]


def phase_noise(
    frames: FrameSpectrum, symbols: SymbolSpectrum | None, period_s: float
) -> PhaseNoise | None:
    """The spectrum behind both banks' readings. Without symbols, nothing can be corrected."""
    banks = [frames.readings()]
    if symbols is not None:
        high, responses = symbols.readings()
        banks.append(high)
    offset_hz, read, averages = (np.concatenate(part, axis=-1) for part in zip(*banks, strict=True))
    read = np.maximum(read, 1e-30)
    levels, foreign = read.copy(), np.zeros(offset_hz.size)
    if symbols is not None and high.offset_hz.size:
        aliases_hz, gains = _aliases(banks[0].offset_hz, symbols.timing, period_s)
        grid_hz = symbols.filters.grid_hz
        (level, floor), low = levels, slice(banks[0].offset_hz.size)
        for _ in range(_CORRECTIONS):  # The floor is white, so the symbol filters read it truly.
            floor[low] *= read[1, low] / (gains * _between(aliases_hz, offset_hz, floor)).sum(
                axis=1
            )
        # Beside a spur the corrections overshoot, but they cannot take the floor away.
        least = floor * np.minimum(read[0] / read[1], 1)
        for _ in range(_CORRECTIONS):
            low_parts = gains * _between(aliases_hz, offset_hz, level)
            high_parts = responses * _between(grid_hz, offset_hz, level)
            level *= read[0] / np.append(low_parts.sum(axis=1), high_parts.sum(axis=1))
            np.maximum(level, least, out=level)
        from_afar = np.append(
            _from_afar(banks[0].offset_hz, aliases_hz, low_parts),
            _from_afar(high.offset_hz, grid_hz, high_parts),
        )
        # Among aliased points, one that reads high by chance must not pass for a true one.
        foreign = from_afar / read[0]
        around = sliding_window_view(np.pad(foreign, 3, "reflect"), 7)
        foreign = np.maximum(foreign, np.median(around, axis=1))
    table = np.vstack([offset_hz, 10 * np.log10(levels), 10 / math.log(10) / np.sqrt(averages)])
    table[1:, foreign > _MOST_FROM_AFAR] = np.nan
    for hole in np.flatnonzero(offset_hz[1:] > _NEAR**2 * offset_hz[:-1])[::-1]:
        table = np.insert(table, hole + 1, [_NEAR * offset_hz[hole], *[np.nan] * 3], axis=1)
    # A lone point makes no band.
    known = np.pad(np.isfinite(table[1]), 1)
    table[1:, ~(known[:-2] | known[2:])] = np.nan
    return PhaseNoise(*table) if np.isfinite(table[1]).any() else None


def _between(at_hz: np.ndarray, offset_hz: np.ndarray, level: np.ndarray) -> np.ndarray:
    """The spectrum at other frequencies, by power laws between its points."""
    return np.asarray(np.exp(np.interp(np.log(at_hz), np.log(offset_hz), np.log(level))))


def _aliases(
    offset_hz: np.ndarray, timing: SymbolTiming, period_s: float
) -> tuple[np.ndarray, np.ndarray]:
    """`(offset, alias)` the frequencies that land on each offset, and a frame's gain at them."""
    most = math.ceil(period_s / timing.symbol_s / 2)
    # The nearest are taken one by one. With a long silence, each further one stands for several.
    orders = np.unique(np.rint(np.geomspace(1, most, _MOST_ALIASES)))
    orders = np.concatenate([-orders[::-1], [0], orders])
    aliases_hz = np.abs(offset_hz[:, None] + orders / period_s)
    turns = aliases_hz * timing.symbol_s
    gains = (np.sinc(turns * timing.symbols) / np.sinc(np.minimum(turns, 0.5))) ** 2
    return aliases_hz, gains * (turns <= 0.5) * np.gradient(orders)
