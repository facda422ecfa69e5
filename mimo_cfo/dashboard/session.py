"""The source being watched, and every way of changing it. Knows no Qt, and never waits."""

import threading
import time
from collections.abc import Callable, Mapping
from contextlib import ExitStack
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

from mimo_cfo.dashboard.saving import check_new_files
from mimo_cfo.dashboard.worker import Worker
from mimo_cfo.radio.recordings.recorder import Recorder
from mimo_cfo.radio.recordings.recording import Recording
from mimo_cfo.radio.recordings.sigmf_writer import sigmf_paths
from mimo_cfo.radio.source import BLOCK_SAMPLES, SourceInfo
from mimo_cfo.receiver.pipeline.inputs import Input, RecordingChoice, open_input
from mimo_cfo.receiver.pipeline.pipeline import Pipeline

if TYPE_CHECKING:
    from mimo_cfo.hw_profiles.profile import Profile
    from mimo_cfo.radio.simulated.link import SimulatedLink

Phase = Literal[
    "opening", "preparing", "compiling", "running", "paused", "stopped", "ended", "failed"
]

OVER = ("stopped", "ended", "failed")
REPLAY_SPEEDS = (1.0, 1 / 3, 1 / 10, 1 / 30, 1 / 100, 1 / 300)
OUTPUTS_CLOSED = (
    "The output files named on the command line are closed: this run adds nothing to them."
)
_REPLAY_S = 8.0
_MIN_BLOCKS_PER_S = 3.0
_CLOSE_S = 1.7


@dataclass(eq=False)
class Run:
    """One pipeline, with what it was made from."""

    pipeline: Pipeline
    opened: Input
    choice: "Profile | RecordingChoice"
    """Follows the live controls, so that a restart keeps their settings."""
    resumes: bool = False
    """Whether it is the previous run's source again."""
    stopped: bool = False
    """By the user."""
    started_at: float = field(default_factory=time.monotonic)


def watchable_speed(info: SourceInfo) -> float:
    """The fastest replay that lasts several seconds, unless that would look like standing still."""
    wanted = (info.total_samples or 0) / info.sample_rate_hz / _REPLAY_S
    slowest = _MIN_BLOCKS_PER_S * BLOCK_SAMPLES / info.sample_rate_hz
    usable = [speed for speed in REPLAY_SPEEDS if speed >= slowest] or [1.0]
    return next((speed for speed in usable if speed <= wanted), usable[-1])


