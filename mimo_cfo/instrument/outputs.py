"""The files that a run writes as it goes: log, channels, and raw and corrected samples."""

import threading
from collections.abc import Callable, Mapping
from contextlib import ExitStack
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from mimo_cfo.common.errors import InputError, MimoCfoError
from mimo_cfo.common.settings import OUTPUTS, among
from mimo_cfo.instrument.corrected import Corrector, StandardOutputWriter
from mimo_cfo.instrument.log import RunLog
from mimo_cfo.radio.recordings.recorder import Recorder
from mimo_cfo.radio.recordings.sigmf_writer import SigmfWriter, sigmf_paths
from mimo_cfo.radio.source import Block, SourceInfo
from mimo_cfo.receiver.dsp.readout import Batch
from mimo_cfo.receiver.pipeline.reader import Reader
from mimo_cfo.results.channel_file import ChannelWriter, check_channel_name
from mimo_cfo.results.events import EVENTS_SUFFIX
from mimo_cfo.results.logs import STANDARD_OUTPUT, log_format
from mimo_cfo.results.run_info import RunInfo
from mimo_cfo.transmitter.frame import band_subcarriers
from mimo_cfo.transmitter.waveform import Waveform


def output_files(settings: Mapping[str, Any]) -> list[Path]:
    """Every file that these settings would have written. Raises `InputError` for a wrong name."""
    files: list[Path] = []
    if settings.get("log") == settings.get("corrected") == STANDARD_OUTPUT:
        raise InputError("`log` and `corrected` cannot both go to standard output.")
    for name, path in among(settings, OUTPUTS).items():
        if name == "log":
            log_format(path)
        if name == "channels":
            check_channel_name(path)
        if path == STANDARD_OUTPUT and name not in ("log", "corrected"):
            raise InputError(f"`{name}` needs a file's name: it cannot go to standard output.")
        if name == "events" and path.suffix.lower() != EVENTS_SUFFIX:
            raise InputError(f"The name of an events file must end in .jsonl, unlike {path}.")
        if isinstance(path, Path) and path != STANDARD_OUTPUT:
            files += sigmf_paths(path) if name in ("record", "corrected") else [path]
    return files


def open_recorder(
    path: Path, info: SourceInfo, waveform: Waveform, description: str = "Received samples"
) -> Recorder:
    """Start a SigMF recording that carries the waveform, so that its replay needs no flags."""
    if path == STANDARD_OUTPUT:
        return Recorder(StandardOutputWriter(), live=info.kind == "radio")
    writer = SigmfWriter(path, replace(info, waveform=waveform.to_dict()), description=description)
    return Recorder(writer, live=info.kind == "radio")


class Outputs:
    """If one file cannot be opened, none is made and every old file stays.

    A file that fails raises its error once, and is written no more. Any thread may change the log.
    """

    def __init__(
        self,
        settings: Mapping[str, Any],
        reader: Reader,
        info: SourceInfo,
        describe_run: Callable[[], RunInfo],
    ) -> None:
        waveform = describe_run().waveform
        self.log_path: Path | None = settings.get("log")
        self._raw: Recorder | None = None
        # The reader runs ahead, so with a frame limit the recording is fed from here instead. It
        # then ends with the last frame logged, and replays to the same log. So is the copy of a
        # recording, in which the user may seek back.
        self._feeds_raw = "frames" in settings or info.kind == "recording"
        self._log: RunLog | None = None
        self._channels = self._corrected = None
        self._open_log = partial(
            RunLog, settings=settings, describe_run=describe_run, rate_hz=info.sample_rate_hz
        )
        self._now_s = 0.0
        self._changing = threading.Lock()
        self._closed = False
        self._subcarriers = band_subcarriers(waveform)
        self._corrector = Corrector(waveform, info.sample_rate_hz)
        with ExitStack() as undo:
            if self.log_path:
                self._log = self._open_log(self.log_path, start_s=0.0)
                undo.callback(self._log.abandon)
            if path := settings.get("channels"):
                self._channels = ChannelWriter(path)
                undo.callback(self._channels.abandon)
            if path := settings.get("corrected"):
                self._corrected = open_recorder(path, info, waveform, "CFO removed")
                undo.callback(self._corrected.close)
            if path := settings.get("record"):
                self._raw = open_recorder(path, info, waveform)
            undo.pop_all()
        self.recorders = [recorder for recorder in (self._raw, self._corrected) if recorder]
        self._reader, self._waveform = reader, waveform
        reader.recorder = None if self._feeds_raw else self._raw
        self._unreported = list(self.recorders)
        """A recording asked for at the start ends the run when it fails; a later one does not."""

    def change_log(self, path: Path | None) -> None:
        """Close the log, and go on in a new one if `path` is given. The caller has checked it."""
        with self._changing:
            if path and self._closed:
                raise MimoCfoError(f"The run is over, so there is nothing to log to {path}.")
            new = self._open_log(path, start_s=self._now_s) if path else None
            old, self._log, self.log_path = self._log, new, path
        if old:
            old.finish(self._now_s)

    def change_recording(self, path: Path | None, info: SourceInfo) -> Recorder | None:
        """The same for the recording of the samples. `info` describes them as they are now."""
        old, self._reader.recorder = self._reader.recorder, None
        if old:
            old.close()
        with self._changing:
            if path and self._closed:
                raise MimoCfoError(f"The run is over, so there is nothing to record to {path}.")
            if path:
                self._reader.recorder = open_recorder(path, info, self._waveform)
                self.recorders.append(self._reader.recorder)
        return self._reader.recorder

    def write(self, blocks: list[Block] | None, batch: Batch, now_s: float) -> None:
        """Take new samples and the frames they completed. None ends a stretch of the stream."""
        if self._raw and self._feeds_raw:
            for block in blocks or ():
                self._raw.put(block)
        if self._corrected:
            for corrected in self._corrector.add(blocks, batch.results):
                self._corrected.put(corrected)
        with self._changing:
            self._now_s, log = now_s, self._log
            try:
                if log:
                    log.write(batch.results, now_s)
            except MimoCfoError:
                assert log
                self._log = self.log_path = None
                log.close()
                raise
        if channels := self._channels:
            estimates = [batch.channels[result.start_sample] for result in batch.results]
            try:
                channels.write(batch.results, self._subcarriers, estimates)
            except MimoCfoError:
                self._channels = None
                channels.close()
                raise
        self._raise_disk_error()

    def close(self, end_s: float) -> None:
        with self._changing:
            self._closed = True
        with ExitStack() as files:
            if self._log:
                files.callback(self._log.finish, end_s)
            for file in filter(None, (self._channels, *self.recorders)):
                files.callback(file.close)
        self._raise_disk_error()

    def _raise_disk_error(self) -> None:
        for recorder in self._unreported:
            if recorder.error:
                self._unreported.remove(recorder)
                raise MimoCfoError(str(recorder.error))
