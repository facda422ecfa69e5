"""Replay a recording for its report, as `rx` does."""

from collections.abc import Callable

import numpy as np

from mimo_cfo.instrument.browsing import frames_between
from mimo_cfo.instrument.connection import Connection
from mimo_cfo.instrument.run import Run
from mimo_cfo.radio.source import BLOCK_SAMPLES, Source
from mimo_cfo.receiver.dsp.warm_up import warm_up
from mimo_cfo.report.subject import Frames, Replay, Subject
from mimo_cfo.results.record import FrameDetail, is_clean

_POLL_S = 0.05
_PIECES = 16
"""Blocks behind the spectrum, spread evenly over the recording."""
_PERIODS_SEARCHED = 64
"""For a typical frame to show, from the recording's middle on."""


def run_from_recording(
    connection: Connection, progress: Callable[[float], None], compiling: Callable[[float], None]
) -> Subject:
    """`progress` and `compiling` are told the share that is done of each."""
    source, length = connection.source, connection.info.total_samples
    warm_up(connection.waveform, source.info.n_channels, on_progress=compiling)
    pieces, example = [], None
    if source.seekable and length:  # A pipe can be read only once.
        pieces = _pieces(source, length)
        example = _typical_frame(connection, length // 2) or _typical_frame(connection, 0)
        source.seek(0)

    frames = Frames(connection.waveform)
    with Run(connection, watched=True) as run:
        run.processor.detail = "first"
        run.processor.keep_in_step()
        run.start()
        finished = False
        while not finished:
            finished = run.wait(_POLL_S)
            run.reader.speed = 0  # A run holds only so many results for its watcher.
            frames.add(run.take_results())
            progress(run.publisher.samples / length if length else 0.0)
            run.reader.speed = None
        run.seek_other_reading()
    if run.error:
        raise run.error
    if not pieces and run.publisher.latest_block:
        pieces = [run.publisher.latest_block.samples]
    summary, example = run.summary(), example or next(iter(run.take_details()), None)
    replay = Replay(run.info, getattr(source, "hardware", None), summary, example, pieces)
    notes, (events, _) = [*run.info.notes, *run.warnings], run.watcher.journal.since()
    return Subject(summary.source_name, frames, summary.run, notes, replay, events)


def _pieces(recording: Source, length: int) -> list[np.ndarray]:
    pieces = []
    for position in range(0, length, max(BLOCK_SAMPLES, -(-length // _PIECES))):
        recording.seek(position)
        if (block := recording.read()) and block.samples.size:
            pieces.append(block.samples.copy())
    return pieces


def _typical_frame(connection: Connection, position: int) -> FrameDetail | None:
    """The first clean frame soon after `position`."""
    end = position + _PERIODS_SEARCHED * connection.waveform.frame_period
    frames = (frame for _, frame in frames_between(connection, position, end))
    return next((frame for frame in frames if is_clean(frame.result)), None)
