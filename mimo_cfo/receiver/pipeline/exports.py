"""The files that a run writes from its results."""

import threading
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import dataclass, replace
from pathlib import Path

from mimo_cfo.common.errors import InputError, MimoCfoError
from mimo_cfo.radio.recordings.recorder import Recorder
from mimo_cfo.radio.recordings.sigmf_writer import SigmfWriter, sigmf_paths
from mimo_cfo.radio.source import Block, Source
from mimo_cfo.receiver.dsp.readout import Batch
from mimo_cfo.receiver.pipeline.corrected import Corrector
from mimo_cfo.results.channel_file import ChannelWriter
from mimo_cfo.results.logs import STANDARD_OUTPUT, LogWriter, log_format
from mimo_cfo.results.run_info import RunInfo
from mimo_cfo.transmitter.frame import band_subcarriers
from mimo_cfo.transmitter.waveform import Waveform


@dataclass(frozen=True)
class OutputPaths:
    log: Path | None = None
    record: Path | None = None
    corrected: Path | None = None
    channels: Path | None = None

    def __post_init__(self) -> None:
        if self.log:
            log_format(self.log)
        if self.channels and self.channels.suffix.lower() != ".npy":
            raise InputError(f"A channel file's name must end in .npy, unlike {self.channels}.")

    @property
    def files(self) -> list[Path]:
        """Every file that would be written."""
        pairs = [sigmf_paths(path) for path in (self.record, self.corrected) if path]
        singles = [path for path in (self.log, self.channels) if path and path != STANDARD_OUTPUT]
        return singles + [path for pair in pairs for path in pair]


def open_recorder(
    path: Path, source: Source, waveform: Waveform, description: str = "Received samples"
) -> Recorder:
    """Start a SigMF recording that carries the waveform, so that its replay needs no flags."""
    info = replace(source.info, waveform=waveform.to_dict())
    return Recorder(SigmfWriter(path, info, description=description), live=source.live)


class Exports:
    """A run's files: log, channels, and raw and corrected samples.

    If one cannot be opened, none is made and every old file stays. Any thread may change the log.
    """

    def __init__(
        self,
        paths: OutputPaths,
        source: Source,
        waveform: Waveform,
        describe_run: Callable[[], RunInfo],
    ) -> None:
        self.log_path = paths.log
        self.raw: Recorder | None = None
        """Open, but fed by the caller."""
        self._log = self._channels = self._corrected = None
        self._describe_run = describe_run
        self._log_lock = threading.Lock()
        self._closed = False
        self._subcarriers = band_subcarriers(waveform)
        self._corrector = Corrector(waveform, source.info.sample_rate_hz)
        with ExitStack() as undo:
            if paths.log:
                self._log = LogWriter(paths.log, describe_run)
                undo.callback(self._log.abandon)
            if paths.channels:
                self._channels = ChannelWriter(paths.channels)
                undo.callback(self._channels.abandon)
            if paths.corrected:
                self._corrected = open_recorder(paths.corrected, source, waveform, "CFO removed")
                undo.callback(self._corrected.close)
            if paths.record:
                self.raw = open_recorder(paths.record, source, waveform)
            undo.pop_all()
        self.recorders = [recorder for recorder in (self.raw, self._corrected) if recorder]

    def change_log(self, path: Path | None) -> None:
        """Close the log, and go on in a new one if `path` is given."""
        with self._log_lock:
            if path and self._closed:
                raise MimoCfoError(f"The run is over, so there is nothing to log to {path}.")
            old, self._log = self._log, LogWriter(path, self._describe_run) if path else None
            self.log_path = path
        if old:
            old.close()

    def write(self, blocks: list[Block] | None, batch: Batch) -> None:
        """Take new samples and the frames they completed. None ends a stretch of the stream."""
        with self._log_lock:
            if self._log:
                self._log.write(batch.results)
        if self._channels:
            channels = [batch.channels[result.start_sample] for result in batch.results]
            self._channels.write(batch.results, self._subcarriers, channels)
        if self._corrected:
            for corrected in self._corrector.add(blocks, batch.results):
                self._corrected.put(corrected)

    def raise_disk_error(self) -> None:
        """A recording asked for at the start ends the run when it fails; a later one does not."""
        for recorder in self.recorders:
            if recorder.error:
                raise MimoCfoError(str(recorder.error))

    def close(self) -> None:
        self._closed = True
        with ExitStack() as files:
            files.callback(self.change_log, None)
            for file in filter(None, (self._channels, *self.recorders)):
                files.callback(file.close)
