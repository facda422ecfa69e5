"""Read a log and its events for the window, and go on reading while they grow. Knows no Qt."""

import math
import threading
import time
from collections import Counter, deque
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

from mimo_cfo.dashboard.state.history import History
from mimo_cfo.dashboard.state.monitor import Snapshot
from mimo_cfo.dashboard.state.status import Status
from mimo_cfo.dashboard.widgets.wording import age_text, describe
from mimo_cfo.instrument.watch.journal import KEPT_EVENTS
from mimo_cfo.radio.source import SourceInfo
from mimo_cfo.receiver.diagnosis.finding import Diagnosis
from mimo_cfo.results.events import Event, events_beside
from mimo_cfo.results.logs import read_log, read_run_info
from mimo_cfo.results.mending import mended
from mimo_cfo.results.record import FrameResult, LogInterval, has_frames
from mimo_cfo.results.run_info import RunInfo
from mimo_cfo.results.totals import Totals

_POLL_S = 0.25
_CHUNK = 2048
_AVERAGED_S = 0.25
"""The readouts are the means over the log's last so many seconds."""
_STILL_S, _STILL_INTERVALS = 5.0, 3
"""A log that has not grown for this long is no longer being written."""
_LOCK_EVENTS = ("locked", "lock_lost", "radio_lost", "ended")


class FollowedLog:
    """Reads on threads of its own. The window's thread takes snapshots."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.described: RunInfo | None = read_run_info(path)  # which refuses what is no log
        self.totals = self._fresh_totals()
        self.error: Exception | None = None
        """What ended the reading of the log."""
        self.events_error: Exception | None = None
        self._history = History()
        self._average: Totals | None = None
        self._latest: FrameResult | None = None
        self._chunk: list[FrameResult] = []
        self._events: deque[Event] = deque(maxlen=KEPT_EVENTS)
        self._shown_events: tuple[Event, ...] = ()
        self._behind = {"log"}
        """The files whose end has not been reached yet."""
        self._closed = threading.Event()
        self._spawn(self._read_log)

    @property
    def caught_up(self) -> bool:
        return not self._behind

    def close(self) -> None:
        self._closed.set()

    def snapshot(self) -> Snapshot:
        events, last, latest = self._shown_events, self.totals.last, self._latest
        logged_s: float = getattr(latest, "end_s", None) or (latest.time_s if latest else 0.0)
        now_s = max([logged_s, *(event.time_s for event in events[-1:])])
        rate_hz = last.sample_rate_hz if last and last.sample_rate_hz > 0 else math.nan
        limits = {event.limit: event.event == "limit" for event in events if event.limit}
        return Snapshot(
            epoch=0,
            info=SourceInfo(
                "recording", self.path.name, rate_hz, len(last.snr_rx_db) if last else 1
            ),
            waveform=self.totals.waveform,
            phase="running",
            status=self._status(),
            diagnosis=Diagnosis(),
            now_s=now_s,
            rows=self._history.rows,
            recent=self._history.recent,
            stability=self.totals.stability.copy(),
            average=self._average,
            age_s=now_s - (self.totals.outages.last_s or 0.0) if last else None,
            detail=None,
            block=None,
            waterfall=(),
            levels=(),
            flowing=False,
            events=events,
            broken=frozenset(name for name, is_broken in limits.items() if is_broken),
        )

    def _status(self) -> Status:
        if self.error:
            return Status("FAILED", "bad", describe(self.error), stale=False)
        if not self.caught_up:
            return Status("READING", "idle", f"{self.totals.frames:,} frames so far.", stale=False)
        latest, told = (
            self._latest,
            (e for e in self._shown_events[::-1] if e.event in _LOCK_EVENTS),
        )
        event, has_lock = next(told, None), bool(latest and has_frames(latest))
        if event and event.event == "ended":
            return Status("ENDED", "idle", f"The run is over. {event.message}", stale=not has_lock)
        if event and event.event != "locked":
            return Status(
                "NO LOCK" if event.event == "lock_lost" else "RADIO LOST", "bad", event.message
            )
        interval_s = (latest.end_s or 0) - latest.time_s if isinstance(latest, LogInterval) else 0
        still_s = math.inf
        with suppress(OSError):
            still_s = time.time() - self.path.stat().st_mtime
        if still_s > max(_STILL_S, _STILL_INTERVALS * interval_s):
            since = f"for {age_text(still_s)}" if still_s < math.inf else "since it was moved"
            return Status("AT REST", "idle", f"The log has not grown {since}.", stale=not has_lock)
        if not has_lock:
            return Status("NO LOCK", "bad", "The log's latest line has no frame.")
        return Status("LOCKED", "good", "The log is growing, and is followed.", stale=False)

    def _fresh_totals(self) -> Totals:
        return Totals(self.described.waveform if self.described else None)

    def _spawn(self, read: Callable[[], None]) -> None:
        threading.Thread(target=read, name="log reader", daemon=True).start()

    def _read_log(self) -> None:
        try:
            for line in read_log(self.path, self._wait_for_log):
                if self._closed.is_set():
                    return
                self._chunk.append(mended(line, Counter()))
                if len(self._chunk) == _CHUNK:
                    self._take_chunk()
        except Exception as error:
            self.error = error
            with suppress(Exception):  # Show the lines before the damage, if they can be.
                self._take_chunk()
        self._behind.discard("log")

    def _wait_for_log(self) -> bool:
        self._take_chunk()
        self._behind.discard("log")
        return not self._closed.wait(_POLL_S)

    def _take_chunk(self) -> None:
        chunk, self._chunk = [line for line in self._chunk if math.isfinite(line.time_s)], []
        if not chunk:
            return
        if self._latest is None:  # The log may have been empty when it was opened.
            self.described = read_run_info(self.path)
            self.totals = self._fresh_totals()
            self._behind.add("events")
            self._spawn(self._read_events)
        self.totals.add(chunk)
        if frames := list(filter(has_frames, chunk)):
            self._history.add(frames, period_s=self.totals.period_s(frames[0].sample_rate_hz))
            average = self._fresh_totals()
            average.add([f for f in frames if f.time_s >= frames[-1].time_s - _AVERAGED_S])
            self._average = average
        self._latest = chunk[-1]

    def _read_events(self) -> None:
        try:
            for event in events_beside(self.path, self.described, self._wait_for_events):
                self._events.append(event)
        except Exception as error:
            self.events_error = error
        self._show_events()

    def _wait_for_events(self) -> bool:
        self._show_events()
        return not self._closed.wait(_POLL_S)

    def _show_events(self) -> None:
        if self._events and self._shown_events[-1:] != (self._events[-1],):
            self._shown_events = tuple(self._events)
        self._behind.discard("events")
