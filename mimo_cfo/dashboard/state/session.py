"""The source being watched, and every way of changing it. Knows no Qt, and never waits."""

import threading
import time
from collections.abc import Callable, Mapping
from functools import partial
from typing import TYPE_CHECKING, Any, Literal

from mimo_cfo.common.errors import InputError, MimoCfoError
from mimo_cfo.common.settings import RESAMPLING, WAVEFORM, among
from mimo_cfo.dashboard.state.frame_finder import FoundFrame
from mimo_cfo.dashboard.state.task import Task
from mimo_cfo.dashboard.state.worker import Worker
from mimo_cfo.instrument.opening import connect
from mimo_cfo.instrument.request import Request
from mimo_cfo.instrument.run import Run
from mimo_cfo.radio.recordings.choice import RecordingChoice
from mimo_cfo.radio.soapy import transmitters
from mimo_cfo.radio.source import BLOCK_SAMPLES, SourceInfo

if TYPE_CHECKING:
    from mimo_cfo.hw_profiles.profile import Profile

Phase = Literal[
    "opening",
    "preparing",
    "compiling",
    "running",
    "paused",
    "testing",
    "waiting",
    "stopped",
    "ended",
    "failed",
]

OVER = ("stopped", "ended", "failed")
REPLAY_SPEEDS = (1.0, 1 / 3, 1 / 10, 1 / 30, 1 / 100, 1 / 300)
OUTPUTS_CLOSED = "The files of the last source are closed: this one adds nothing to them."
_REPLAY_S = 8.0
_MIN_BLOCKS_PER_S = 3.0
_CLOSE_S = 1.7


def watchable_speed(info: SourceInfo) -> float:
    """The fastest replay that lasts several seconds, unless that would look like standing still."""
    wanted = (info.total_samples or 0) / info.sample_rate_hz / _REPLAY_S
    slowest = _MIN_BLOCKS_PER_S * BLOCK_SAMPLES / info.sample_rate_hz
    usable = [speed for speed in REPLAY_SPEEDS if speed >= slowest] or [1.0]
    return next((speed for speed in usable if speed <= wanted), usable[-1])


