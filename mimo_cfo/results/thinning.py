"""Make the lines of a thinned log: one for each interval, in place of one for each frame."""

import math
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import fields
from itertools import groupby
from typing import Any

from mimo_cfo.common.tuning import Tuning
from mimo_cfo.results.outages import Outage
from mimo_cfo.results.record import (
    THINNED_LOG_VERSION,
    FrameResult,
    Grade,
    LogInterval,
    grade_of,
    tuning_of,
)
from mimo_cfo.results.totals import Running, Totals, by_antenna, extend_each
from mimo_cfo.transmitter.waveform import Waveform

LEAST_PERIODS = 4
"""In an interval. With fewer, a thinned log would be no smaller than a full one."""
# Significant digits. They are far finer than any measurement, and keep a line near 1 kB.
_OFFSET_DIGITS, _DIGITS = 9, 4
_TIME_DECIMALS = 6
_AVERAGED = {
    **dict.fromkeys(("cfo_hz", "cfo_subcarriers", "cfo_ppm"), _OFFSET_DIGITS),
    **dict.fromkeys(("cfo_ts0_hz", "cfo_rpbe_hz", "cfo_own_hz"), _OFFSET_DIGITS - 2),
    **dict.fromkeys(("cfo_std_hz", "cfo_bound_hz", "fcfo"), _DIGITS),
}
"""The fields that are averaged here and not by `Totals`, with the digits that are kept."""


class Thinner:
    """Intervals begin at whole multiples of their length. A retune also begins a new line.

    Each line's figures come from `Totals`, so the totals of the lines are those of the frames.
    """

    def __init__(
        self, waveform: Waveform, sample_rate_hz: float, interval_s: float, start_s: float = 0.0
    ) -> None:
        self._rate_hz, self._interval_s = sample_rate_hz, interval_s
        self._period_s = waveform.frame_period / sample_rate_hz
        self._open = _OpenLine(Totals(waveform))
        self._number = self._number_of(start_s)
        """Of the open interval."""
        self._start_s = self._now_s = start_s

    def add(self, results: Sequence[FrameResult], now_s: float) -> list[LogInterval]:
        """Take the frames found up to `now_s`, and return the lines that are whole."""
        lines = []
        for (number, tuning), alike in groupby(results, self._place):
            lines += self._move_to(number)
            frames, last = list(alike), self._open.totals.last
            if last and tuning_of(last) != tuning:
                lines.append(self._cut(frames[0].time_s))
            self._open.add(frames)
        self._now_s = max(self._now_s, now_s)
        # A frame is reported up to two periods after it begins.
        return lines + self._move_to(self._number_of(now_s - 2 * self._period_s))

    def finish(self) -> list[LogInterval]:
        """The lines up to the end of the stream. The last may be short."""
        lines = self._move_to(self._number_of(self._now_s))
        has_length = self._open.totals.frames or self._now_s > self._start_s
        return lines + ([self._cut(self._now_s)] if has_length else [])

    def _number_of(self, time_s: float) -> int:
        return math.floor(time_s / self._interval_s)

    def _place(self, result: FrameResult) -> tuple[int, Tuning]:
        return self._number_of(result.time_s), tuning_of(result)

    def _move_to(self, number: int) -> list[LogInterval]:
        lines = []
        while self._number < number:
            self._number += 1
            lines.append(self._cut(self._number * self._interval_s))
        return lines

    def _cut(self, end_s: float) -> LogInterval:
        start_s, old = self._start_s, self._open
        self._start_s, self._open = end_s, _OpenLine(old.totals.carried_on())
        span: dict[str, Any] = {
            "start_sample": round(start_s * self._rate_hz),
            "time_s": round(start_s, 9),
            "end_s": round(end_s, 9),
            "sample_rate_hz": self._rate_hz,
            "log_version": THINNED_LOG_VERSION,
        }
        return LogInterval(**old.figures(start_s, self._period_s) | span)


