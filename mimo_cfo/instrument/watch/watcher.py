"""The one place where a run's frames, findings and mishaps become events."""

import threading
from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from typing import Any

from mimo_cfo.common.errors import RadioLostError
from mimo_cfo.instrument.watch.damping import Trouble
from mimo_cfo.instrument.watch.journal import Journal
from mimo_cfo.instrument.watch.limits import Judgement, LimitJudge
from mimo_cfo.instrument.watch.steps import StepFinder
from mimo_cfo.radio.source import Block
from mimo_cfo.receiver.diagnosis.finding import Diagnosis, Finding
from mimo_cfo.receiver.pipeline.reader import Reader
from mimo_cfo.results.events import Event, EventName
from mimo_cfo.results.outages import FIRST_LOCK_S, is_overdue, patience_s
from mimo_cfo.results.record import FrameResult
from mimo_cfo.transmitter.waveform import Waveform


class LinkWatcher:
    """Any thread may call its methods. Events come in the order of their times."""

    def __init__(self, reader: Reader, waveform: Waveform, settings: Mapping[str, Any]) -> None:
        self.journal = Journal()
        self.limits = LimitJudge(waveform, settings)
        self.taps: list[Callable[[Sequence[Block] | None], None]] = []
        """Given the samples after the events that they raised. None ends a stretch of them."""
        self.start_s = self.now_s = 0.0
        """The span of the stream that has been watched."""
        self._reader, self._rate_hz = reader, reader.source.info.sample_rate_hz
        self._period_s = waveform.frame_period / self._rate_hz
        self._steps, self._outage, self._stepping = StepFinder(), Trouble(), Trouble()
        self._breaches: dict[str, Trouble] = {name: Trouble() for name in self.limits.given}
        self._findings: defaultdict[str, Trouble] = defaultdict(Trouble)
        self._headlines: dict[str, str] = {}
        self._ever_broken: set[str] = set()
        self._last: FrameResult | None = None
        self._last_s: float | None = None
        self._event_s = 0.0
        self._started = self._ended = False
        self._lock = threading.RLock()

    @property
    def broken_now(self) -> frozenset[str]:
        """The limits that the latest frames break."""
        return frozenset(name for name, breach in self._breaches.items() if breach.present)

    @property
    def broken(self) -> list[str] | None:
        """The limits broken so far, and `lock` if it was lost or never had. None with no limit."""
        if not self.limits.given:
            return None
        failed = self._ever_broken | (set() if self._last else {"lock"})
        return [name for name in ("lock", *self.limits.given) if name in failed]

    def take(
        self, blocks: Sequence[Block] | None, results: Sequence[FrameResult], period_samples: float
    ) -> None:
        """Take new samples and the frames that they completed. None ends a stretch of them."""
        with self._lock:
            self._period_s = period_samples / self._rate_hz
            if blocks:
                first_s = blocks[0].start_sample / self._rate_hz
                self._start(first_s)
                self.now_s = max(self.now_s, blocks[-1].end_sample / self._rate_hz)
                if self._last and self._last_s is None:
                    self._last_s = first_s
            for result in results:
                self._take_frame(result)
            if blocks and self._last_s is not None:
                silent_s = blocks[-1].end_sample / self._rate_hz - self._last_s
                if is_overdue(silent_s, self._period_s):
                    self._lose_lock()
            for tap in self.taps:
                tap(blocks)

    def forget_position(self) -> None:
        """A recording has been moved to another place."""
        with self._lock:
            self._last_s, self._event_s = None, 0.0
            self._steps.forget()

    def examine(self, lately: Diagnosis, examined_sample: int) -> None:
        """Take the present findings, and where the last frame behind them began."""
        with self._lock:
            if lately.locked:
                time_s = examined_sample / self._rate_hz
                for cause in self._findings.keys() - {f.cause for f in lately.findings}:
                    self._findings[cause].end(time_s)
                self._clear_findings(time_s)
            elif self._outage.flapping if self._last else self.now_s < self.start_s + FIRST_LOCK_S:
                return
            else:  # With no frame, nothing shows whether the earlier findings still hold.
                time_s = self.now_s
            for finding in lately.findings:
                self._find(finding, time_s)

    def note(self, name: EventName, message: str) -> None:
        """Raise an event for something that is done to a run which is under way."""
        with self._lock:
            if self._started:
                self._raise(name, self._reader.now_s(), message)

    def fail(self, error: Exception) -> None:
        """The source has ended with this error."""
        if not isinstance(error, RadioLostError):
            return
        with self._lock:
            if self._last_s is not None:
                self._lose_lock()
            self._raise("radio_lost", self.now_s, str(error))

    def finish(self, overall: Diagnosis, frames: int, error: Exception | None) -> None:
        """End the watch, with those of the whole run's findings that no event has told of."""
        with self._lock:
            if self._ended:
                return
            if isinstance(error, RadioLostError):
                self.now_s = max(self.now_s, self._reader.now_s())
            end_s = self.now_s
            for judgement in self.limits.finish(end_s):
                self._judge(judgement, final=True)
            self._regain_lock(end_s, final=True)
            self._clear_findings(end_s, final=True)
            for finding in overall.findings if frames or not error else ():  # The error says why.
                if finding.cause not in self._findings:
                    self._find(finding, end_s)
            reason = f" It ended with this error: {error}" if error else ""
            self._raise("ended", end_s, f"{frames:,} frame(s) were found.{reason}")
            self._ended = True

    def _start(self, time_s: float) -> None:
        if not self._started:
            self._started, self.start_s = True, time_s
            self._raise("started", time_s, f"The source is {self._reader.source.info.name}.")

    def _raise(self, name: EventName, time_s: float, message: str | None, **more: str) -> None:
        if message and not self._ended:
            self._start(0.0)
            self._event_s = time_s = max(self._event_s, time_s)
            self.journal.add(Event(name, time_s, self._reader.utc_of(time_s), message, **more))

    def _take_frame(self, result: FrameResult) -> None:
        time_s, is_first = result.time_s, self._last is None
        if self._last_s is not None and time_s - self._last_s > patience_s(self._period_s):
            self._lose_lock()
        self._last, self._last_s = result, time_s
        if is_first:
            self._raise("locked", time_s, _lock_message(result))
        elif self._outage.reported:
            self._outage.end(time_s)
            self._regain_lock(time_s)
        if step := self._steps.add(result):
            self._stepping.settle(step.time_s)
            change = f"{step.after_hz - step.before_hz:+,.1f} Hz, to {step.after_hz:+,.1f} Hz"
            message = self._stepping.begin(step.time_s, f"The CFO stepped by {change}.")
            self._stepping.end(step.time_s)
            self._raise("cfo_step", step.time_s, message)
        for judgement in self.limits.add(result):
            self._judge(judgement)

    def _lose_lock(self) -> None:
        assert self._last_s is not None
        for judgement in self.limits.cut():
            self._judge(judgement)
        due_s = min(self._last_s + self._period_s, self.now_s)
        self._ever_broken = self._ever_broken | {"lock"}
        self._steps.forget()
        self._raise("lock_lost", due_s, self._outage.begin(due_s, "Frames no longer arrive."))

    def _regain_lock(self, time_s: float, *, final: bool = False) -> None:
        if self._last and self._outage.settle(time_s, final=final):
            self._raise("locked", time_s, _lock_message(self._last))

    def _judge(self, judgement: Judgement, *, final: bool = False) -> None:
        name, is_broken, time_s, message = judgement
        breach = self._breaches[name]
        if is_broken:
            self._ever_broken = self._ever_broken | {name}
            self._raise("limit", time_s, breach.begin(time_s, message), limit=name)
            return
        breach.end(time_s)
        if breach.settle(time_s, final=final):
            self._raise("limit_cleared", time_s, message, limit=name)

    def _find(self, finding: Finding, time_s: float) -> None:
        if message := self._findings[finding.cause].begin(time_s, finding.message):
            self._headlines[finding.cause] = finding.headline
            self._raise("finding", time_s, message, cause=finding.cause)

    def _clear_findings(self, time_s: float, *, final: bool = False) -> None:
        for cause, trouble in self._findings.items():
            if trouble.settle(time_s, final=final):
                message = f"This is over: {self._headlines[cause]}."
                self._raise("finding_cleared", time_s, message, cause=cause)


def _lock_message(result: FrameResult) -> str:
    snr = "" if result.snr_db is None else f" and an SNR of {result.snr_db:.1f} dB"
    return f"Frames arrive, with a CFO of {result.cfo_hz:+,.1f} Hz{snr}."