class Session:
    """Belongs to the window's thread, which calls `poll` often.

    Steps that take a moment go to `worker`, in order. Those that take long are tasks. Each source
    has one run, which carries on when the source is stopped and started again.
    """

    def __init__(self, run: Run, *, slow_replay: bool) -> None:
        self.run = self.first_run = run
        self.news: list[str | BaseException] = []
        """Warnings and failures that the user has not been shown."""
        self.worker = Worker(self.news.append)
        slowed = slow_replay and self.seekable
        self.replay_speed: float | None = watchable_speed(self.info) if slowed else None
        self.paused = self.looping = self.sought = False
        self.inspected: FoundFrame | None = None
        """The one frame of a paused recording that the user has stepped to."""
        self.test: Task | None = None
        """The task for which the source has been closed."""
        self._resume_after_test = self._stopped = self._closed = self._readings_tried = False
        self._tasks: list[Task] = []
        self._opening: threading.Event | None = None
        """Set this to abandon the source that is being opened."""
        self._seek: int | None = None
        self._doubt_told: object = None

    @property
    def info(self) -> SourceInfo:
        return self.run.info

    @property
    def name(self) -> str:
        return profile.name if (profile := self.run.request.profile) else self.info.name

    @property
    def seekable(self) -> bool:
        """Whether the source is a recording in files, and not one from a pipe."""
        return self.run.connection.source.seekable

    @property
    def position(self) -> int:
        """Where a recording is, or is about to be, in samples."""
        if self.inspected:
            return self.inspected.position
        return self.run.connection.source.position if self._seek is None else self._seek

    @property
    def on_air(self) -> bool:
        return self.run.connection.on_air or bool(self.test and self.test.on_air)

    @property
    def phase(self) -> Phase:
        state = self.run.state
        if self.test:
            return "testing"
        if self._opening:
            return "opening"
        if self.run.awaits_radio:
            return "waiting"
        if self.run.error:
            return "failed"
        if self._stopped:
            return "stopped"
        if state == "finished":
            return "ended"
        return "paused" if state == "running" and self.paused else state

    @property
    def active(self) -> bool:
        return self.phase not in OVER

    def begin(self) -> None:
        """Start the run on the source that has just been opened."""
        self._stopped = False
        self._pace()
        if self._seek is not None:
            self.run.reader.seek(self._seek)
        self.run.processor.detail = "first"
        self.run.start()

    def poll(self) -> None:
        self.worker.poll()
        self.news += self.run.new_warnings()
        self._tell_of_doubt()
        for task in [task for task in self._tasks if task.finished]:
            self._tasks.remove(task)
            if task is self.test:
                self.test = None
                if self._resume_after_test:
                    self.restart()
            task.then(task)
        self._try_other_readings()

    def request_for(
        self, source: "Profile | RecordingChoice", settings: Mapping[str, Any] | None = None
    ) -> Request:
        """`settings` are the waveform's, and by default those of the command line."""
        given = self.first_run.request.settings
        if source == self.first_run.request.source:
            return Request(source, among(given, RESAMPLING) | among(settings or given, WAVEFORM))
        return Request(source, among(settings or given, WAVEFORM))

    def open(
        self, source: "Profile | RecordingChoice", settings: Mapping[str, Any] | None = None
    ) -> None:
        """Change to another source. The present one runs on if the new one cannot be opened."""
        request, old, first = self.request_for(source, settings), self.run, self.first_run
        pipes = None if first.connection.source.seekable else first.request.recording
        if pipes and request.recording and request.recording.paths == pipes.paths:
            self.news.append("Samples from a pipe cannot be read again.")
            return
        is_radio = request.profile is not None and request.profile.link is None
        if not self.test and (self._opening or (is_radio and old.connection.radio)):
            self.stop()  # It may be the same device.

        def make(abandoned: threading.Event) -> Run:
            run = Run(connect(request.with_users_own(first.request)), watched=True)
            (run if abandoned.is_set() else old).close()
            return run

        self.paused = False
        self._prepare(make)

    def restart(self, sending: Mapping[str, Any] | None = None) -> None:
        """Open the source again. It is silent unless `sending` holds `transmit`'s arguments."""
        run = self.run
        if run.closed:  # It was given up for a source whose opening was then abandoned.
            self.open(run.request.source, run.request.settings)
            return

        def make(_abandoned: threading.Event) -> Run:
            try:
                run.reconnect(sends=sending is not None)
                if sending is not None:
                    run.transmit(**sending)  # Nothing leaves before `begin`.
            except InputError as refusal:
                if sending is None:
                    raise
                self.news.append(refusal)  # A radio that cannot send still receives.
                run.reconnect()
            return run

        if not self.test:
            self.stop()
        self.paused = False
        self._prepare(make)

    def remedy(self) -> None:
        """Read a file the way that gives frames, or reconnect to a radio."""
        if reading := self.run.other_reading:
            self.open(reading.choice, self.run.request.settings)
        else:
            self.restart()

    def stop(self) -> None:
        self._abandon_opening()
        self.silence()
        if self.test:
            self._resume_after_test = False
            self.test.stopping.set()
        elif self.active:
            self._stopped = True
        # A run that has failed may still hold its radio, which the next job may want to open.
        self.worker.submit(self.run.stop)

    def transmit(self, sending: Mapping[str, Any]) -> None:
        """Go on air. A radio that was opened only to receive has to be opened again."""
        run = self.run
        if not (run.connection.can_send and self.active):
            self.restart(sending)
            return

        def go_on_air() -> None:
            if run is self.run and self.active:
                run.transmit(**sending)

        self.worker.submit(go_on_air)

    def silence(self) -> None:
        """Go off air, on a thread of its own so that no slow job can delay it."""
        if self.run.connection.on_air:
            threading.Thread(target=self.run.silence, name="silence", daemon=True).start()
        if self.test and self.test.on_air:
            self.test.stopping.set()

    def set(self, then: Callable[[], None] = lambda: None, **changes: Any) -> None:
        """Change live settings. `then` is called when the source has obeyed or refused."""
        self.worker.submit(partial(self.run.set, **changes))
        self.worker.submit(lambda: None, lambda _: then())

    def close(self) -> None:
        """Stop the run and every task, and give files being saved a moment to finish."""
        if not self._closed:
            self._closed, deadline = True, time.monotonic() + _CLOSE_S
            self._abandon_opening()
            for task in self._tasks:
                task.stopping.set()
            self.run.stop()
            if self.test:  # It may be on air.
                self.test.wait(deadline - time.monotonic())
            self.worker.submit(self.run.stop)  # in case the worker is opening it again
            self.worker.close(deadline - time.monotonic())
            self.worker.poll()

    def start_task(self, task: Task) -> None:
        self._tasks.append(task)
        task.start()

    def start_test(self, task: Task) -> None:
        """Close the source, run a task that needs the radio to itself, and open it again."""
        self._resume_after_test = self.active
        self.stop()
        self.test = task
        self._tasks.append(task)
        self.worker.submit(task.start)

    def seek(self, position: int) -> None:
        """Move a recording to that sample, opening it again if it has ended."""
        self.inspected, self.sought, paused = None, True, self.paused
        if self.active and not self._opening:
            self.run.reader.seek(position)
            return
        if not self._opening:
            self.restart()
        self._seek, self.paused = position, paused

    def inspect(self, frame: FoundFrame) -> None:
        """Pause at a frame, and show it alone."""
        self.set_replay(self.replay_speed, paused=True)
        self.seek(max(frame.position - self.run.waveform.symbol_samples, 0))
        self.inspected = frame

    def set_replay(self, speed: float | None, *, paused: bool) -> None:
        self.replay_speed, self.paused = speed, paused
        if not paused:
            self.inspected = None
        self._pace()

    def set_looping(self, looping: bool) -> None:
        self.looping = looping
        self._pace()

    def _tell_of_doubt(self) -> None:
        """Again for each new connection, at which the window clears its messages."""
        doubt, connection = transmitters.doubt(), self.run.connection
        if doubt and (doubt, connection) != self._doubt_told:
            self.news.append(MimoCfoError(doubt))
        self._doubt_told = doubt, connection

    def _try_other_readings(self) -> None:
        """Once, when a file has given no frame for long enough that this is a finding."""
        run = self.run
        if self._readings_tried or run.totals.frames or not self.seekable:
            return
        if self.phase == "ended" or run.lately.findings:
            self._readings_tried = True
            self.start_task(Task("Trying", lambda _: run.seek_other_reading(), lambda _: None))

    def _pace(self) -> None:
        reader = self.run.reader
        if self.seekable:
            reader.speed, reader.loop = 0.0 if self.paused else self.replay_speed, self.looping
        elif self.info.kind == "simulated":
            reader.speed = 1.0

    def _abandon_opening(self) -> None:
        if self._opening:
            self._opening.set()
        self._opening = self._seek = None

    def _prepare(self, make: Callable[[threading.Event], Run]) -> None:
        """Have the worker open a source, and then begin on it unless that has been abandoned."""
        if self.test:
            self.news.append(f"{self.test.title} is running. Wait for it, or stop it.")
            return
        self._abandon_opening()
        self.inspected = None
        self._opening = abandoned = threading.Event()

        def adopt(run: Run | None) -> None:
            if run and not abandoned.is_set():
                self._adopt(run)
            elif run and run is not self.run:
                run.close()

        def finish(_: None) -> None:
            if self._opening is abandoned:
                self._opening = self._seek = None

        self.worker.submit(lambda: None if abandoned.is_set() else make(abandoned), adopt)
        self.worker.submit(lambda: None, finish)

    def _adopt(self, run: Run) -> None:
        if (old := self.run) is not run:
            self.run, self._readings_tried, self.sought = run, False, False
            self.replay_speed = watchable_speed(self.info)
            if old.files or old.log_path or old.reader.recorder:
                self.news.append(OUTPUTS_CLOSED)
            if old.file_error:
                self.news.append(old.file_error)
        self.begin()
