"""The one set of totals over a run's frames, live or read back from a log, in constant memory."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from itertools import groupby, zip_longest

from mimo_cfo.common.tuning import Tuning
from mimo_cfo.results.missed import MissedFrames
from mimo_cfo.results.outages import Availability, Outage, Outages
from mimo_cfo.results.record import FrameResult, Grade, LogInterval, grade_of, is_clean, tuning_of
from mimo_cfo.results.stability import Figures, Stability
from mimo_cfo.transmitter.waveform import Waveform

_TYPICAL_PERIODS = 100  # With half the frames hit, a clean one is never this long in coming.


@dataclass(slots=True)
class Running:
    """Mean, scatter and extremes, by Welford's method."""

    count: int = 0
    mean: float = 0.0
    lowest: float = math.inf
    highest: float = -math.inf
    _squares: float = 0.0

    def extend(self, values: Iterable[float | None], weight: int = 1) -> None:
        """Each value counts `weight` times."""
        if not (known := [value for value in values if value is not None]):
            return
        count, mean, squares = self.count, self.mean, self._squares
        for value in known:
            count += weight
            step = weight * (value - mean)
            mean += step / count
            squares += step * (value - mean)
        self.count, self.mean, self._squares = count, mean, squares
        self.lowest, self.highest = min(self.lowest, *known), max(self.highest, *known)

    def widen(self, count: int, std: float | None, *extremes: float | None) -> None:
        """Add the scatter and extremes of so many values, of which `extend` got only the mean."""
        self._squares += (count - 1) * (std or 0.0) ** 2
        for value in extremes:
            if value is not None:
                self.lowest, self.highest = min(self.lowest, value), max(self.highest, value)

    @property
    def value(self) -> float | None:
        """The mean, or None of nothing."""
        return self.mean if self.count else None

    @property
    def std(self) -> float | None:
        """The scatter: the standard deviation about the mean."""
        return math.sqrt(self._squares / (self.count - 1)) if self.count > 1 else None


def by_antenna(rows: Iterable[list[float | None] | None]) -> list[tuple[float | None, ...]]:
    """From each frame's list by antenna, if it has one, to each antenna's values."""
    return list(zip_longest(*filter(None, rows)))


def extend_each(
    totals: list[Running], columns: Sequence[Iterable[float | None]], weight: int = 1
) -> None:
    totals += [Running() for _ in columns[len(totals) :]]
    for total, values in zip(totals, columns, strict=False):
        total.extend(values, weight)


@dataclass
class _Cfos:
    """The figures that a retune or a new correction changes."""

    cfo_hz: Running = field(default_factory=Running)
    cfo_tx_hz: list[Running] = field(default_factory=list)
    cfo_rx_hz: list[Running] = field(default_factory=list)


@dataclass
class _Means:
    """Over the frames of one grade."""

    evm: list[Running]
    ber: Running = field(default_factory=Running)
    snr_db: Running = field(default_factory=Running)
    clock_error_ppm: Running = field(default_factory=Running)
    cfos: _Cfos = field(default_factory=_Cfos)

    def extend(self, results: list[FrameResult], grade: Grade, weight: int = 1) -> None:
        self.ber.extend([result.ber for result in results if result.evm_db is not None], weight)
        evm_db = by_antenna([result.evm_db for result in results])
        powers = [[10 ** (db / 10) for db in stream if db is not None] for stream in evm_db]
        extend_each(self.evm, powers, weight)
        if grade < Grade.DAMAGED:
            self.snr_db.extend([result.snr_db for result in results], weight)
            self.clock_error_ppm.extend([result.clock_error_ppm for result in results], weight)
        if grade.gives_cfo:
            cfos = self.cfos
            cfos.cfo_hz.extend([result.cfo_hz for result in results], weight)
            extend_each(cfos.cfo_tx_hz, by_antenna([r.cfo_tx_hz for r in results]), weight)
            extend_each(cfos.cfo_rx_hz, by_antenna([r.cfo_rx_hz for r in results]), weight)


