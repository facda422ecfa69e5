"""The streaming receiver: blocks of any size in, frame results out."""

import math
from collections import deque
from collections.abc import Iterator
from typing import Literal

import numpy as np

from mimo_cfo.common.errors import InputError
from mimo_cfo.common.tuning import Tuning
from mimo_cfo.radio.source import Block
from mimo_cfo.receiver.dsp.buffer import make_feed
from mimo_cfo.receiver.dsp.detail import frame_detail
from mimo_cfo.receiver.dsp.estimate.forecast import forget
from mimo_cfo.receiver.dsp.finder import FrameFinder, OtherSender
from mimo_cfo.receiver.dsp.levels import Levels
from mimo_cfo.receiver.dsp.plan import (
    FRAMES_PER_CALL,
    MEASUREMENT,
    FrameBuffers,
    make_frame_arrays,
    make_plan,
)
from mimo_cfo.receiver.dsp.readout import Batch, Measured, RawFrames, Readout
from mimo_cfo.results.channel_figures import surveyed_among
from mimo_cfo.transmitter.waveform import Waveform

Detail = Literal["none", "first", "all"]
"""Which of a call's frames come with their arrays."""
Channels = Literal["none", "surveyed", "all"]
"""Which frames come with their channel: those that a `ChannelSurvey` takes cost next to nothing."""
_TUNINGS_KEPT = 16  # a frame is reported within two periods, in which no radio retunes this often


class StreamReceiver:
    """Finds and measures frames. Results do not depend on how the stream is cut into blocks.

    No frame is ever built from both sides of a gap. One thread at a time may use an instance,
    except that a second may `read_out` while the first goes on to `measure` later blocks.
    """

    def __init__(
        self, waveform: Waveform, n_rx: int, sample_rate_hz: float, *, channels: Channels = "none"
    ) -> None:
        """Even all `channels` cost far less than the frames' details."""
        waveform.check_receivable(n_rx)
        if not 0 < sample_rate_hz < math.inf:
            raise InputError(f"The sample rate must be a positive number, not {sample_rate_hz}.")
        self.waveform = waveform
        self._n_rx = n_rx
        self._sample_rate_hz = float(sample_rate_hz)
        self._tunings: deque[tuple[int, Tuning]] = deque(maxlen=_TUNINGS_KEPT)  # from which sample
        self._plan = make_plan(waveform)
        arrays = make_frame_arrays(waveform, n_rx, self._plan)
        rows = 1 if channels == "none" else FRAMES_PER_CALL
        kept = np.zeros((rows, *arrays.channel.shape), np.complex64)
        self._arrays = arrays._replace(kept_channels=kept)
        self._lean_arrays = arrays._replace(points=arrays.points[:1])
        self._channel_arrays = self._lean_arrays._replace(kept_channels=kept)
        self._channels, self._n_frames = channels, 0
        self._finder = FrameFinder(waveform, n_rx, self._plan)
        self._records = np.zeros(FRAMES_PER_CALL, MEASUREMENT)
        self._readout = Readout(waveform, self._plan, n_rx, self._sample_rate_hz)
        self._next_sample: int | None = None  # None between stretches of the stream
        self._metered = 0

    @property
    def training_only(self) -> int:
        """Training symbols so far that our reference symbol did not follow."""
        return self._finder.training_only

    @property
    def invalid_samples(self) -> int:
        """Sample instants so far that held NaN, infinity or an absurd value."""
        return self._finder.invalid_samples

    @property
    def other_sender(self) -> OtherSender | None:
        """A second transmitter of our frames, if one was found. The results follow the stronger."""
        return self._finder.other_sender(self._sample_rate_hz)

    def take_levels(self) -> Levels:
        """The input levels since the last call."""
        levels, self._metered = self._finder.take_levels(self._metered), 0
        return levels

    def process(self, block: Block, *, detail: Detail = "none", demodulate: bool = True) -> Batch:
        """Take the next block. Without `demodulate`, frames are measured on two symbols only."""
        return self.read_out(self.measure(block, detail, demodulate))

    def flush(self, *, detail: Detail = "none") -> Batch:
        """End the current stretch of samples, and return the whole frames still in it."""
        return self.read_out(self.measure(None, detail))

    def measure(self, block: Block | None, detail: Detail, demodulate: bool = True) -> Measured:
        """The first half of `process`, or with no block of `flush`. It runs outside the GIL."""
        if block and (block.samples.ndim != 2 or len(block.samples) != self._n_rx):
            raise InputError(
                f"Expected samples shaped ({self._n_rx} channels, samples), "
                f"not {block.samples.shape}."
            )
        measured = Measured(block=block)
        is_gap = not block or block.after_gap or block.start_sample != self._next_sample
        if is_gap and self._next_sample is not None:
            silence, self._next_sample = self._finder.end(self._next_sample), None
            measured.before_gap = self._search(silence, detail, True)
        if block and block.samples.shape[1]:
            self._note_block(block)
            detail = "none" if detail == "first" and measured.has_detail else detail
            measured.frames = self._search(block.samples, detail, demodulate)
        return measured

    def read_out(self, measured: Measured) -> Batch:
        """The second half, which is mostly Python. Call it in the order of the first."""
        return self._readout.batch(measured)

    def _note_block(self, block: Block) -> None:
        if self._next_sample is None:
            self._finder.begin(block.start_sample)
            self._tunings.clear()
            forget(self._arrays.forecast)
        self._next_sample = block.end_sample
        tuning = block.tuning
        if not self._tunings or tuning != self._tunings[-1][1]:
            self._tunings.append((block.start_sample, tuning))
        self._metered += block.samples.shape[1]

    def _search(self, samples: np.ndarray, detail: Detail, demodulate: bool) -> list[RawFrames]:
        feed, taken, found = make_feed(samples), 0, list[RawFrames]()
        while True:
            detailed = detail == "all" or (detail == "first" and not found)
            keeps = self._channels == "all" or self._surveyed(FRAMES_PER_CALL)
            lean = self._channel_arrays if keeps else self._lean_arrays
            arrays = self._arrays if detailed else lean
            records = self._records[: 1 if detailed else None]
            count, taken = self._finder.find(arrays, feed, taken, bool(demodulate), records)
            found += self._copy_out(records[:count], arrays, detailed or self._channels == "all")
            if count < records.size:
                return found
            if detailed:
                more = frame_detail(records[0], self.waveform, self._plan, arrays, self._finder)
                found[-1] = found[-1]._replace(detail=more)

    def _surveyed(self, count: int) -> list[int]:
        """Those of the next so many frames whose channels the survey wants."""
        return surveyed_among(self._n_frames, count) if self._channels == "surveyed" else []

    def _copy_out(
        self, records: np.ndarray, arrays: FrameBuffers, every_channel: bool
    ) -> Iterator[RawFrames]:
        """Group `MEASUREMENT` records by the tuning in force where each frame began."""
        tunings = self._tunings
        while records.size:
            while len(tunings) > 1 and records[0]["start"] >= tunings[1][0]:
                tunings.popleft()
            count = np.count_nonzero(records["start"] < tunings[1][0]) if len(tunings) > 1 else None
            group = records[:count].view(np.uint8).copy().view(MEASUREMENT)  # faster as bytes
            phase_rows, rows = arrays.carrier.phase_rows[group["phase_row"]], group["row"]
            wanted = slice(None) if every_channel else self._surveyed(group.size)
            estimates = arrays.kept_channels[rows[wanted]] if wanted else None
            yield RawFrames(
                group, phase_rows, arrays.training[rows], estimates, tunings[0][1], None, wanted
            )
            self._n_frames += group.size
            records = records[group.size :]
