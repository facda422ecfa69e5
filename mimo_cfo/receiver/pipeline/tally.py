"""Running totals over a run's frames, in constant memory."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from itertools import groupby, zip_longest

from mimo_cfo.results.missed import MissedFrames
from mimo_cfo.results.record import FrameResult, is_clean, tuning_of
from mimo_cfo.transmitter.waveform import Waveform

_TYPICAL_PERIODS = 100  # With half the frames hit, a clean one is never this long in coming.


@dataclass(slots=True)
class Running:
    """Mean and standard deviation by Welford's method."""

    count: int = 0
    mean: float = 0.0
    _squares: float = 0.0

    def extend(self, values: Iterable[float | None]) -> None:
        count, mean, squares = self.count, self.mean, self._squares
        for value in values:
            if value is not None:
                count += 1
                step = value - mean
                mean += step / count
                squares += step * (value - mean)
        self.count, self.mean, self._squares = count, mean, squares

    @property
    def value(self) -> float | None:
        """The mean, or None of nothing."""
        return self.mean if self.count else None

    @property
    def std(self) -> float | None:
        return math.sqrt(self._squares / (self.count - 1)) if self.count > 1 else None


def _columns(rows: Iterable[list[float | None] | None]) -> list[tuple[float | None, ...]]:
    """From each frame's list by antenna, if it has one, to each antenna's values."""
    return list(zip_longest(*filter(None, rows)))


def _extend_each(totals: list[Running], columns: Sequence[Iterable[float | None]]) -> None:
    totals += [Running() for _ in columns[len(totals) :]]
    for total, values in zip(totals, columns, strict=False):
        total.extend(values)


@dataclass
class _Carrier:
    """The figures that a retune or a new correction changes."""

    cfo_hz: Running = field(default_factory=Running)
    cfo_tx_hz: list[Running] = field(default_factory=list)
    cfo_rx_hz: list[Running] = field(default_factory=list)


@dataclass
class _Figures:
    """Means over one kind of frame."""

    evm: list[Running]
    ber: Running = field(default_factory=Running)
    snr_db: Running = field(default_factory=Running)
    clock_error_ppm: Running = field(default_factory=Running)
    carrier: _Carrier = field(default_factory=_Carrier)

    def extend(self, results: list[FrameResult]) -> None:
        self.ber.extend([result.ber for result in results if result.evm_db is not None])
        evm_db = _columns([result.evm_db for result in results])
        _extend_each(self.evm, [[10 ** (db / 10) for db in c if db is not None] for c in evm_db])
        if not results[0].damaged:
            self.snr_db.extend([result.snr_db for result in results])
            self.clock_error_ppm.extend([result.clock_error_ppm for result in results])
            carrier = self.carrier
            carrier.cfo_hz.extend([result.cfo_hz for result in results])
            _extend_each(carrier.cfo_tx_hz, _columns([result.cfo_tx_hz for result in results]))
            _extend_each(carrier.cfo_rx_hz, _columns([result.cfo_rx_hz for result in results]))


class Tally:
    """Counts of every frame, and figures of the typical ones.

    Typical frames are those neither hit by interference nor damaged. Where there is none, the
    frames that were hit stand in; and failing those, for EVM and BER only, the damaged ones.
    The CFO figures begin again at a retune or a new correction.
    """

    def __init__(self, waveform: Waveform) -> None:
        self.waveform = waveform
        self.frames = self.damaged = self.interfered = self.ambiguous = 0
        self.without_payload = 0
        """Frames whose payload was not demodulated, to save time."""
        self.retuned = False
        self.overall_ber = Running()
        """Over all frames, typical or not."""
        self.losses = MissedFrames(waveform.frame_period)
        self.last: FrameResult | None = None
        self.last_typical: FrameResult | None = None
        """The latest frame, unless it was hit or damaged soon after one that was neither."""
        self._kinds = [_Figures([Running() for _ in range(waveform.n_tx)]) for _ in range(3)]
        """Clean, hit and damaged frames."""

    @property
    def missed(self) -> int:
        return self.losses.missed

    @property
    def cfo_hz(self) -> Running:
        return self._carrier.cfo_hz

    @property
    def cfo_tx_hz(self) -> list[Running]:
        return self._carrier.cfo_tx_hz

    @property
    def cfo_rx_hz(self) -> list[Running]:
        return self._carrier.cfo_rx_hz

    @property
    def clock_error_ppm(self) -> Running:
        return _first_filled(kind.clock_error_ppm for kind in self._kinds)

    @property
    def snr_db(self) -> Running:
        return _first_filled(kind.snr_db for kind in self._kinds)

    @property
    def ber(self) -> Running:
        return _first_filled(kind.ber for kind in self._kinds)

    @property
    def evm(self) -> list[Running]:
        """Error power over signal power, per stream."""
        return next((kind for kind in self._kinds if kind.ber.count), self._kinds[0]).evm

    @property
    def _carrier(self) -> _Carrier:
        carriers = [kind.carrier for kind in self._kinds]
        return next((carrier for carrier in carriers if carrier.cfo_hz.count), carriers[0])

    def add(self, results: Sequence[FrameResult]) -> None:
        for _, alike in groupby(results, _sort_of):
            self._add_alike(list(alike))

    def _add_alike(self, results: list[FrameResult]) -> None:
        """Frames in a row that agree in `_sort_of`."""
        first, count = results[0], len(results)
        if self.last is not None and tuning_of(first) != tuning_of(self.last):
            self._begin_carrier()
        self.last = results[-1]
        for result in results[-1:] if is_clean(first) else results:
            self._note_typical(result)
        for result in results:
            self.losses.add(result.start_sample)
        self.frames += count
        self.damaged += count * first.damaged
        self.interfered += count * first.interfered
        self.ambiguous += count * first.cfo_ambiguous
        if self.waveform.n_symbols > 2:
            self.without_payload += [result.evm_db for result in results].count(None)
        self.overall_ber.extend([result.ber for result in results])
        self._kinds[2 if first.damaged else int(first.interfered)].extend(results)

    def _note_typical(self, result: FrameResult) -> None:
        shown, reach = self.last_typical, _TYPICAL_PERIODS * self.waveform.frame_period
        is_fresh = shown and abs(result.start_sample - shown.start_sample) < reach
        if is_clean(result) or not (shown and is_fresh and is_clean(shown)):
            self.last_typical = result

    def _begin_carrier(self) -> None:
        self.retuned = True
        self.losses.forget_position()
        for kind in self._kinds:
            kind.carrier = _Carrier()


def _sort_of(result: FrameResult) -> tuple[object, ...]:
    return tuning_of(result), result.damaged, result.interfered, result.cfo_ambiguous


def _first_filled(totals: Iterable[Running]) -> Running:
    return next((total for total in totals if total.count), Running())
