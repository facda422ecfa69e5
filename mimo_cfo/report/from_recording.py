"""Replay a recording through the receiver's pipeline, as `rx` does."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from mimo_cfo.radio.recordings.choice import RecordingChoice
from mimo_cfo.radio.recordings.recording import Recording
from mimo_cfo.radio.source import BLOCK_SAMPLES
from mimo_cfo.receiver.dsp.receiver import StreamReceiver
from mimo_cfo.receiver.dsp.warm_up import warm_up
from mimo_cfo.receiver.pipeline.inputs import Input
from mimo_cfo.receiver.pipeline.pipeline import Pipeline
from mimo_cfo.receiver.pipeline.readings import with_other_reading
from mimo_cfo.receiver.pipeline.summary import summarise
from mimo_cfo.report.run import Frames, Replay, Run
from mimo_cfo.results.record import FrameDetail, is_clean
from mimo_cfo.transmitter.waveform import Waveform

_POLL_S = 0.05
_PIECES = 16
"""Blocks behind the spectrum, spread evenly over the recording."""
_PERIODS_SEARCHED = 64
"""For a typical frame to show, from the recording's middle on."""


class Recorded(NamedTuple):
    """A recording as the user described it, and as that opened."""

    choice: RecordingChoice
    opened: Input


def run_from_recording(
    recorded: Recorded, progress: Callable[[float], None], compiling: Callable[[float], None]
) -> Run:
    """`progress` and `compiling` are told the share that is done of each."""
    choice, opened = recorded
    source, waveform, length = opened.source, opened.waveform, opened.source.info.total_samples
    warm_up(waveform, source.info.n_channels, on_progress=compiling)
    pieces, example, hardware = [], None, None
    if isinstance(source, Recording) and length:  # A pipe can be read only once.
        pieces, hardware = _pieces(source, length), source.hardware
        example = _typical_frame(source, waveform, length // 2)
        example = example or _typical_frame(source, waveform, 0)
        source.seek(0)

    frames, pipeline = Frames(waveform), Pipeline(source, waveform, watched=True)
    pipeline.request_detail()
    pipeline.start()
    try:
        finished = False
        while not finished:
            finished = pipeline.wait(_POLL_S)
            pipeline.capture.speed = 0  # The pipeline holds only so many results for its watcher.
            frames.add(pipeline.take_results())
            progress(pipeline.samples / length if length else 0.0)
            pipeline.capture.speed = None
    finally:
        pipeline.stop()
    if pipeline.error:
        raise pipeline.error
    if not pieces and pipeline.latest_block:
        pieces = [pipeline.latest_block.samples]
    summary = with_other_reading(summarise(pipeline), choice, waveform)
    replay = Replay(source.info, hardware, summary, example or pipeline.latest_detail, pieces)
    return Run(
        summary.source_name, frames, summary.run, [*source.info.notes, *opened.warnings], replay
    )


def _pieces(recording: Recording, length: int) -> list[np.ndarray]:
    pieces = []
    for position in range(0, length, max(BLOCK_SAMPLES, -(-length // _PIECES))):
        recording.seek(position)
        if block := recording.read():
            pieces.append(block.samples.copy())
    return pieces


def _typical_frame(recording: Recording, waveform: Waveform, position: int) -> FrameDetail | None:
    """The first frame soon after `position` that is neither damaged nor hit by interference."""
    receiver = StreamReceiver(waveform, recording.info.n_channels, recording.info.sample_rate_hz)
    recording.seek(position)
    while recording.position < position + _PERIODS_SEARCHED * waveform.frame_period:
        block = recording.read()
        batch = receiver.process(block, detail="all") if block else receiver.flush(detail="all")
        for frame in batch.details:
            if is_clean(frame.result):
                return frame
        if block is None:
            break
    return None
