"""The search for frames as one object, which keeps its place in the stream between blocks."""

import math
from typing import NamedTuple

import numpy as np

from mimo_cfo.receiver.dsp.buffer import Feed, make_buffer, restart
from mimo_cfo.receiver.dsp.detect.plan import detect_plan
from mimo_cfo.receiver.dsp.detect.schedule import SCHEDULE, start_afresh
from mimo_cfo.receiver.dsp.detect.senders import forget_timing, make_senders
from mimo_cfo.receiver.dsp.detect.skew import Lags
from mimo_cfo.receiver.dsp.levels import Levels
from mimo_cfo.receiver.dsp.plan import FrameBuffers, Plan, make_frame_arrays
from mimo_cfo.receiver.dsp.search import Job, Search, find_frames
from mimo_cfo.transmitter.waveform import Waveform

_FRAMES_TO_REPORT = 2  # one frame could be the followed sender's own, after lost samples


class OtherSender(NamedTuple):
    """A second transmitter of our frames, which the results do not follow."""

    cfo_hz: float
    level_db: float
    """Its power over that of the sender followed."""
    frames: int
    """How many of its frames were measured."""
    last_sample: int
    """Where the latest of them began."""
    same_cfo: bool
    """It has the followed one's CFO, so it may be the same radio, very late on one channel."""


class FrameFinder:
    """Holds the state that `find_frames` works on, and reads it out."""

    def __init__(self, waveform: Waveform, n_rx: int, plan: Plan) -> None:
        self._waveform, self._plan = waveform, plan
        self._buffer = make_buffer(waveform, n_rx)
        self._state = self._buffer.states[0]
        self._spare = make_frame_arrays(waveform, n_rx, plan)
        self._search = Search(
            detect_plan(waveform, n_rx),
            self._buffer,
            np.zeros(1, SCHEDULE),
            make_senders(waveform.frame_period, waveform.prefix),
            Lags(np.zeros(n_rx, np.int64), np.zeros(waveform.n_tx, np.int64)),
        )

    @property
    def samples(self) -> np.ndarray:
        """`(n_rx, n)` as received. A measurement's `window` points into them."""
        return self._buffer.samples

    @property
    def lined_up(self) -> np.ndarray:
        """The same as the frame measured last was read: with late RX channels moved forward."""
        return self._buffer.lined_up if self._search.lags.rx.any() else self._buffer.samples

    @property
    def lags(self) -> Lags:
        """Samples by which each channel was late in the frame measured last.

        A lag that the prefix absorbs counts as 0.
        """
        return Lags(self._search.lags.rx.copy(), self._search.lags.tx.copy())

    @property
    def training_only(self) -> int:
        return int(self._state["training_only"])

    @property
    def invalid_samples(self) -> int:
        return int(self._state["invalid_samples"])

    def other_sender(self, sample_rate_hz: float) -> OtherSender | None:
        pair = self._search.senders.pairs[0]
        if pair["other_frames"] < _FRAMES_TO_REPORT:
            return None
        return OtherSender(
            float(pair["other_cfo"]) * sample_rate_hz / self._waveform.fft_size,
            10 * math.log10(pair["other_level"]),
            int(pair["other_frames"]),
            int(pair["other_start"]),
            bool(pair["same_cfo"]),
        )

    def take_levels(self, count: int) -> Levels:
        """The levels of the `count` samples fed since the last call."""
        sums = self._buffer.levels.copy()
        self._buffer.levels[:] = 0
        return Levels(count, energy=sums["energy"], peak=sums["peak"], clipped=sums["clipped"])

    def begin(self, start_sample: int) -> None:
        """Start a stretch of the stream that has no gap inside."""
        restart(self._buffer, start_sample)
        start_afresh(self._search.schedules[0], self._search.plan)
        forget_timing(self._search.senders)

    def end(self, end_sample: int) -> np.ndarray:
        """End the stretch. Returns the silence to feed, which pushes its last frames out."""
        self._state["end_real"] = end_sample
        count = 2 * self._waveform.frame_samples + 2 * self._buffer.margin
        return np.broadcast_to(np.complex64(0), (len(self.samples), count))

    def find(
        self,
        arrays: FrameBuffers,
        feed: Feed,
        taken: int,
        with_payload: bool,
        measurements: np.ndarray,
    ) -> tuple[int, int]:
        """See `find_frames`."""
        job = Job(self._plan, arrays, self._spare, with_payload)
        return find_frames(self._search, job, feed, taken, measurements)
