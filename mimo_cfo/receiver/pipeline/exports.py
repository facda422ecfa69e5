"""The files that a run writes from its results."""

from contextlib import ExitStack
from dataclasses import dataclass, replace
from pathlib import Path

from mimo_cfo.errors import InputError
from mimo_cfo.radio.recordings.recorder import Recorder
from mimo_cfo.radio.recordings.sigmf_writer import SigmfWriter, sigmf_paths
from mimo_cfo.radio.source import Block, Source
from mimo_cfo.receiver.dsp.receiver import Batch
from mimo_cfo.receiver.pipeline.corrected import Corrector
from mimo_cfo.results.channel_file import ChannelWriter
from mimo_cfo.results.logs import LogWriter, log_format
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
        singles = [path for path in (self.log, self.channels) if path]
        return singles + [path for pair in pairs for path in pair]


def open_recorder(
    path: Path, source: Source, waveform: Waveform, description: str = "Received samples"
) -> Recorder:
    """Start a SigMF recording that carries the waveform, so that its replay needs no flags."""
    info = replace(source.info, waveform=waveform.to_dict())
    return Recorder(SigmfWriter(path, info, description=description), live=source.live)


class Exports:
    """The DSP thread's files: log, channels, corrected samples and, with `record`, raw ones."""

    def __init__(
        self, paths: OutputPaths, source: Source, waveform: Waveform, *, record: bool
    ) -> None:
        self._log = self._channels = self._corrected = self._raw = None
        self._corrector = Corrector(waveform, source.info.sample_rate_hz)
        with ExitStack() as files:
            if paths.log:
                self._log = LogWriter(paths.log)
                files.callback(self._log.close)
            if paths.channels:
                self._channels = ChannelWriter(paths.channels)
                files.callback(self._channels.close)
            if paths.corrected:
                self._corrected = open_recorder(paths.corrected, source, waveform, "CFO removed")
                files.callback(self._corrected.close)
            if paths.record and record:
                self._raw = open_recorder(paths.record, source, waveform)
                files.callback(self._raw.close)
            self._files = files.pop_all()
        self.recorders = [recorder for recorder in (self._raw, self._corrected) if recorder]

    @property
    def needs_every_detail(self) -> bool:
        return self._channels is not None

    def write(self, block: Block | None, batch: Batch) -> None:
        """Take a block and the frames it completed. None ends the stream."""
        if self._log:
            self._log.write(batch.results)
        if self._channels:
            for detail in batch.details:
                self._channels.write(detail)
        if self._raw and block:
            self._raw.put(block)
        if self._corrected:
            for corrected in self._corrector.add(block, batch.results):
                self._corrected.put(corrected)

    def close(self) -> None:
        self._files.close()
