"""Replay a recording through the receiver's pipeline, as `rx` does."""

from collections.abc import Callable
from typing import cast

import numpy as np

from mimo_cfo.radio.recordings.recording import Recording
from mimo_cfo.radio.source import BLOCK_SAMPLES
from mimo_cfo.receiver.dsp.receiver import Receiver
from mimo_cfo.receiver.dsp.warm_up import warm_up
from mimo_cfo.receiver.pipeline.inputs import Input
from mimo_cfo.receiver.pipeline.pipeline import Pipeline
from mimo_cfo.receiver.pipeline.summary import summarise
from mimo_cfo.report.run import Frames, Replay, Run
from mimo_cfo.results.record import FrameDetail
from mimo_cfo.transmitter.waveform import Waveform

_POLL_S = 0.05
_PIECES = 16
"""Blocks behind the spectrum, spread evenly over the recording."""
_PERIODS_SEARCHED = 64
"""For a typical frame to show, from the recording's middle on."""


def run_from_recording(
    opened: Input, progress: Callable[[float], object], compiling: Callable[[float], object]
) -> Run:
    """`progress` and `compiling` are told the share that is done of each."""
    recording, waveform = cast(Recording, opened.source), opened.waveform
    warm_up(waveform, recording.info.n_channels, on_progress=compiling)
    pieces, example = [], None
    if length := recording.info.total_samples:  # A pipe has none, and can be read only once.
        pieces = _pieces(recording, length)
        example = _typical_frame(recording, waveform, length // 2)
        example = example or _typical_frame(recording, waveform, 0)
        recording.seek(0)

    frames, pipeline = Frames(waveform), Pipeline(recording, waveform, watched=True)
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
    summary, example = summarise(pipeline), example or pipeline.latest_detail
    replay = Replay(recording.info, recording.hardware, summary, example, pieces)
    return Run(summary.source_name, frames, summary.run, opened.warnings, replay)


def _pieces(recording: Recording, length: int) -> list[np.ndarray]:
    pieces = []
    for position in range(0, length, max(BLOCK_SAMPLES, -(-length // _PIECES))):
        recording.seek(position)
        if block := recording.read():
            pieces.append(block.samples.copy())
    return pieces


def _typical_frame(recording: Recording, waveform: Waveform, position: int) -> FrameDetail | None:
    """The first frame soon after `position` that is neither damaged nor hit by interference."""
    receiver = Receiver(waveform, recording.info.n_channels, recording.info.sample_rate_hz)
    recording.seek(position)
    while recording.position < position + _PERIODS_SEARCHED * waveform.frame_period:
        block = recording.read()
        batch = receiver.process(block, detail="all") if block else receiver.flush(detail="all")
        for frame in batch.details:
            if not (frame.result.damaged or frame.result.interfered):
                return frame
        if block is None:
            break
    return None
