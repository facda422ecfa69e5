"""Gather the run's results, and hand the window a bounded snapshot of them."""

import time
from collections import deque
from dataclasses import dataclass

import numpy as np

from mimo_cfo.dashboard.calculations.spectra import WaterfallRecord, WaterfallRow
from mimo_cfo.dashboard.state.history import History
from mimo_cfo.dashboard.state.session import Phase, Session
from mimo_cfo.dashboard.state.status import Status, status_of
from mimo_cfo.instrument.watch.journal import KEPT_EVENTS
from mimo_cfo.radio.source import Block, SourceInfo
from mimo_cfo.receiver.diagnosis.finding import Diagnosis
from mimo_cfo.results.events import Event
from mimo_cfo.results.record import FrameDetail, FrameResult
from mimo_cfo.results.rows import Rows
from mimo_cfo.results.stability import Stability
from mimo_cfo.results.totals import Totals
from mimo_cfo.transmitter.waveform import Waveform

AVERAGE_S = 0.25
"""The readouts change this often, to the mean of the frames since they last did."""
_MOST_AVERAGED = 1000


@dataclass(frozen=True)
class Snapshot:
    """What is drawn. Nothing in it changes, so to keep one is to freeze the display."""

    epoch: int
    """Changes when what was drawn before no longer applies: a new source, or a cleared history."""
    info: SourceInfo
    waveform: Waveform
    phase: Phase
    status: Status
    diagnosis: Diagnosis
    now_s: float
    """The newest sample, on the history's time axis."""
    rows: Rows
    recent: np.ndarray
    stability: Stability
    """Of this run's frames, or those since the history was cleared."""
    average: Totals | None
    """The frames behind the readouts."""
    age_s: float | None
    """Since the last frame came, by the wall clock."""
    detail: FrameDetail | None
    block: Block | None
    waterfall: tuple[WaterfallRow, ...]
    """Oldest first."""
    levels: tuple[tuple[float, float, bool], ...]
    """For each RX: mean power and peak in dBFS, and whether it clips. Empty before any sample."""
    flowing: bool
    """Whether `block` and `levels` describe the input as it is now."""
    events: tuple[Event, ...] = ()
    """Oldest first. It is the same object until there is a new one."""
    broken: frozenset[str] = frozenset()
    """The limits that the latest frames break."""

    @property
    def spacing_hz(self) -> float:
        return self.info.sample_rate_hz / self.waveform.fft_size