class _OpenLine:
    """What is kept of an interval's frames so far."""

    def __init__(self, totals: Totals) -> None:
        self.totals = totals
        self._missed_before = totals.missed
        self._outages: list[Outage] = []
        self._first_s = math.nan
        self._phased: list[FrameResult] = []
        """The first frame that has a phase, and the last one in the same run of phase."""
        self._grade = Grade.DAMAGED
        self._begin_grade()

    def add(self, results: list[FrameResult]) -> None:
        if not self.totals.frames:
            self._first_s = results[0].time_s
        self._outages += self.totals.add(results)
        grades = list(map(grade_of, results))
        if min(grades) < self._grade:
            self._grade = min(grades)
            self._begin_grade()
        self._average([r for r, g in zip(results, grades, strict=True) if g is self._grade])
        phased = [
            r
            for r, g in zip(results, grades, strict=True)
            if g.gives_cfo and r.phase_rad is not None
        ]
        if first := next(iter(self._phased or phased), None):
            joined = [r for r in (*self._phased, *phased) if r.phase_run == first.phase_run]
            self._phased = [first, joined[-1]]

    def figures(self, start_s: float, period_s: float) -> dict[str, Any]:
        """Every field of the line but those that place it in time."""
        totals, means, example = self.totals, self._means, self._example
        if example is None or totals.last is None:
            return _NO_FRAME
        line = {field.name: getattr(example, field.name) for field in fields(FrameResult)}
        for name, digits in _AVERAGED.items():
            line[name] = _rounded(means[name].value, digits)
        cfo_hz, has_evm = means["cfo_hz"], totals.ber.count > 0
        return (
            line
            | self._phase(start_s, period_s)
            | {
                "snr_db": _rounded(totals.snr_db.value),
                "snr_rx_db": _each_rounded(one.value for one in self._snr_rx_db),
                "clock_error_ppm": _rounded(totals.clock_error_ppm.value, _DIGITS + 1),
                "ber": _rounded(totals.ber.value),
                "evm_db": _each_rounded(totals.evm_db) if has_evm else None,
                "tx_heard": sorted(self._tx_heard),
                "cfo_tx_hz": _offsets(totals.cfo_tx_hz),
                "cfo_rx_hz": _offsets(totals.cfo_rx_hz),
                "phase_symbols_urad": None,
                "phase_rx_rad": example.phase_rx_rad and _each_rounded(example.phase_rx_rad),
                "phase_tx_rad": example.phase_tx_rad and _each_rounded(example.phase_tx_rad),
                "frames": totals.frames,
                "typical": cfo_hz.count,
                "missed": totals.missed - self._missed_before,
                "flawed": [totals.damaged, totals.interfered, totals.ambiguous],
                "without_payload": totals.without_payload,
                "cfo_min_hz": _rounded(cfo_hz.lowest, _OFFSET_DIGITS),
                "cfo_max_hz": _rounded(cfo_hz.highest, _OFFSET_DIGITS),
                "cfo_scatter_hz": _rounded(cfo_hz.std),
                "snr_min_db": _rounded(totals.snr_db.lowest) if totals.snr_db.count else None,
                "evm_max_db": _rounded(means["evm"].highest) if means["evm"].count else None,
                "overall_ber": _rounded(totals.overall_ber.value),
                "first_s": round(self._first_s, _TIME_DECIMALS),
                "last_s": round(totals.last.time_s, _TIME_DECIMALS),
                "outages_s": [round(t, _TIME_DECIMALS) for o in self._outages for t in o],
            }
        )

    def _begin_grade(self) -> None:
        """The typical frames are those of the best grade so far."""
        self._example: FrameResult | None = None
        self._means: defaultdict[str, Running] = defaultdict(Running)
        self._snr_rx_db: list[Running] = []
        self._tx_heard: set[int] = set()

    def _average(self, typical: list[FrameResult]) -> None:
        self._example = self._example or next(iter(typical), None)
        for name in _AVERAGED:
            self._means[name].extend([getattr(result, name) for result in typical])
        self._means["evm"].extend([db for result in typical for db in result.evm_db or ()])
        extend_each(self._snr_rx_db, by_antenna([result.snr_rx_db for result in typical]))
        self._tx_heard.update(*(result.tx_heard for result in typical))

    def _phase(self, start_s: float, period_s: float) -> dict[str, Any]:
        """That of a frame which began with the interval, so that the phases are evenly spaced.

        It is one frame's, moved by a fraction of a period. A mean would hide the very noise that
        the Allan deviation measures.
        """
        if not self._phased or self._phased[0].time_s - start_s > LEAST_PERIODS * period_s:
            return dict.fromkeys(("phase_rad", "phase_run", "phase_std_rad"))
        first, last = self._phased
        assert first.phase_rad is not None and last.phase_rad is not None
        rate = math.tau * first.cfo_hz
        if last.time_s > first.time_s:
            rate = (last.phase_rad - first.phase_rad) / (last.time_s - first.time_s)
        return {
            "phase_rad": round(first.phase_rad - rate * (first.time_s - start_s), 6),
            "phase_run": first.phase_run,
            "phase_std_rad": _rounded(first.phase_std_rad),
        }


def _rounded(value: float | None, digits: int = _DIGITS) -> float | None:
    return None if value is None else float(f"{value:.{digits}g}")


def _each_rounded(values: Iterable[float | None], digits: int = _DIGITS) -> list[float | None]:
    return [_rounded(value, digits) for value in values]


def _offsets(antennas: list[Running]) -> list[float | None] | None:
    return _each_rounded((antenna.value for antenna in antennas), _OFFSET_DIGITS) or None


_NO_FRAME: dict[str, Any] = {
    **dict.fromkeys(("cfo_hz", "cfo_subcarriers", "cfo_std_hz", "cfo_bound_hz"), math.nan),
    **dict.fromkeys(("cfo_ppm", "cfo_rpbe_hz", "fcfo", "snr_db", "clock_error_ppm", "ber")),
    **dict.fromkeys(("evm_db", "frequency_hz")),
    **{"cfo_ts0_hz": math.nan, "icfo": 0, "cfo_ambiguous": False, "damaged": False},
    **{"snr_rx_db": [], "tx_heard": []},
}
