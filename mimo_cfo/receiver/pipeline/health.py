"""Keep the input levels and the diagnosis up to date, without holding up the DSP thread."""

import threading
import time
from collections.abc import Sequence
from typing import Protocol

import numpy as np

from mimo_cfo.radio.source import Block, Source
from mimo_cfo.receiver.diagnosis.diagnoser import Diagnoser
from mimo_cfo.receiver.diagnosis.evidence import CLIPPED_SHARE
from mimo_cfo.receiver.diagnosis.finding import Diagnosis
from mimo_cfo.receiver.diagnosis.no_lock import NO_SAMPLES
from mimo_cfo.receiver.dsp.receiver import StreamReceiver
from mimo_cfo.results.record import FrameResult

_METER_EVERY_S = 0.1
_REFRESH_EVERY_S = 0.3
_QUIET_S = 1.0
"""A radio that gives no block for this long has stalled."""
_WATCHED_SHARE = 0.1
"""The share of one core that the diagnosis may take while it follows a radio, or is on screen."""
_REPLAY_SHARE = 0.01
"""The same, while a recording is read flat out."""
_BUSY_SHARE = 0.03
"""The same, while a radio keeps the DSP busy."""


class Pace(Protocol):
    """How the DSP keeps up, as `Pipeline` tells it."""

    @property
    def busy(self) -> bool: ...

    @property
    def behind(self) -> bool: ...


class LinkHealth:
    """`meter` belongs to the thread that measures, and `update` to the one that reads results out.
    `finish` follows both. Any thread may use the rest.

    Frames are examined on a thread of their own, which rests while the DSP is behind.
    """

    def __init__(
        self, receiver: StreamReceiver, source: Source, pace: Pace, watched: bool = False
    ) -> None:
        self.level_dbfs: tuple[float, ...] = ()
        """Mean power per RX without DC; minus infinity for none."""
        self.peak_dbfs: tuple[float, ...] = ()
        self.clipping: tuple[bool, ...] = ()
        self._receiver, self._live, self._pace = receiver, source.live, pace
        self._diagnoser = Diagnoser(receiver, source.info.sample_rate_hz)
        self._share = _WATCHED_SHARE if watched or source.live else _REPLAY_SHARE
        self._worker: threading.Thread | None = None
        self._error: Exception | None = None
        self._updated_at: float | None = None
        self._meter_due = 0.0
        # A replay that is over before anyone could read a status line is examined only at its end.
        self._refresh_due = 0.0 if watched or source.live else time.monotonic() + _QUIET_S

    @property
    def stalled(self) -> bool:
        """Whether a running radio has stopped giving samples."""
        updated_at = self._updated_at  # read once, since `finish` clears it
        return self._live and updated_at is not None and time.monotonic() > updated_at + _QUIET_S

    @property
    def lately(self) -> Diagnosis:
        """The link as it is now, for a live view."""
        return Diagnosis((NO_SAMPLES,)) if self.stalled else self._diagnoser.lately()

    @property
    def overall(self) -> Diagnosis:
        """The whole run, for a summary. It is complete once `finish` has returned."""
        return self._diagnoser.overall()

    def update(self, block: Block | None, results: Sequence[FrameResult]) -> None:
        """Take note of a block and the frames it completed. After a `flush`, the block is None."""
        self._updated_at = now = time.monotonic()
        idle = not (self._worker and self._worker.is_alive()) and not self._pace.behind
        if idle and now >= self._refresh_due and not self._diagnoser.pending:
            self._diagnoser.refresh()
        self._diagnoser.feed(block, results)
        if idle and self._diagnoser.pending:
            self._worker = threading.Thread(target=self._work, name="diagnosis", daemon=True)
            self._worker.start()

    def meter(self) -> None:
        """Read the input levels, if it is time."""
        if (now := time.monotonic()) >= self._meter_due:
            self._meter_due = now + _METER_EVERY_S
            self._read_meters()

    def finish(self) -> None:
        """At the stream's end: examine what still waits. Raises what the examination raised."""
        self._updated_at = None
        self._read_meters()
        if self._worker:
            self._worker.join()
        if self._error:
            raise self._error
        self._diagnoser.conclude()

    def _work(self) -> None:
        """The thread ends when nothing waits, so a run that is abandoned leaves none behind."""
        rest_s = 0.0
        try:
            while self._diagnoser.pending and not self._pace.behind:
                began_s = time.thread_time()
                self._diagnoser.work()
                share = _BUSY_SHARE if self._pace.busy else self._share
                rest_s += (time.thread_time() - began_s) / share
                self._refresh_due = time.monotonic() + max(_REFRESH_EVERY_S, rest_s)
        except Exception as error:  # A fault here must not cost the run its samples.
            self._error = self._error or error

    def _read_meters(self) -> None:
        levels = self._receiver.take_levels()
        if levels.samples:
            with np.errstate(divide="ignore"):
                self.level_dbfs = tuple((10 * np.log10(levels.energy / levels.samples)).tolist())
                self.peak_dbfs = tuple((20 * np.log10(levels.peak)).tolist())
            self.clipping = tuple((levels.clipped > CLIPPED_SHARE * 2 * levels.samples).tolist())