class Session:
    """Belongs to the window's thread, which calls `poll` often. Slow steps go to `worker`."""

    def __init__(self, run: Run, settings: Mapping[str, Any], *, slow_replay: bool) -> None:
        self.run = self.first_run = run
        self.news: list[str | BaseException] = list(run.opened.warnings)
        """Warnings and failures that the user has not been shown."""
        self.worker = Worker(self.news.append)
        self.replay_speed: float | None = watchable_speed(self.info) if slow_replay else None
        self.paused = False
        self._settings = settings
        self._recorder: Recorder | None = None
        self._opening: threading.Event | None = None
        """Set this to abandon the source that is being opened."""
        self._seek: int | None = None
        self._closed = False

    @property
    def pipeline(self) -> Pipeline:
        return self.run.pipeline

    @property
    def info(self) -> SourceInfo:
        return self.pipeline.source.info

    @property
    def name(self) -> str:
        choice = self.run.choice
        return self.info.name if isinstance(choice, RecordingChoice) else choice.name

    @property
    def link(self) -> "SimulatedLink | None":
        return self.pipeline.source if self.info.kind == "simulated" else None  # type: ignore[return-value]

    @property
    def position(self) -> int:
        """Where a recording is, or is about to be, in samples."""
        source = self.pipeline.source
        if self._seek is not None:
            return self._seek
        return source.position if isinstance(source, Recording) else 0

    @property
    def recording(self) -> bool:
        return self.pipeline.capture.recorder is not None

    @property
    def phase(self) -> Phase:
        state = self.pipeline.state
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
        if self._recorder and self._recorder.error:
            self.news.append(self._recorder.error)
            self.stop_recording()

    def open(self, choice: "Profile | RecordingChoice") -> None:
        """Change to another source. The present one runs on if the new one cannot be opened."""
        self._seek, self.paused = None, False
        self._open(choice, resumes=False)

    def restart(self) -> None:
        self.paused = False
        self._open(self.run.choice, resumes=True)

    def stop(self) -> None:
        self._abandon_opening()
        if self.active:
            self.run.stopped = True
            self.worker.submit(self.pipeline.stop)

    def close(self) -> None:
        """Stop the pipeline, and give files being saved a moment to finish."""
        if not self._closed:
            self._closed, deadline = True, time.monotonic() + _CLOSE_S
            self._abandon_opening()
            self.pipeline.stop()
            self.worker.close(deadline - time.monotonic())
            self.worker.poll()

    def seek(self, position: int) -> None:
        """Move a recording to that sample, opening it again if it has ended."""
        if self._opening:
            self._seek = position
        elif self.active:
            self.pipeline.capture.seek(position)
        else:
            self._open(self.run.choice, resumes=True)
            self._seek = position

    def set_replay(self, speed: float | None, *, paused: bool) -> None:
        self.replay_speed, self.paused = speed, paused
        self._pace()

    def change_link(self, **changes: Any) -> None:
        """Alter fields of the simulated link's `LinkSettings`."""
        if (link := self.link) and not isinstance(self.run.choice, RecordingChoice):
            link.update(link.settings.model_copy(update=changes))
            self.run.choice = self.run.choice.model_copy(update={"link": link.settings})

    def change_radio(
        self,
        then: Callable[[], None],
        *,
        frequency_hz: float | None = None,
        gain_db: float | None = None,
    ) -> None:
        """Retune or set the RX gain. `then` is called when the radio has obeyed or refused."""
        run, radio = self.run, self.run.opened.radio

        def apply() -> None:
            if radio and not isinstance(profile := run.choice, RecordingChoice):
                if frequency_hz is not None:
                    radio.set_frequency(frequency_hz)
                    run.choice = profile.model_copy(update={"frequency_hz": frequency_hz})
                if gain_db is not None:
                    rx = profile.rx.model_copy(update={"gain_db": radio.set_rx_gain(gain_db)})
                    run.choice = profile.model_copy(update={"rx": rx})

        self.worker.submit(apply)
        self.worker.submit(lambda: None, lambda _: then())

    def start_recording(self, path: Path) -> None:
        pipeline = self.pipeline

        def start() -> Recorder:
            check_new_files(sigmf_paths(path))
            recorder = pipeline.start_recording(path)
            if pipeline.state == "finished":  # while the user chose a name
                pipeline.stop_recording()
            return recorder

        self.worker.submit(start, lambda recorder: setattr(self, "_recorder", recorder))

    def stop_recording(self) -> None:
        self._recorder = None
        self.worker.submit(self.pipeline.stop_recording)

    def _pace(self) -> None:
        if self.info.kind == "recording":
            self.pipeline.capture.speed = 0.0 if self.paused else self.replay_speed
        elif self.info.kind == "simulated":
            self.pipeline.capture.speed = 1.0

    def _abandon_opening(self) -> None:
        if self._opening:
            self._opening.set()
        self._opening = self._seek = None

    def _open(self, choice: "Profile | RecordingChoice", *, resumes: bool) -> None:
        self._abandon_opening()
        is_radio = not isinstance(choice, RecordingChoice) and choice.link is None
        if resumes or (is_radio and self.info.kind == "radio"):  # It may be the same device.
            self.stop()
        self._opening = abandoned = threading.Event()
        old = self.pipeline

        def make() -> Run | None:
            if abandoned.is_set():
                return None
            with ExitStack() as undo:
                opened = open_input(choice, self._settings)
                undo.callback(opened.source.close)
                pipeline = Pipeline(opened.source, opened.waveform, watched=True)
                if abandoned.is_set():
                    return None
                old.stop()
                undo.pop_all()
                return Run(pipeline, opened, choice, resumes)

        def adopt(run: Run | None) -> None:
            if run and abandoned.is_set():
                run.opened.source.close()
            elif run:
                self._adopt(run)

        def finish(_: None) -> None:
            if self._opening is abandoned:
                self._opening = self._seek = None

        self.worker.submit(make, adopt)
        self.worker.submit(lambda: None, finish)

    def _adopt(self, run: Run) -> None:
        if self.pipeline.outputs.files:
            self.news.append(OUTPUTS_CLOSED)
        self.run, self._recorder = run, None
        if not run.resumes:
            self.news += run.opened.warnings
            self.replay_speed = watchable_speed(self.info)
        if self._seek is not None:
            self.pipeline.capture.seek(self._seek)
        self.begin()
