"""The source being watched, and every way of changing it. Knows no Qt, and never waits."""

import threading
import time
from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any, Literal

from mimo_cfo.dashboard.state.frame_finder import FoundFrame
from mimo_cfo.dashboard.state.run import Run, Sending, open_run
from mimo_cfo.dashboard.state.task import Task
from mimo_cfo.dashboard.state.worker import Worker
from mimo_cfo.radio.recordings.choice import RecordingChoice
from mimo_cfo.radio.recordings.recording import Recording
from mimo_cfo.radio.source import BLOCK_SAMPLES, SourceInfo
from mimo_cfo.receiver.pipeline.pipeline import Pipeline
from mimo_cfo.receiver.pipeline.readings import other_reading

if TYPE_CHECKING:
    from mimo_cfo.hw_profiles.profile import Profile
    from mimo_cfo.radio.simulated.link import SimulatedLink

Phase = Literal[
    "opening",
    "preparing",
    "compiling",
    "running",
    "paused",
    "testing",
    "stopped",
    "ended",
    "failed",
]

OVER = ("stopped", "ended", "failed")
REPLAY_SPEEDS = (1.0, 1 / 3, 1 / 10, 1 / 30, 1 / 100, 1 / 300)
OUTPUTS_CLOSED = (
    "The output files named on the command line are closed: this run adds nothing to them."
)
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

    Steps that take a moment go to `worker`, in order. Those that take long are tasks.
    """

    def __init__(self, run: Run, *, slow_replay: bool) -> None:
        self.run = self.first_run = run
        self.news: list[str | BaseException] = []
        """Warnings and failures that the user has not been shown."""
        self.worker = Worker(self.news.append)
        slowed = slow_replay and self.seekable
        self.replay_speed: float | None = watchable_speed(self.info) if slowed else None
        self.paused = self.looping = False
        self.inspected: FoundFrame | None = None
        """The one frame of a paused recording that the user has stepped to."""
        self.test: Task | None = None
        """The task for which the source has been closed."""
        self._resume_after_test = False
        self._tasks: list[Task] = []
        self._warned: set[str] = set()
        self._opening: threading.Event | None = None
        """Set this to abandon the source that is being opened."""
        self._seek: int | None = None
        self._closed = False
        self._fullest = run

    @property
    def pipeline(self) -> Pipeline:
        return self.run.pipeline

    @property
    def counted_run(self) -> Run:
        """The run whose totals stand for the source.

        A seek after a recording's end opens it again, and that run may see only a few frames.
        """
        if self.pipeline.error or self.pipeline.samples > self._fullest.pipeline.samples:
            return self.run
        return self._fullest

    @property
    def info(self) -> SourceInfo:
        return self.pipeline.source.info

    @property
    def name(self) -> str:
        return profile.name if (profile := self.run.profile) else self.info.name

    @property
    def link(self) -> "SimulatedLink | None":
        return self.pipeline.source if self.info.kind == "simulated" else None  # type: ignore[return-value]

    @property
    def seekable(self) -> bool:
        """Whether the source is a recording in files, and not one from a pipe."""
        return isinstance(self.pipeline.source, Recording)

    @property
    def position(self) -> int:
        """Where a recording is, or is about to be, in samples."""
        source = self.pipeline.source
        if self.inspected:
            return self.inspected.position
        if self._seek is not None:
            return self._seek
        return source.position if isinstance(source, Recording) else 0

    @property
    def on_air(self) -> bool:
        return self.pipeline.source.on_air or bool(self.test and self.test.on_air)

    @property
    def phase(self) -> Phase:
        state = self.pipeline.state
        if self.test:
            return "testing"
        if self._opening:
            return "opening"
        if self.pipeline.error:
            return "failed"
        if self.run.stopped:
            return "stopped"
        if state == "finished":
            return "ended"
        return "paused" if state == "running" and self.paused else state

    @property
    def active(self) -> bool:
        return self.phase not in OVER

    def begin(self) -> None:
        """Start the current run's pipeline."""
        self._pace()
        self.pipeline.request_detail()
        self.run.started_at = time.monotonic()
        self.pipeline.start()

    def poll(self) -> None:
        self.worker.poll()
        for warning in self.run.opened.warnings:  # A radio adds to them as it runs.
            if warning not in self._warned:
                self._warned.add(warning)
                self.news.append(warning)
        for task in [task for task in self._tasks if task.finished]:
            self._tasks.remove(task)
            if task is self.test:
                self.test = None
                if self._resume_after_test:
                    self.restart()
            task.then(task)
        self._try_other_readings()

    def open(
        self, choice: "Profile | RecordingChoice", settings: Mapping[str, Any] | None = None
    ) -> None:
        """Change to another source, by default with the command line's waveform settings.

        The present one runs on if the new one cannot be opened.
        """
        self.paused = False
        self._open(choice, self.first_run.settings if settings is None else settings)

    def restart(self, sending: Sending | None = None) -> None:
        """Open the source again. It is silent unless `sending` is given."""
        self.paused = False
        self._open(self.run.choice, self.run.settings, resumes=True, sending=sending)

    def remedy(self) -> None:
        """Read a file the way that gives frames, or reconnect to a radio."""
        if reading := self.run.other_reading:
            self.open(reading.choice, self.run.settings)
        else:
            self.restart()

    def stop(self) -> None:
        self._abandon_opening()
        self.run.silence()
        if self.test:
            self._resume_after_test = False
            self.test.stopping.set()
        elif self.active:
            self.run.stopped = True
        # A run that has failed may still hold its radio, which the next job may want to open.
        self.worker.submit(self.pipeline.stop)

    def close(self) -> None:
        """Stop the pipeline and every task, and give files being saved a moment to finish."""
        if not self._closed:
            self._closed, deadline = True, time.monotonic() + _CLOSE_S
            self._abandon_opening()
            for task in self._tasks:
                task.stopping.set()
            self.pipeline.stop()
            if self.test:  # It may be on air.
                self.test.wait(deadline - time.monotonic())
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
        self.inspected = None
        if self._opening:
            self._seek = position
        elif self.active:
            self.pipeline.capture.seek(position)
        else:
            self._open(self.run.choice, self.run.settings, resumes=True)
            self._seek = position

    def inspect(self, frame: FoundFrame) -> None:
        """Pause at a frame, and show it alone."""
        self.set_replay(self.replay_speed, paused=True)
        self.seek(max(frame.position - self.pipeline.waveform.symbol_samples, 0))
        self.inspected = frame

    def set_replay(self, speed: float | None, *, paused: bool) -> None:
        self.replay_speed, self.paused = speed, paused
        if not paused:
            self.inspected = None
        self._pace()

    def set_looping(self, looping: bool) -> None:
        self.looping = looping
        self._pace()

    def change_link(self, **changes: Any) -> None:
        """Alter fields of the simulated link's `LinkSettings`."""
        if (link := self.link) and (profile := self.run.profile):
            link.update(link.settings.model_copy(update=changes))
            self.run.choice = profile.model_copy(update={"link": link.settings})

    def change_radio(
        self,
        then: Callable[[], None],
        *,
        frequency_hz: float | None = None,
        gain_db: float | None = None,
        correction_ppm: float | None = None,
    ) -> None:
        """Retune or set the RX gain. `then` is called when the radio has obeyed or refused.

        The simulated link takes a correction too.
        """
        run, radio = self.run, self.run.opened.radio
        tuner = radio or self.link

        def apply() -> None:
            from mimo_cfo.hw_profiles.loader import with_settings

            if profile := run.profile:
                changes: dict[str, Any] = {}
                if tuner and (frequency_hz, correction_ppm) != (None, None):
                    asked = {"frequency_hz": frequency_hz, "correction_ppm": correction_ppm}
                    changes = {name: value for name, value in asked.items() if value is not None}
                    tuner.set_tuning(with_settings(profile, changes).tuning)
                if radio and gain_db is not None:
                    in_use_db = radio.set_rx_gain(gain_db)
                    changes["rx"] = profile.rx.model_copy(update={"gain_db": in_use_db})
                run.choice = profile.model_copy(update=changes)

        self.worker.submit(apply)
        self.worker.submit(lambda: None, lambda _: then())

    def _try_other_readings(self) -> None:
        """Once, when a file has given no frame for long enough that this is a finding."""
        run, choice, pipeline = self.run, self.run.choice, self.pipeline
        if run.readings_tried or pipeline.tally.frames or not isinstance(choice, RecordingChoice):
            return

        def keep(task: Task) -> None:
            run.other_reading = task.value

        if self.seekable and (self.phase == "ended" or pipeline.health.lately.findings):
            run.readings_tried = True
            self.start_task(
                Task("Trying", lambda _: other_reading(choice, pipeline.waveform), keep)
            )

    def _is_spent_pipe(self, choice: "Profile | RecordingChoice") -> bool:
        return isinstance(choice, RecordingChoice) and any(
            isinstance(run.choice, RecordingChoice)
            and run.choice.paths == choice.paths
            and not isinstance(run.opened.source, Recording)
            for run in (self.first_run, self.run)
        )

    def _pace(self) -> None:
        capture = self.pipeline.capture
        if self.seekable:
            capture.speed, capture.loop = 0.0 if self.paused else self.replay_speed, self.looping
        elif self.info.kind == "simulated":
            capture.speed = 1.0

    def _abandon_opening(self) -> None:
        if self._opening:
            self._opening.set()
        self._opening = self._seek = None

    def _open(
        self,
        choice: "Profile | RecordingChoice",
        settings: Mapping[str, Any],
        *,
        resumes: bool = False,
        sending: Sending | None = None,
    ) -> None:
        if self.test:
            self.news.append(f"{self.test.title} is running. Wait for it, or stop it.")
            return
        if self._is_spent_pipe(choice):
            self.news.append("Samples from a pipe cannot be read again.")
            return
        self._abandon_opening()
        self.inspected = None
        is_radio = not isinstance(choice, RecordingChoice) and choice.link is None
        if resumes or (is_radio and self.info.kind == "radio"):  # It may be the same device.
            self.stop()
        self._opening = abandoned = threading.Event()
        old = self.pipeline

        def make() -> Run | None:
            if abandoned.is_set():
                return None
            run = open_run(choice, settings, sending)
            if abandoned.is_set():
                run.opened.source.close()
                return None
            old.stop()
            run.resumes = resumes
            return run

        def adopt(run: Run | None) -> None:
            if run and abandoned.is_set():
                run.opened.source.close()
            elif run:
                if run.sending:
                    run.sending.start_sending()
                self._adopt(run)

        def finish(_: None) -> None:
            if self._opening is abandoned:
                self._opening = self._seek = None

        self.worker.submit(make, adopt)
        self.worker.submit(lambda: None, finish)

    def _adopt(self, run: Run) -> None:
        if self.pipeline.outputs.files:
            self.news.append(OUTPUTS_CLOSED)
        if run.refusal:
            self.news.append(run.refusal)
        self._fullest, self.run = self.counted_run, run
        if self._fullest.pipeline.error or not (run.resumes and self.seekable):
            self._fullest = run
        if not (run.resumes and self.seekable):
            self._warned.clear()
            self.replay_speed = watchable_speed(self.info)
        if self._seek is not None:
            self.pipeline.capture.seek(self._seek)
        self.begin()
