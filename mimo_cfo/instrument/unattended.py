"""Set up what acts for the user during a run: the events file, a program, captures and the rest."""

from pathlib import Path

from mimo_cfo.common.errors import InputError, MimoCfoError
from mimo_cfo.common.outputs import OutputFile
from mimo_cfo.instrument.run import Run
from mimo_cfo.results.events import Event, event_line


def equip(run: Run) -> None:
    """Open what the run's settings ask for, before it starts. Closing the run closes it all."""
    settings, watcher, closers = run.request.settings, run.watcher, run.closers
    listeners = watcher.journal.listeners
    if "capture_limit" in settings and "capture" not in settings:
        raise InputError("`capture_limit` needs `capture`.")
    if "reconnect" in settings:
        if run.connection.radio is None:
            raise InputError("`reconnect` needs a radio: no other source can be lost.")
        from mimo_cfo.instrument.reconnecting import Reconnector

        listeners.append(Reconnector(run).hear)
    if "metrics" in settings:
        from mimo_cfo.instrument.metrics import serve_metrics

        closers.append(serve_metrics(run, *settings["metrics"]))
    if "on_event" in settings:
        from mimo_cfo.instrument.watch.program import EventProgram

        program = EventProgram(settings["on_event"], run.warn)
        listeners.append(program.hear)
        closers.append(program.close)
    if "capture" in settings:
        from mimo_cfo.instrument.watch.capture import DEFAULT_LIMIT_BYTES, Captures

        limit_bytes = settings.get("capture_limit", DEFAULT_LIMIT_BYTES)
        captures = Captures(
            settings["capture"], limit_bytes, run.waveform, lambda: run.info, run.warn
        )
        listeners.append(captures.hear)
        watcher.taps.append(captures.take)
        closers.append(captures.close)
    if "events" in settings:
        file = _EventsFile(settings["events"], run)
        listeners.insert(0, file.hear)  # The program may read the file.
        closers.append(file.close)
    if settings.keys() & {"events", "on_event", "capture"}:
        run.processor.keep_in_step()


class _EventsFile:
    """A write that fails does not end the watch, but the run's exit status tells of it."""

    def __init__(self, path: Path, run: Run) -> None:
        self._file, self._run = OutputFile(path), run
        self._error: MimoCfoError | None = None

    def hear(self, event: Event) -> None:
        try:
            self._file.append(event_line(event))
        except MimoCfoError as error:
            self._error = error
            self._run.warn(f"{error} Events are missing from it.")

    def close(self) -> None:
        if self._file.size:
            self._file.close()
        else:  # The run never began, so an older file stays.
            self._file.abandon()
        if self._error:
            raise self._error
