"""The streaming receiver: blocks of any size in, frame results out."""

import math
from collections import deque
from dataclasses import dataclass, field
from typing import Literal

import numpy as np

from mimo_cfo.errors import InputError
from mimo_cfo.radio.source import Block
from mimo_cfo.receiver.dsp.buffer import make_feed
from mimo_cfo.receiver.dsp.estimate.carrier_runs import PhaseFollower
from mimo_cfo.receiver.dsp.estimate.error_history import add_phase_noise, make_error_history
from mimo_cfo.receiver.dsp.estimate.forecast import forget
from mimo_cfo.receiver.dsp.finder import FrameFinder, OtherSender
from mimo_cfo.receiver.dsp.levels import Levels
from mimo_cfo.receiver.dsp.plan import FRAMES_PER_CALL, MEASUREMENT, make_frame_arrays, make_plan
from mimo_cfo.receiver.dsp.readout import Tuning, frame_detail, frame_results
from mimo_cfo.results.record import FrameDetail, FrameResult
from mimo_cfo.transmitter.waveform import Waveform

Detail = Literal["none", "first", "all"]
"""Which of a call's frames come with their arrays."""
_TUNINGS_KEPT = 16  # a frame is reported within two periods, in which no radio retunes this often


@dataclass
class Batch:
    """The frames that one call completed, in order."""

    results: list[FrameResult] = field(default_factory=list)
    details: list[FrameDetail] = field(default_factory=list)


class Receiver:
    """Finds and measures frames. Results do not depend on how the stream is cut into blocks.

    No frame is ever built from both sides of a gap. One thread at a time may use an instance.
    """

    def __init__(self, waveform: Waveform, n_rx: int, sample_rate_hz: float) -> None:
        waveform.check_receivable(n_rx)
        if not 0 < sample_rate_hz < math.inf:
            raise InputError(f"The sample rate must be a positive number, not {sample_rate_hz}.")
        self.waveform = waveform
        self._n_rx = n_rx
        self._sample_rate_hz = float(sample_rate_hz)
        self._tunings: deque[tuple[int, Tuning]] = deque(maxlen=_TUNINGS_KEPT)  # from which sample
        self._plan = make_plan(waveform)
        self._arrays = make_frame_arrays(waveform, n_rx, self._plan)
        self._lean_arrays = self._arrays._replace(points=self._arrays.points[:1])
        self._finder = FrameFinder(waveform, n_rx, self._plan)
        self._measurements = np.zeros(FRAMES_PER_CALL, MEASUREMENT)
        self._errors = make_error_history(waveform.n_symbols)
        self._phase = PhaseFollower(waveform, self._arrays.carrier, float(sample_rate_hz))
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
        samples = block.samples
        if samples.ndim != 2 or len(samples) != self._n_rx:
            raise InputError(
                f"Expected samples shaped ({self._n_rx} channels, samples), not {samples.shape}."
            )
        is_gap = block.after_gap or block.start_sample != self._next_sample
        batch = self.flush(detail=detail) if is_gap else Batch()
        self._phase.note_block(block)
        if samples.shape[1]:
            if self._next_sample is None:
                self._finder.begin(block.start_sample)
                self._tunings.clear()
                forget(self._arrays.forecast)
            self._next_sample = block.end_sample
            tuning = Tuning(self._sample_rate_hz, block.frequency_hz, block.correction_ppm)
            if not self._tunings or tuning != self._tunings[-1][1]:
                self._tunings.append((block.start_sample, tuning))
            self._metered += samples.shape[1]
            self._search(samples, batch, detail, demodulate)
        return batch

    def flush(self, *, detail: Detail = "none") -> Batch:
        """End the current stretch of samples, and return the whole frames still in it."""
        batch = Batch()
        if self._next_sample is not None:
            silence, self._next_sample = self._finder.end(self._next_sample), None
            self._search(silence, batch, detail, True)
        return batch

    def _read_out(self, found: np.ndarray) -> list[FrameResult]:
        """Results for `MEASUREMENT` records, each with the tuning in force where it began."""
        tunings, results = self._tunings, []
        while len(tunings) > 1:
            before = int(np.count_nonzero(found["start"] < tunings[1][0]))
            if before == found.size:
                break
            if before:
                results += frame_results(found[:before], self.waveform, self._n_rx, tunings[0][1])
            found = found[before:]
            tunings.popleft()
        return results + frame_results(found, self.waveform, self._n_rx, tunings[0][1])

    def _search(self, samples: np.ndarray, batch: Batch, detail: Detail, demodulate: bool) -> None:
        waveform, plan, feed, taken = self.waveform, self._plan, make_feed(samples), 0
        while True:
            detailed = detail == "all" or (detail == "first" and not batch.details)
            arrays = self._arrays if detailed else self._lean_arrays
            measurements = self._measurements[: 1 if detailed else None]
            count, taken = self._finder.find(arrays, feed, taken, bool(demodulate), measurements)
            if count:
                found = measurements[:count]
                add_phase_noise(self._errors, found)
                batch.results += self._read_out(found)
                self._phase.annotate(batch.results[-count:], found)
            if count < measurements.size:
                return
            if detailed:
                frame = (batch.results[-1], measurements[0], waveform)
                batch.details.append(frame_detail(*frame, plan, arrays, self._finder))
