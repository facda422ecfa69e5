"""Frames from a recording, a pipe, a radio or the simulated link, one at a time."""

import math
import warnings
import weakref
from collections.abc import Callable, Generator, Iterable, Iterator, Sequence
from contextlib import closing
from itertools import zip_longest
from os import PathLike

from mimo_cfo.api.arguments import (
    FilePath,
    Quantity,
    file_path,
    optional,
    positive,
    waveform_or_default,
    whole,
)
from mimo_cfo.api.receiving import BlockReceiver, FrameArrays
from mimo_cfo.common.units import parse_setting
from mimo_cfo.radio.recordings.choice import RecordingChoice
from mimo_cfo.radio.source import Source
from mimo_cfo.receiver.diagnosis.finding import Diagnosis
from mimo_cfo.receiver.pipeline.inputs import Input, open_input
from mimo_cfo.receiver.pipeline.pipeline import Pipeline
from mimo_cfo.receiver.pipeline.readings import other_reading
from mimo_cfo.results.record import FrameResult
from mimo_cfo.transmitter.waveform import Waveform

_POLL_S = 0.005
_Frames = Generator[tuple[FrameResult, FrameArrays | None], None, None]


class FrameStream(Iterator[FrameResult]):
    """An iterator over frames. Its source closes at its end, on `close`, or when it is dropped."""

    def __init__(self, source: Source, frames: _Frames, diagnosis: Callable[[], Diagnosis]) -> None:
        self.notes = source.info.notes
        """What was taken from a file's name or data."""
        self.arrays: FrameArrays | None = None
        """Those of the frame last returned, if `read_frames` was asked for them."""
        self._frames, self._diagnosis = frames, diagnosis
        self._close = weakref.finalize(self, _close, frames, source)

    def __next__(self) -> FrameResult:
        result, self.arrays = next(self._frames)
        return result

    def diagnosis(self) -> Diagnosis:
        """The findings and error budget of the stream so far. With no frame, why there is none."""
        return self._diagnosis()

    def close(self) -> None:
        self._close()


def read_frames(
    paths: FilePath | Sequence[FilePath],
    waveform: Waveform | None = None,
    *,
    sample_rate_hz: Quantity | None = None,
    frequency_hz: Quantity | None = None,
    n_rx: int | None = None,
    sample_format: str | None = None,
    variable: str | None = None,
    planar: bool = False,
    full_scale: Quantity | None = None,
    arrays: bool = False,
) -> FrameStream:
    """Iterate over the frames of a recording, or of one file per channel, in constant memory.

    The keywords are those of `mimo-cfo rx --input` (docs/recordings.md). With no `waveform`, the
    recording's own is used, or else the default. The files are opened and checked at once.
    """
    several = isinstance(paths, Iterable) and not isinstance(paths, str | bytes | PathLike)
    choice = RecordingChoice(
        tuple(map(file_path, paths if several else [paths])),  # type: ignore[arg-type]
        sample_rate_hz=optional(positive, "sample_rate_hz", sample_rate_hz),
        frequency_hz=optional(parse_setting, "frequency_hz", frequency_hz),
        n_rx=optional(whole, "n_rx", n_rx),
        sample_format=None if sample_format is None else str(sample_format),
        variable=None if variable is None else str(variable),
        planar=planar,
        full_scale=optional(positive, "full_scale", full_scale),
    )
    return _stream(open_input(choice, _settings(waveform)), arrays=arrays, files=choice)


def receive_frames(
    profile: FilePath | None = None,
    waveform: Waveform | None = None,
    *,
    device: str | None = None,
    sample_rate_hz: Quantity | None = None,
    frequency_hz: Quantity | None = None,
    rx_gain_db: Quantity | None = None,
    n_rx: int | None = None,
    duration_s: Quantity | None = None,
) -> FrameStream:
    """Iterate over the frames from a radio or, with no `profile` or `device`, the simulated link.

    It ends after `duration_s` of samples, or when the iterator is closed or dropped, which closes
    the radio. A radio does not wait for the caller: beyond 100,000 frames the oldest are lost.
    """
    from mimo_cfo.hw_profiles.loader import resolve_profile

    limit_s = optional(parse_setting, "duration_s", None if duration_s == math.inf else duration_s)
    chosen = resolve_profile(
        None if profile is None else str(profile),
        device,
        sample_rate_hz=optional(positive, "sample_rate_hz", sample_rate_hz),
        frequency_hz=optional(positive, "frequency_hz", frequency_hz),
        rx_gain_db=optional(parse_setting, "rx_gain_db", rx_gain_db),
        n_rx=optional(whole, "n_rx", n_rx),
    )
    return _stream(open_input(chosen, _settings(waveform)), limit_s)


def _settings(waveform: Waveform | None) -> dict[str, object]:
    return {} if waveform is None else waveform_or_default(waveform).to_dict()


def _stream(
    opened: Input,
    duration_s: float | None = None,
    *,
    arrays: bool = False,
    files: RecordingChoice | None = None,
) -> FrameStream:
    source, info = opened.source, opened.source.info
    try:
        for warning in opened.warnings:
            warnings.warn(warning, stacklevel=3)
        if source.live:
            pipeline = Pipeline(source, opened.waveform, duration_s=duration_s, watched=True)
            return FrameStream(source, _live_frames(pipeline), lambda: pipeline.health.overall)
        receiver = BlockReceiver(opened.waveform, info.n_channels, info.sample_rate_hz, arrays)
    except BaseException:
        source.close()
        raise
    end = math.inf if duration_s is None else round(duration_s * info.sample_rate_hz)

    def diagnosis() -> Diagnosis:
        found = receiver.diagnosis()
        reading = other_reading(files, opened.waveform) if files and found.findings else None
        return Diagnosis((reading.finding,), locked=found.locked) if reading else found

    return FrameStream(source, _pulled_frames(source, receiver, end), diagnosis)


def _live_frames(pipeline: Pipeline) -> _Frames:
    pipeline.start()
    try:
        finished = False
        while not finished:
            finished = pipeline.wait(_POLL_S)
            yield from ((result, None) for result in pipeline.take_results())
    finally:
        pipeline.stop()
    if pipeline.error:
        raise pipeline.error


def _pulled_frames(source: Source, receiver: BlockReceiver, end_sample: float) -> _Frames:
    """A source that can wait is read in the caller's thread, only as far as the caller asks."""
    with closing(source):
        while True:
            block = source.read()
            block = block.until(end_sample) if block and block.start_sample < end_sample else None
            results, arrays = receiver.take(block)
            yield from zip_longest(results, arrays)
            if block is None:
                return


def _close(frames: _Frames, source: Source) -> None:
    with closing(source):
        frames.close()
