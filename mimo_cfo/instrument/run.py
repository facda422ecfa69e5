"""One run, from opening its source to its summary. Every face and procedure drives one of these."""

import math
import threading
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import Any

from mimo_cfo.common.errors import InputError, MimoCfoError, RadioLostError
from mimo_cfo.common.outputs import check_outputs, write_file
from mimo_cfo.common.settings import LIVE, SETTINGS, parse_given
from mimo_cfo.instrument.calibration import Calibrator
from mimo_cfo.instrument.connection import Connection
from mimo_cfo.instrument.log import check_interval
from mimo_cfo.instrument.losses import Losses
from mimo_cfo.instrument.opening import check_same, connect
from mimo_cfo.instrument.outputs import Outputs, output_files
from mimo_cfo.instrument.own_estimator import LiveEstimator
from mimo_cfo.instrument.publisher import Publisher
from mimo_cfo.instrument.readings import Reading, other_reading
from mimo_cfo.instrument.request import Request
from mimo_cfo.instrument.summary import Summary, summarise
from mimo_cfo.instrument.watch.watcher import LinkWatcher
from mimo_cfo.radio.source import SourceInfo
from mimo_cfo.receiver.diagnosis.diagnoser import Diagnoser
from mimo_cfo.receiver.diagnosis.finding import Diagnosis, Finding
from mimo_cfo.receiver.diagnosis.no_lock import NO_SAMPLES
from mimo_cfo.receiver.pipeline.input_levels import InputLevels
from mimo_cfo.receiver.pipeline.pipeline import Pipeline, State
from mimo_cfo.receiver.pipeline.processor import Processor
from mimo_cfo.receiver.pipeline.reader import Reader
from mimo_cfo.results.phase_file import write_phase
from mimo_cfo.results.record import FrameDetail, FrameResult
from mimo_cfo.results.run_info import RunInfo

_START_POLL_S = 0.02


