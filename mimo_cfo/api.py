"""The public Python interface (docs/python.md). Import its names from `mimo_cfo`."""

import math
from collections.abc import Iterator, Sequence
from contextlib import closing
from os import PathLike
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from mimo_cfo.errors import InputError
from mimo_cfo.radio.source import Block
from mimo_cfo.receiver.dsp.estimate.correct import remove_cfo
from mimo_cfo.receiver.dsp.receiver import Receiver
from mimo_cfo.receiver.pipeline.inputs import Input, RecordingChoice, open_input
from mimo_cfo.receiver.pipeline.pipeline import Pipeline
from mimo_cfo.results.record import FrameResult
from mimo_cfo.transmitter.stream import frame_stream
from mimo_cfo.transmitter.waveform import Waveform

FilePath = str | PathLike[str]
_POLL_S = 0.005


def make_frame(waveform: Waveform | None = None) -> np.ndarray:
    """One period as it goes to the radio, silence included: `(n_tx, frame_period)` complex64."""
    return np.hstack(list(frame_stream(waveform or Waveform(), 1)))


def estimate_cfo(
    samples: ArrayLike,
    sample_rate_hz: float,
    waveform: Waveform | None = None,
    *,
    frequency_hz: float | None = None,
) -> list[FrameResult]:
    """Find and measure every whole frame in `(channel, sample)` or `(sample,)` complex samples."""
    channels = np.atleast_2d(_complex_samples(samples))
    receiver = Receiver(waveform or Waveform(), len(channels), sample_rate_hz)
    found = receiver.process(Block(channels, 0, frequency_hz=frequency_hz)).results
    return found + receiver.flush().results


def correct_cfo(samples: ArrayLike, cfo_hz: float, sample_rate_hz: float) -> np.ndarray:
    """The samples times exp(-j 2 pi f t), with t = 0 at the first: complex64, the same shape."""
    if not (math.isfinite(cfo_hz) and 0 < sample_rate_hz < math.inf):
        raise InputError(
            f"The CFO must be finite and the rate positive, not {cfo_hz} and {sample_rate_hz}."
        )
    return remove_cfo(_complex_samples(samples), cfo_hz / sample_rate_hz)


def read_frames(
    paths: FilePath | Sequence[FilePath],
    waveform: Waveform | None = None,
    *,
    sample_rate_hz: float | None = None,
    frequency_hz: float | None = None,
    n_rx: int | None = None,
    sample_format: str | None = None,
) -> Iterator[FrameResult]:
    """Iterate over the frames of a recording, or of one file per channel, in constant memory.

    The keywords are those of `mimo-cfo rx --input`. With no `waveform`, the recording's own is
    used, or else the default.
    """
    files = [paths] if isinstance(paths, str | PathLike) else paths
    choice = RecordingChoice(
        tuple(map(Path, files)), sample_rate_hz, frequency_hz, n_rx, sample_format
    )
    opened = open_input(choice, waveform.to_dict() if waveform else {})
    with closing(opened.source):
        yield from _pull_frames(opened)


def receive_frames(
    profile: FilePath | None = None,
    waveform: Waveform | None = None,
    *,
    device: str | None = None,
    sample_rate_hz: float | None = None,
    frequency_hz: float | None = None,
    rx_gain_db: float | None = None,
    n_rx: int | None = None,
    duration_s: float | None = None,
) -> Iterator[FrameResult]:
    """Iterate over the frames from a radio or, with no `profile` or `device`, the simulated link.

    It ends after `duration_s` of samples, or when the iterator is closed or dropped, which closes
    the radio. A radio does not wait for the caller: beyond 100,000 frames the oldest are lost.
    """
    from mimo_cfo.hw_profiles.loader import resolve_profile

    chosen = resolve_profile(
        None if profile is None else str(profile),
        device,
        sample_rate_hz=sample_rate_hz,
        frequency_hz=frequency_hz,
        rx_gain_db=rx_gain_db,
        n_rx=n_rx,
    )
    opened = open_input(chosen, waveform.to_dict() if waveform else {})
    with closing(opened.source):
        if not opened.source.live:
            yield from _pull_frames(opened, duration_s)
            return
        pipeline = Pipeline(opened.source, opened.waveform, duration_s=duration_s, watched=True)
        pipeline.start()
        try:
            while not pipeline.wait(_POLL_S):
                yield from pipeline.take_results()
            yield from pipeline.take_results()
        finally:
            pipeline.stop()
        if pipeline.error:
            raise pipeline.error


def _pull_frames(opened: Input, duration_s: float | None = None) -> Iterator[FrameResult]:
    """A source that can wait is read in the caller's thread, only as far as the caller asks."""
    info = opened.source.info
    receiver = Receiver(opened.waveform, info.n_channels, info.sample_rate_hz)
    end = math.inf if duration_s is None else round(duration_s * info.sample_rate_hz)
    while (block := opened.source.read()) and block.start_sample < end:
        yield from receiver.process(block.until(end)).results
    yield from receiver.flush().results


def _complex_samples(samples: ArrayLike) -> np.ndarray:
    array = np.asarray(samples)
    if not np.iscomplexobj(array):
        raise InputError(f"Samples must be complex (I + jQ), not {array.dtype}.")
    if array.ndim not in (1, 2):
        raise InputError(f"Samples must be (channel, sample) or (sample,), not {array.shape}.")
    if array.ndim == 2 and len(array) > array.shape[1] > 0:
        raise InputError(f"Samples must be (channel, sample), so transpose this {array.shape}.")
    return array
