"""The recording and the log that the user starts and stops while a source runs."""

from pathlib import Path

from mimo_cfo.common.units import format_si
from mimo_cfo.dashboard.state.saving import check_new_files
from mimo_cfo.dashboard.state.session import Session
from mimo_cfo.radio.recordings.recorder import Recorder
from mimo_cfo.radio.recordings.sigmf_writer import sigmf_paths
from mimo_cfo.results.logs import STANDARD_OUTPUT, log_format

_SAMPLE_BYTES = 8  # Recordings are cf32.


class RunFiles:
    """Also knows those named on the command line. Both kinds close with their run."""

    def __init__(self, session: Session) -> None:
        self._session = session
        outputs = session.pipeline.outputs
        self.last_log = None if outputs.log == STANDARD_OUTPUT else outputs.log
        """The log of the present source, whether or not it is still being written."""
        self._run = session.run
        self._recorder: Recorder | None = None
        self._started_log = False
        self._recording_path = outputs.record

    @property
    def recording(self) -> bool:
        return self._session.pipeline.capture.recorder is not None

    @property
    def log(self) -> Path | None:
        pipeline = self._session.pipeline
        return None if pipeline.state == "finished" else pipeline.log_path

    def describe(self) -> list[str]:
        """A phrase for each file that is growing."""
        pipeline, phrases = self._session.pipeline, []
        if self._recording_path and pipeline.state != "finished":
            data, info = sigmf_paths(self._recording_path)[1], self._session.info
            size = _size(data)
            seconds = size / (_SAMPLE_BYTES * info.n_channels * info.sample_rate_hz)
            phrases.append(f"Recording {data.stem}: {seconds:,.1f} s, {_bytes(size)}")
        if log := self.log:
            to_file = f"Log {log.name}: {_bytes(_size(log))}"
            phrases.append("Log to standard output" if log == STANDARD_OUTPUT else to_file)
        return phrases

    def poll(self) -> None:
        session = self._session
        if self._recorder and self._recorder.error:
            session.news.append(self._recorder.error)
            self.stop_recording()
        if session.run is not self._run:
            closed = [self._recorder and self._recording_path, self._started_log and self.last_log]
            session.news += [f"{path} is closed: this run adds nothing." for path in closed if path]
            self._run, self._started_log = session.run, False
            self._recorder = self._recording_path = None
            if not session.run.resumes:
                self.last_log = None

    def start_recording(self, path: Path) -> None:
        pipeline = self._session.pipeline

        def start() -> Recorder:
            check_new_files(sigmf_paths(path))
            recorder = pipeline.start_recording(path)
            if pipeline.state == "finished":  # while the user chose a name
                pipeline.stop_recording()
            return recorder

        def started(recorder: Recorder) -> None:
            self._recorder, self._recording_path = recorder, path

        self._session.worker.submit(start, started)

    def stop_recording(self) -> None:
        self._recorder = self._recording_path = None
        self._session.worker.submit(self._session.pipeline.stop_recording)

    def start_log(self, path: Path) -> None:
        pipeline = self._session.pipeline

        def start() -> None:
            log_format(path)
            check_new_files([path])
            pipeline.start_log(path)

        def started(_: None) -> None:
            self.last_log, self._started_log = path, True

        self._session.worker.submit(start, started)

    def stop_log(self) -> None:
        self._started_log = False
        self._session.worker.submit(self._session.pipeline.stop_log)


def _size(path: Path) -> int:
    try:
        return path.stat().st_size
    except OSError:  # A file has its name only once something is in it.
        return 0


def _bytes(size: int) -> str:
    return format_si(float(f"{size:.3g}"), "B")