class Monitor:
    """Follows a session from source to source."""

    def __init__(self, session: Session) -> None:
        self._session = session
        self._run = session.run
        self._epoch = 0
        self._stability: Stability | None = None
        self._forget_source()
        self.frozen = False
        self.shown = self.snapshot()
        """What the window shows: the latest snapshot, unless `frozen`."""

    def toggle_freeze(self) -> None:
        self.frozen = not self.frozen

    def show(self, latest: Snapshot) -> None:
        """A new epoch ends a freeze."""
        self.frozen = self.frozen and latest.epoch == self.shown.epoch
        if not self.frozen:
            self.shown = latest

    def _forget_source(self) -> None:
        self.clear()
        self._stability = None  # The run's serves until the user clears the history.
        self._detail: FrameDetail | None = None
        self._block: Block | None = None
        self._average: Totals | None = None
        self._averaged: list[FrameResult] = []
        self._pending: deque[FrameResult] = deque(maxlen=_MOST_AVERAGED)
        self._average_due = 0.0
        self._frame_at: float | None = None
        self._waterfall = WaterfallRecord()
        self._events: tuple[Event, ...] = ()
        self._events_seen = 0

    def clear(self) -> None:
        self._history = History(has_payload=self._run.waveform.n_symbols > 2)
        self._stability = Stability(self._run.waveform)
        self._epoch += 1

    def collect(self) -> None:
        """Take the new results."""
        if self._session.run is not self._run:
            self._run = self._session.run
            self._forget_source()
        run = self._run
        self._take(run.take_results())
        events, self._events_seen = run.watcher.journal.since(self._events_seen)
        if events:
            self._events = (*self._events, *events)[-KEPT_EVENTS:]
        self._detail = next(reversed(run.take_details()), self._detail)
        block = run.publisher.latest_block
        if block and block is not self._block:
            if self._block and block.end_sample < self._block.end_sample:  # after a seek
                self._history.forget_from(self._now_s(block))
            self._block = block
            self._waterfall.offer(block)

    def snapshot(self, *, final: bool = False) -> Snapshot:
        """With `final`, a run that has just ended is shown as it was at its last sample."""
        run, now, phase = self._run, time.monotonic(), self._session.phase
        if inspected := self._session.inspected:
            self._pending.clear()
            self._detail, self._frame_at = inspected.detail, now
            if self._averaged != [inspected.detail.result]:
                self._take_average([inspected.detail.result])
        elif self._pending and (final or now >= self._average_due):
            self._take_average([*(self._averaged if final else ()), *self._pending])
        if final and phase == "ended":
            phase = "running"
        rows, levels = self._history.rows, run.processor.health.latest_levels
        diagnosis = inspected.diagnosis if inspected else run.lately
        ber = self._average.ber.value if self._average else None
        return Snapshot(
            epoch=self._epoch,
            info=run.info,
            waveform=run.waveform,
            phase=phase,
            status=status_of(self._session, phase, diagnosis, ber),
            diagnosis=diagnosis,
            now_s=max([self._now_s(self._block), *rows.last_s[-1:]]),
            rows=rows,
            recent=self._history.recent,
            stability=(self._stability or run.totals.stability).copy(),
            average=self._average,
            age_s=None if self._frame_at is None else now - self._frame_at,
            detail=self._detail,
            block=self._block,
            waterfall=tuple(self._waterfall.rows),
            levels=tuple(zip(levels.mean_dbfs, levels.peak_dbfs, levels.clipping, strict=True)),
            flowing=phase in ("running", "paused", "ended") and not run.reader.stalled,
            events=self._events,
            broken=run.watcher.broken_now,
        )

    def _take_average(self, results: list[FrameResult]) -> None:
        self._averaged, self._average = results, Totals(self._run.waveform)
        self._average.add(results)
        self._average_due = time.monotonic() + AVERAGE_S
        self._pending.clear()

    def _true_cfo_hz(self, results: list[FrameResult]) -> np.ndarray | None:
        """The simulated link's offset and the injected one, where they are all there is."""
        connection = self._run.connection
        injected_hz = np.full(len(results), connection.info.conditions.inject_cfo_hz or 0.0)
        if link := connection.link:
            if any(link.settings.tx_cfo_hz or ()) or any(link.settings.rx_cfo_hz or ()):
                return None  # Each antenna has its own.
            half_frame_s = connection.waveform.frame_samples / 2 / results[0].sample_rate_hz
            middles_s = np.array([result.time_s for result in results]) + half_frame_s
            return link.true_cfo_hz(middles_s) + injected_hz
        return injected_hz if connection.on_air else None

    def _now_s(self, block: Block | None) -> float:
        return block.end_sample / self._run.info.sample_rate_hz if block else 0.0

    def _take(self, results: list[FrameResult]) -> None:
        if not results:
            return
        run = self._run
        waveform, rate_hz = run.waveform, results[0].sample_rate_hz
        self._history.add(
            results,
            period_s=waveform.frame_period / rate_hz,
            true_cfo_hz=self._true_cfo_hz(results),
        )
        if self._stability:
            self._stability.add(results)
        self._frame_at = time.monotonic()
        for result in results:
            if self._session.sought and self._pending:
                step = result.start_sample - self._pending[-1].start_sample
                if not 0 < step < 2 * waveform.frame_period:  # Never average across a seek.
                    self._pending.clear()
            self._pending.append(result)
