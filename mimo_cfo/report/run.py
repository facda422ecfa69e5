"""What a report is made from: a log that is read, or a recording that is replayed."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np

from mimo_cfo.radio.recordings.recording import Recording
from mimo_cfo.radio.source import SourceInfo
from mimo_cfo.report.frames import Frames, collect_frames
from mimo_cfo.report.losses import Losses, infer_losses
from mimo_cfo.results.logs import read_log
from mimo_cfo.results.record import FrameDetail, FrameResult
from mimo_cfo.transmitter.waveform import Waveform


@dataclass
class Replay:
    """What only a recording can tell."""

    info: SourceInfo
    hardware: str | None
    waveform: Waveform
    gaps: int = 0
    lost_samples: int = 0
    invalid_samples: int = 0
    example: FrameDetail | None = None
    """An undamaged frame from the second half, or failing that the first one."""


@dataclass(frozen=True)
class Run:
    name: str
    frames: Frames
    replay: Replay | None = None

    @cached_property
    def losses(self) -> Losses | None:
        return infer_losses(self.frames["start_sample"])

    @cached_property
    def carriers_hz(self) -> np.ndarray:
        """The distinct known carriers, the one with most frames first."""
        known = self.frames["frequency_hz"]
        carriers, counts = np.unique(known[known > 0], return_counts=True)
        return carriers[np.argsort(-counts, kind="stable")]

    @cached_property
    def steady(self) -> np.ndarray:
        """Which frames the CFO statistics use. Retuning changes the offset, so one carrier's."""
        usable = self.frames.trusted & np.isfinite(self.frames["time_s"])
        if len(self.carriers_hz) > 1:
            usable &= self.frames["frequency_hz"] == self.carriers_hz[0]
        return usable


def run_from_log(path: Path) -> Run:
    return Run(path.name, collect_frames(read_log(path)))


def run_from_recording(
    recording: Recording, waveform: Waveform, progress: Callable[[int], object]
) -> Run:
    """Receive all of `recording`, telling `progress` each position reached."""
    replay = Replay(recording.info, recording.hardware, waveform)
    frames = collect_frames(_receive(recording, replay, progress))
    return Run(recording.info.name, frames, replay)


def _receive(
    recording: Recording, replay: Replay, progress: Callable[[int], object]
) -> Iterator[FrameResult]:
    from mimo_cfo.receiver.dsp.receiver import Detail, Receiver

    info = recording.info
    receiver = Receiver(replay.waveform, info.n_channels, info.sample_rate_hz)
    middle = (info.total_samples or 0) / 2
    wanted_from, next_sample = 0.0, None
    while True:
        block = recording.read()
        detail: Detail = "all" if recording.position >= wanted_from else "none"
        batch = receiver.process(block, detail=detail) if block else receiver.flush(detail=detail)
        yield from batch.results
        if whole := [frame for frame in batch.details if not frame.result.damaged]:
            replay.example = whole[0]
            wanted_from = middle if recording.position < middle else np.inf
        if block is None:
            break
        if next_sample is not None and block.after_gap:
            replay.gaps += 1
            replay.lost_samples += block.start_sample - next_sample
        next_sample = block.end_sample
        progress(recording.position)
    replay.invalid_samples = receiver.invalid_samples