class Totals:
    """Counts of every frame, and figures of the typical ones.

    Each figure comes from the best `Grade` of frames that gives it. The CFO's figures begin again
    at a retune or a new correction. A line of a thinned log counts as the frames it stands for.
    """

    def __init__(self, waveform: Waveform | None) -> None:
        """An old log does not give its `waveform`."""
        self.waveform = waveform or Waveform(n_tx=1)
        self.frames = self.damaged = self.interfered = self.ambiguous = 0
        self.without_payload = 0
        """Frames whose payload was not demodulated, to save time."""
        self.retuned = False
        self.overall_ber = Running()
        """Over all frames, typical or not."""
        self.spacing = MissedFrames(self.waveform.frame_period)
        self.outages = Outages()
        self.stability = Stability(waveform)
        self.last: FrameResult | None = None
        self.last_typical: FrameResult | None = None
        """The latest frame, unless it is flawed and came soon after a clean one."""
        self._tuning: Tuning | None = None
        self._means = [_Means([Running() for _ in range(self.waveform.n_tx)]) for _ in Grade]

    @property
    def missed(self) -> int:
        return self.spacing.missed

    @property
    def cfo_grade(self) -> Grade:
        """That of the frames behind the CFO's figures."""
        return next((g for g in Grade if self._means[g].cfos.cfo_hz.count), Grade.CLEAN)

    @property
    def cfo_hz(self) -> Running:
        return self._means[self.cfo_grade].cfos.cfo_hz

    @property
    def cfo_tx_hz(self) -> list[Running]:
        return self._means[self.cfo_grade].cfos.cfo_tx_hz

    @property
    def cfo_rx_hz(self) -> list[Running]:
        return self._means[self.cfo_grade].cfos.cfo_rx_hz

    @property
    def cfo_ppm(self) -> float | None:
        carrier_hz = self.last and self.last.frequency_hz
        return 1e6 * self.cfo_hz.mean / carrier_hz if carrier_hz and self.cfo_hz.count else None

    @property
    def clock_error_ppm(self) -> Running:
        """Empty if most frames gave none, as under motion: the few that did are then wrong."""
        means = next((means for means in self._means if means.snr_db.count), self._means[0])
        return (
            means.clock_error_ppm
            if 2 * means.clock_error_ppm.count >= means.snr_db.count
            else Running()
        )

    @property
    def snr_db(self) -> Running:
        return _first_filled(means.snr_db for means in self._means)

    @property
    def ber(self) -> Running:
        return _first_filled(means.ber for means in self._means)

    @property
    def evm_db(self) -> list[float | None]:
        """Each stream's mean error power. None for one that was not heard."""
        streams = next((means for means in self._means if means.ber.count), self._means[0]).evm
        return [10 * math.log10(stream.mean) if stream.count else None for stream in streams]

    @property
    def mean_evm_db(self) -> float | None:
        """Over the streams that were heard."""
        powers = [10 ** (evm_db / 10) for evm_db in self.evm_db if evm_db is not None]
        return 10 * math.log10(sum(powers) / len(powers)) if powers else None

    def stability_figures(self) -> Figures | None:
        """Since the last retune. Where the phase was not followed, their mean is `cfo_hz`."""
        figures = self.stability.figures()
        if not (figures and self.last and figures.tuning == tuning_of(self.last)):
            return None
        if figures.from_phase:
            return figures
        return replace(figures, mean_cfo_hz=figures.mean_cfo_hz._replace(value=self.cfo_hz.mean))

    def period_s(self, sample_rate_hz: float) -> float:
        """The frames' period as it is measured. NaN where an edited log has lost the rate."""
        return self.spacing.period_samples / sample_rate_hz if sample_rate_hz > 0 else math.nan

    def availability(self, start_s: float, end_s: float, *, is_lost: bool = False) -> Availability:
        """Over a watch of that span. `is_lost` says that it is known to end without a lock."""
        period_s = self.period_s(self.last.sample_rate_hz) if self.last else 0.0
        return self.outages.between(start_s, end_s, period_s, is_lost)

    def forget_position(self) -> None:
        """The stream jumps on purpose, so what lies between is neither missed nor an outage."""
        self.spacing.forget_position()
        self.outages.last_s = None

    def carried_on(self) -> "Totals":
        """Empty totals that go on with this count of missed frames and outages."""
        fresh = Totals(self.waveform)
        fresh.spacing, fresh.outages = self.spacing, self.outages
        fresh._tuning = self._tuning
        return fresh

    def add(self, results: Sequence[FrameResult]) -> list[Outage]:
        """Returns the outages that these frames end."""
        self.stability.add(results)
        found: list[Outage] = []
        for (*_, is_thinned), group in groupby(results, _sort_of):
            alike = list(group)
            if is_thinned:
                for line in alike:
                    assert isinstance(line, LogInterval)
                    found += self._add_interval(line) if line.frames else ()
            else:
                self._add_alike(alike)
                found += self.outages.take(alike, self.period_s(alike[0].sample_rate_hz))
        return found

    def _add_interval(self, line: LogInterval) -> list[Outage]:
        grade, (damaged, interfered, ambiguous) = grade_of(line), line.flawed or (0, 0, 0)
        self._note_tuning(line)
        self.last = self.last_typical = line
        self.frames += line.frames
        self.spacing.missed += line.missed
        self.damaged += damaged
        self.interfered += interfered
        self.ambiguous += ambiguous
        self.without_payload += line.without_payload
        self.overall_ber.extend([line.overall_ber], max(1, line.frames - line.without_payload))
        means = self._means[grade]
        means.extend([line], grade, line.typical)
        if grade.gives_cfo:
            extremes_hz = line.cfo_min_hz, line.cfo_max_hz
            means.cfos.cfo_hz.widen(line.typical, line.cfo_scatter_hz, *extremes_hz)
        edges_s = line.outages_s or []
        found = list(map(Outage, edges_s[::2], edges_s[1::2]))
        self.outages.note(line.first_s or line.time_s, line.last_s or line.time_s, found)
        return found

    def _add_alike(self, results: list[FrameResult]) -> None:
        """Frames in a row that agree in `_sort_of`."""
        first, count, grade = results[0], len(results), grade_of(results[0])
        self._note_tuning(first)
        self.last = results[-1]
        for result in results[-1:] if grade is Grade.CLEAN else results:
            self._note_typical(result)
        for result in results:
            self.spacing.add(result.start_sample)
        self.frames += count
        self.damaged += count * first.damaged
        self.interfered += count * first.interfered
        self.ambiguous += count * first.cfo_ambiguous
        if self.waveform.n_symbols > 2:
            self.without_payload += [result.evm_db for result in results].count(None)
        self.overall_ber.extend([result.ber for result in results])
        self._means[grade].extend(results, grade)

    def _note_typical(self, result: FrameResult) -> None:
        shown, reach = self.last_typical, _TYPICAL_PERIODS * self.waveform.frame_period
        is_fresh = shown and abs(result.start_sample - shown.start_sample) < reach
        if is_clean(result) or not (shown and is_fresh and is_clean(shown)):
            self.last_typical = result

    def _note_tuning(self, result: FrameResult) -> None:
        old, self._tuning = self._tuning, tuning_of(result)
        if old in (None, self._tuning):
            return
        self.retuned = True
        self.spacing.forget_position()
        for means in self._means:
            means.cfos = _Cfos()


def _sort_of(result: FrameResult) -> tuple[object, ...]:
    flags = result.damaged, result.interfered, result.cfo_ambiguous
    return result.frequency_hz, result.correction_ppm, flags, isinstance(result, LogInterval)


def _first_filled(totals: Iterable[Running]) -> Running:
    return next((total for total in totals if total.count), Running())