class Run:
    """Owns a connection, and the totals and files that carry on when it is opened again.

    `start` receives on threads of its own. Without it, samples are taken only when they are asked
    for: by `step`, or by the functions of `measuring`. Any thread may read the properties and call
    `silence` or `stop`. With `watched`, frames wait in `take_results`.
    """

    def __init__(self, connection: Connection, *, watched: bool = False) -> None:
        settings, source = connection.request.settings, connection.source
        self.waveform = waveform = connection.waveform
        with ExitStack() as undo:
            undo.callback(source.close)
            if "phase" in settings and waveform.bare:
                raise InputError("`phase` needs full frames: a bare one has no phase to follow.")
            check_interval(settings, waveform, source.info.sample_rate_hz)
            self.files = output_files(settings)
            calibration = settings.get("calibration")
            inputs = [*connection.files, *filter(None, [calibration])]
            check_outputs(self.files, force="force" in settings, inputs=inputs)
            self.reader = Reader(source, settings.get("duration_s"))
            self.watcher = LinkWatcher(self.reader, waveform, settings)
            self.publisher = Publisher(
                waveform,
                self.watcher,
                max_frames=settings.get("frames"),
                keeps=watched,
                live=source.live,
            )
            self.processor = Processor(
                self.reader,
                waveform,
                self.publisher,
                self._inform,
                channels="channels" in settings,
                watched=watched,
            )
            if calibration:
                self.publisher.calibrator = Calibrator(calibration, connection.info, waveform)
            if name := settings.get("estimator"):
                self.publisher.estimator = LiveEstimator(
                    name, waveform, live=source.live, may_wait=self._may_wait
                )
            undo.pop_all()
        self.totals = self.publisher.totals
        self.other_reading: Reading | None = None
        """For a raw file that is read the wrong way: the layout that works, once it is sought."""
        self._warnings: dict[str, bool] = {}
        """Every one so far, and whether `new_warnings` has given it."""
        self._unlocked: dict[str, None] = {}
        self._earlier_underflows = 0
        self.file_error: Exception | None = None
        """Why a file could not be finished when the run was closed."""
        self.closers: list[Callable[[], None]] = []
        """Called when the run is closed, after its last event."""
        self.stopped = threading.Event()
        """Set by `stop`, and replaced by `reconnect`."""
        self.closed, self._closing = False, threading.RLock()
        self._adopt(connection)

    def __enter__(self) -> "Run":
        return self

    def __exit__(self, *_exception: object) -> None:
        self.close()

    # The state

    @property
    def request(self) -> Request:
        return self.connection.request

    @property
    def info(self) -> SourceInfo:
        return self.connection.info

    @property
    def state(self) -> State:
        return self._pipeline.state

    @property
    def compile_progress(self) -> float | None:
        return self._pipeline.compile_progress

    @property
    def error(self) -> Exception | None:
        """What ended the run early. Anything but a `MimoCfoError` is a bug."""
        return self._pipeline.error or self.file_error

    @property
    def over(self) -> bool:
        """Whether the source has finished, and is no lost radio that is being waited for."""
        pipeline = self._pipeline  # A reconnect may replace it at any moment.
        return pipeline.state == "finished" and not self._awaits(pipeline.error)

    @property
    def awaits_radio(self) -> bool:
        return self._awaits(self._pipeline.error)

    @property
    def outputs(self) -> Outputs:
        assert self.publisher.outputs, "the run has not been started"
        return self.publisher.outputs

    @property
    def log_path(self) -> Path | None:
        """The log that is being written, if any."""
        return self.publisher.outputs.log_path if self.publisher.outputs else None

    @property
    def losses(self) -> Losses:
        reader, outputs = self.reader, self.publisher.outputs
        return Losses(
            reader.gaps,
            reader.lost_samples,
            reader.dropped_samples,
            self.processor.receiver.invalid_samples,
            sum(recorder.dropped_samples for recorder in (outputs.recorders if outputs else ())),
            self._earlier_underflows + self.connection.underflows,
        )

    @property
    def warnings(self) -> list[str]:
        """Every one so far, also from before a reconnect."""
        own = self.publisher.estimator.warnings if self.publisher.estimator else []
        if calibrator := self.publisher.calibrator:
            own = own + calibrator.warnings(self.info)
        for warning in self.connection.warnings + own:
            self.warn(warning)
        return list(self._warnings)

    def warn(self, warning: str) -> None:
        self._warnings.setdefault(warning, False)

    def new_warnings(self) -> list[str]:
        """Those that no earlier call has returned, for the one face that shows them."""
        new = [warning for warning in self.warnings if not self._warnings[warning]]
        self._warnings.update(dict.fromkeys(new, True))
        return new

    @property
    def lately(self) -> Diagnosis:
        """The link as it is now, for a live view."""
        if self.reader.stalled or isinstance(self.error, RadioLostError):
            return Diagnosis((NO_SAMPLES,))
        return self.with_radio_faults(self.processor.health.diagnoser.lately())

    @property
    def overall(self) -> Diagnosis:
        """The whole run. It is complete once the run has finished."""
        found = self.processor.health.diagnoser.overall()
        if self.other_reading:  # The other findings describe misread samples, and not the link.
            return Diagnosis((self.other_reading.finding,), locked=found.locked)
        if isinstance(self.error, RadioLostError):  # It says why samples were lost: do not guess.
            found = replace(found, findings=tuple(f for f in found.findings if f.cause != "losing"))
        return self.with_radio_faults(found, ever=True)

    def with_radio_faults(self, found: Diagnosis, *, ever: bool = False) -> Diagnosis:
        """Put first what the radio says of its own locks: with one lost, no figure is right."""
        now = self.connection.radio.unlocked if self.connection.radio else ()
        faults = dict.fromkeys(now) | (self._unlocked if ever else {})
        own = [Finding("unlocked", "The radio is not locked", fault) for fault in faults]
        return replace(found, findings=(*own, *found.findings)) if own else found

    def describe(self, levels: InputLevels | None = None) -> RunInfo:
        """What a log's first line and a summary say about the run as a whole."""
        info, levels = self.info, levels or self.processor.health.levels
        input_dbfs = tuple(round(db, 2) if db > -math.inf else None for db in levels.mean_dbfs)
        conditions = replace(info.conditions, input_dbfs=input_dbfs)
        return RunInfo(info.origin or info.kind, self.reader.started_at, self.waveform, conditions)

    def summary(self) -> Summary:
        return summarise(
            self.describe(),
            self.info,
            self.publisher,
            self.losses,
            self.overall,
            self.lately,
            self.warnings,
            self.error,
        )

    def take_results(self) -> list[FrameResult]:
        """The frames since the last call, for one watcher."""
        waiting = self.publisher.results
        return [waiting.popleft() for _ in range(len(waiting))]

    def take_details(self) -> list[FrameDetail]:
        """The arrays that `processor.detail` has asked for since the last call."""
        waiting = self.publisher.details
        return [waiting.popleft() for _ in range(len(waiting))]

    # Receiving

    def start(self) -> None:
        """Open the files, and receive until the source ends, a limit is reached, or `stop`."""
        if self.publisher.outputs is None:
            settings = self.request.settings
            self.publisher.outputs = Outputs(settings, self.reader, self.info, self.describe)
        self._pipeline.start()

    def wait(self, timeout_s: float | None = None) -> bool:
        """Wait for the source to finish, and return whether it has."""
        return self._pipeline.wait(timeout_s)

    def await_start(self, stopping: threading.Event, compiling: Callable[[float], None]) -> None:
        """Wait until the kernels are ready or `stopping` is set, passing on `compile_progress`."""
        while self.state in ("preparing", "compiling") and not stopping.wait(_START_POLL_S):
            if self.compile_progress is not None:
                compiling(self.compile_progress)

    def step(self) -> bool:
        """Take one block of a source that can wait, on this thread. False means that it ended."""
        block = self.reader.get()
        self.processor.process(block)
        return block is not None

    def stop(self) -> None:
        """Fall silent and close the source. The files stay open for a `reconnect`."""
        with self._closing:
            self.stopped.set()
            pipeline = self._pipeline
        pipeline.stop()

    def reconnect(self, *, sends: bool = False) -> None:
        """Open the same source again, silent. After `start`, the totals and files carry on."""
        self.stop()
        self.stopped = stopped = threading.Event()
        with ExitStack() as undo:
            undo.callback(stopped.set)  # After a failure, nothing waits for the radio.
            self.reopen(stopped, sends=sends)
            undo.pop_all()

    def reopen(self, stopped: threading.Event, *, sends: bool) -> None:
        """The same for a source that has finished. It is given up if `stopped` is set meanwhile."""
        self._pipeline.stop()
        old = self.connection
        if self.closed:
            raise MimoCfoError("The run is over.")
        if old.info.kind == "recording" and not old.source.seekable:
            raise InputError("Samples from a pipe cannot be read again.")
        new = old if old.link else connect(old.request, sends=sends)
        with self._closing, ExitStack() as undo:
            undo.callback(new.source.close)
            if self.closed or stopped.is_set():
                raise MimoCfoError("The run is over.")
            check_same(old.info, new.info)
            undo.pop_all()
            for warning in old.warnings:
                self.warn(warning)
            self._earlier_underflows += old.underflows
            self.reader.connect(new.source)
            self._adopt(new)
        if new.radio:
            self.watcher.note("reconnected", f"The radio is open again: {new.info.name}.")

    def seek_other_reading(self) -> None:
        """If a raw file gave poor frames or none, try the other ways to read it. That is slow."""
        choice, poor = self.request.recording, self.overall.findings or not self.totals.frames
        resampled = "sent_rate_hz" in self.request.settings
        if choice and poor and not (self.error or self.other_reading or resampled):
            self.other_reading = other_reading(choice, self.waveform, self.connection.source)

    def close(self) -> None:
        """Stop, and finish every file. A failure to write one is left in `error`."""
        with self._closing:
            if self.closed:
                return
            self.closed = True
            self.stop()
            if self.publisher.estimator:
                self.publisher.estimator.close()
            if self.publisher.outputs:
                self.end_watch()
            for closer in reversed(self.closers):
                self.attempt(closer)
            if outputs := self.publisher.outputs:
                settings, figures = self.request.settings, self.totals.stability.figures
                self.attempt(lambda: outputs.close(self.watcher.now_s))
                if "summary" in settings:
                    self.attempt(lambda: write_file(settings["summary"], self.summary().to_json()))
                if "phase" in settings:
                    self.attempt(lambda: write_phase(settings["phase"], figures(longest=True)))

    def end_watch(self) -> None:
        """Raise the last events. `close` does so for a run that was started."""
        self.watcher.finish(self.overall, self.totals.frames, self.error)

    # Live changes

    def set(self, **changes: Any) -> None:
        """Change any of the settings in `LIVE`."""
        if parsed := parse_given(changes, LIVE):
            self.connection.set(parsed)
            news = (f"{SETTINGS[k].label} is now {SETTINGS[k].text(v)}." for k, v in parsed.items())
            self.watcher.note("changed", " ".join(news))
            self.processor.health.levels = InputLevels()

    def transmit(self, tx_gain_db: float | None = None, inject_cfo_hz: float = 0.0) -> None:
        """Go on air, at the lowest gain if none is given. The caller has shown the warning."""
        self.connection.play(0, inject_cfo_hz)  # This refuses a CFO that would alias.
        self.connection.switch_on(tx_gain_db)
        self.connection.play(None, inject_cfo_hz)
        self.watcher.note("changed", "The transmitter is on.")
        self.processor.health.levels = InputLevels()

    def silence(self) -> None:
        was_sending = self.connection.sending
        self.connection.silence()
        if was_sending:
            self.watcher.note("changed", "The transmitter is off.")

    def _adopt(self, connection: Connection) -> None:
        connection.now = self.reader.now_sample
        self.connection, self._pipeline = connection, Pipeline(self.processor, self.watcher.fail)

    def _awaits(self, error: Exception | None) -> bool:
        is_wanted = "reconnect" in self.request.settings and not self.stopped.is_set()
        return is_wanted and isinstance(error, RadioLostError)

    def _may_wait(self) -> bool:
        """Whether nothing is lost, and nobody kept waiting, however slowly the run goes."""
        return not (self.reader.source.live or self.reader.speed or self.stopped.is_set())

    def _inform(self, diagnoser: Diagnoser) -> None:
        """Before each block's results: note what only the radio knows, and raise new findings."""
        connection = self.connection
        diagnoser.inject_cfo_hz = connection.info.conditions.inject_cfo_hz or 0.0
        diagnoser.underflows = self._earlier_underflows + connection.underflows
        if connection.radio and connection.radio.unlocked:
            self._unlocked = self._unlocked | dict.fromkeys(connection.radio.unlocked)
        self.watcher.examine(self.with_radio_faults(diagnoser.lately()), diagnoser.examined_sample)

    def attempt(self, step: Callable[[], object]) -> None:
        """Write one of the run's files. A failure is left in `error`, so that the rest follow."""
        try:
            step()
        except MimoCfoError as error:
            self.file_error = self.file_error or error
