"""The search for frames as one object, which keeps its place in the stream between blocks."""

from typing import NamedTuple

import numpy as np

from mimo_cfo.receiver.dsp.buffer import Feed, make_buffer, restart
from mimo_cfo.receiver.dsp.levels import Levels
from mimo_cfo.receiver.dsp.plan import FrameArrays, Plan
from mimo_cfo.receiver.dsp.search import find_frames
from mimo_cfo.transmitter.waveform import Waveform


class OtherSender(NamedTuple):
    """A second transmitter of our frames, which the results do not follow."""

    cfo_hz: float
    level_db: float
    """Its power over that of the sender followed."""
    frames: int
    """How many of its frames were measured."""
    last_sample: int
    """Where the latest of them began."""


class FrameFinder:
    """Holds the state that `find_frames` works on, and reads it out."""

    def __init__(self, waveform: Waveform, n_rx: int, plan: Plan) -> None:
        self._waveform, self._plan = waveform, plan
        self._buffer = make_buffer(waveform, n_rx)
        self._state = self._buffer.states[0]

    @property
    def samples(self) -> np.ndarray:
        """`(n_rx, n)`: the samples that a measurement's `window` points into."""
        return self._buffer.samples

    @property
    def training_only(self) -> int:
        return int(self._state["training_only"])

    @property
    def invalid_samples(self) -> int:
        return int(self._state["invalid_samples"])

    def other_sender(self, sample_rate_hz: float) -> OtherSender | None:
        return None

    def take_levels(self, count: int) -> Levels:
        """The levels of the `count` samples fed since the last call."""
        levels = Levels(count, *self._buffer.levels.T.copy())
        self._buffer.levels[:] = 0
        return levels

    def begin(self, start_sample: int) -> None:
        """Start a stretch of the stream that has no gap inside."""
        restart(self._buffer, start_sample)

    def end(self, end_sample: int) -> np.ndarray:
        """End the stretch. Returns the silence to feed, which pushes its last frames out."""
        self._state["end_real"] = end_sample
        count = 2 * self._waveform.frame_samples + 2 * self._buffer.margin
        return np.broadcast_to(np.complex64(0), (len(self.samples), count))

    def find(
        self,
        arrays: FrameArrays,
        feed: Feed,
        taken: int,
        with_payload: bool,
        measurements: np.ndarray,
    ) -> tuple[int, int]:
        """See `find_frames`."""
        return find_frames(
            self._plan, arrays, self._buffer, feed, taken, with_payload, measurements
        )
