"""Keep the input levels and the diagnosis up to date, without holding up the DSP thread."""

import math
import threading
import time
from collections.abc import Sequence
from typing import Protocol

from mimo_cfo.common.blas import one_blas_thread
from mimo_cfo.common.system import busy_time_s
from mimo_cfo.radio.source import Block, SourceInfo
from mimo_cfo.receiver.diagnosis.diagnoser import Diagnoser
from mimo_cfo.receiver.dsp.receiver import StreamReceiver
from mimo_cfo.receiver.pipeline.input_levels import InputLevels
from mimo_cfo.results.record import FrameResult

_METER_EVERY_S = 0.1
_REFRESH_EVERY_S = 0.3
_STEP_PERIODS = 32  # An examination costs as much as a hundred frames, so slow ones get fewer.
_UNSEEN_S = 1.0
"""A replay that is over sooner shows no status line, so it is examined only at its end."""
_WATCHED_SHARE = 0.1
"""The share of one core that the diagnosis may take while it follows a radio, or is on screen."""
_REPLAY_SHARE = 0.01
"""The same, while a recording is read flat out."""
_BUSY_SHARE = 0.03
"""The same, while a radio keeps the DSP busy."""


class Pace(Protocol):
    """How the DSP keeps up, as `Processor` tells it."""

    @property
    def busy(self) -> bool: ...

    @property
    def behind(self) -> bool: ...


class LinkHealth:
    """`meter` belongs to the thread that measures, and `update` to the one that reads results out.
    `conclude` needs both at rest. Any thread may read the attributes.

    Frames are examined on a thread of their own, which rests while the DSP is behind.
    """

    def __init__(
        self, receiver: StreamReceiver, info: SourceInfo, pace: Pace, watched: bool
    ) -> None:
        self.latest_levels = self.levels = InputLevels()
        """Of the last tenth of a second, and since the gains last changed."""
        self.diagnoser = Diagnoser(receiver, info.sample_rate_hz)
        self.in_background = False
        """Whether frames are examined as they come. If not, all waits for `conclude`."""
        self.in_step = False
        """Whether a source that can wait does so for each examination. Those then come at the same
        samples in every replay, however fast the computer is."""
        self._receiver, self._pace = receiver, pace
        period = receiver.waveform.frame_period
        self._step_samples = max(_REFRESH_EVERY_S * info.sample_rate_hz, _STEP_PERIODS * period)
        self._stepped_at = -math.inf
        followed = watched or info.kind == "radio"
        self._share = _WATCHED_SHARE if followed else _REPLAY_SHARE
        self._worker: threading.Thread | None = None
        self._error: Exception | None = None
        self._meter_due = -math.inf
        self._refresh_due = 0.0 if followed else time.monotonic() + _UNSEEN_S

    def update(self, block: Block | None, results: Sequence[FrameResult]) -> None:
        """Take note of a block and the frames it completed. After a `flush`, the block is None."""
        if self.in_step:
            self._update_in_step(block, results)
            return
        working = self._worker and self._worker.is_alive()
        idle = self.in_background and not working and not self._pace.behind
        if idle and time.monotonic() >= self._refresh_due and not self.diagnoser.pending:
            self.diagnoser.refresh()
        self.diagnoser.feed(block, results)
        if idle and self.diagnoser.pending:
            self._worker = threading.Thread(target=self._work, name="diagnosis", daemon=True)
            self._worker.start()

    def meter(self) -> None:
        """Read the input levels, if it is time."""
        if (now := time.monotonic()) >= self._meter_due:
            self._meter_due = now + _METER_EVERY_S
            self._read_meters()

    def conclude(self, diagnose: bool = True) -> None:
        """Judge the stream so far as a whole. Raises what the examination raised."""
        self._read_meters()
        if self._worker:
            self._worker.join()
        if error := self._error:
            self._error = None
            raise error
        if diagnose:
            with one_blas_thread():
                self.diagnoser.conclude()

    def _update_in_step(self, block: Block | None, results: Sequence[FrameResult]) -> None:
        if block and abs(block.end_sample - self._stepped_at) >= self._step_samples:
            self._stepped_at = block.end_sample
            self.diagnoser.refresh()
        self.diagnoser.feed(block, results)
        while self.diagnoser.pending:
            with one_blas_thread():
                self.diagnoser.work()

    def _work(self) -> None:
        """The thread ends when nothing waits, so a run that is abandoned leaves none behind."""
        rest_s = 0.0
        try:
            while self.diagnoser.pending and not self._pace.behind:
                began_s = busy_time_s()
                self.diagnoser.work()
                share = _BUSY_SHARE if self._pace.busy else self._share
                rest_s += (busy_time_s() - began_s) / share
                self._refresh_due = time.monotonic() + max(_REFRESH_EVERY_S, rest_s)
        except Exception as error:  # A fault here must not cost the run its samples.
            self._error = self._error or error

    def _read_meters(self) -> None:
        if (sums := self._receiver.take_levels()).samples:
            self.latest_levels, self.levels = InputLevels(sums), self.levels.plus(sums)
