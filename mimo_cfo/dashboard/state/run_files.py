"""The recording and the log that the user starts and stops while a source runs."""

from functools import partial
from pathlib import Path

from mimo_cfo.common.units import format_si
from mimo_cfo.dashboard.state.saving import check_new_files
from mimo_cfo.dashboard.state.session import Session
from mimo_cfo.radio.recordings.recorder import Recorder
from mimo_cfo.radio.recordings.sigmf_writer import sigmf_paths
from mimo_cfo.results.logs import STANDARD_OUTPUT, log_format

_SAMPLE_BYTES = 8  # Recordings are cf32.


class RunFiles:
    """Also knows those named on the command line. Both kinds close when the source changes."""

    def __init__(self, session: Session) -> None:
        self._session, self._run, given = session, session.run, session.run.request.settings
        self.last_log: Path | None = (
            None if given.get("log") == STANDARD_OUTPUT else given.get("log")
        )
        """The log of the present source, whether or not it is still being written."""
        self._recorder: Recorder | None = None
        self._recording_path: Path | None = given.get("record")

    @property
    def recording(self) -> bool:
        return self._session.run.reader.recorder is not None

    @property
    def log(self) -> Path | None:
        return self._session.run.log_path

    def describe(self) -> list[str]:
        """A phrase for each file that is open."""
        phrases = []
        if self._recording_path:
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
            self._run = session.run
            self._recorder = self._recording_path = self.last_log = None

    def start_recording(self, path: Path) -> None:
        run = self._session.run

        def start() -> Recorder | None:
            check_new_files(sigmf_paths(path))
            return run.outputs.change_recording(path, run.info)

        def started(recorder: Recorder) -> None:
            self._recorder, self._recording_path = recorder, path

        self._session.worker.submit(start, started)

    def stop_recording(self) -> None:
        self._recorder = self._recording_path = None
        run = self._session.run
        self._session.worker.submit(partial(run.outputs.change_recording, None, run.info))

    def start_log(self, path: Path) -> None:
        run = self._session.run

        def start() -> None:
            log_format(path)
            check_new_files([path])
            run.outputs.change_log(path)

        def started(_: None) -> None:
            self.last_log = path

        self._session.worker.submit(start, started)

    def stop_log(self) -> None:
        self._session.worker.submit(partial(self._session.run.outputs.change_log, None))


def _size(path: Path) -> int:
    try:
        return path.stat().st_size
    except OSError:  # A file has its name only once something is in it.
        return 0


def _bytes(size: int) -> str:
    return format_si(float(f"{size:.3g}"), "B")
