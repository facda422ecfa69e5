"""Keep the input levels and the diagnosis up to date, without holding up the DSP thread."""

import threading
import time
from collections import deque
from collections.abc import Callable, Sequence

import numpy as np

from mimo_cfo.radio.source import BLOCK_SAMPLES, Block, Source
from mimo_cfo.receiver.diagnosis.diagnoser import Diagnoser
from mimo_cfo.receiver.diagnosis.finding import Diagnosis, Finding
from mimo_cfo.receiver.diagnosis.no_lock import CLIPPED_SHARE, NO_SAMPLES, SEARCHING, diagnose
from mimo_cfo.receiver.dsp.receiver import Receiver
from mimo_cfo.receiver.pipeline.tally import Tally
from mimo_cfo.results.record import FrameResult

_METER_EVERY_S = 0.1
_REFRESH_EVERY_S = 0.3
_QUIET_S = 1.0
"""A radio that gives no block for this long has stalled."""
_WATCHED_SHARE = 0.1
"""The share of one core that the diagnosis may take while it follows a radio, or is on screen."""
_REPLAY_SHARE = 0.02
"""The same, while a recording is read flat out."""


class LinkHealth:
    """`meter` belongs to the thread that measures, and `update` to the one that reads results out.
    `finish` follows both. Any thread may use the rest.

    Frames are examined on a thread of their own, which rests while `behind()` is true.
    """

    def __init__(
        self, receiver: Receiver, source: Source, behind: Callable[[], bool], watched: bool = False
    ) -> None:
        self.level_dbfs: tuple[float, ...] = ()
        """Mean power per RX without DC; minus infinity for none."""
        self.peak_dbfs: tuple[float, ...] = ()
        self.clipping: tuple[bool, ...] = ()
        self._receiver, self._live, self._behind = receiver, source.live, behind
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

    @property
    def reason(self) -> Finding | None:
        now = self.lately
        return None if now.locked else next(iter(now.findings), SEARCHING)

    @property
    def caution(self) -> str | None:
        now = self.lately
        return now.findings[0].message if now.locked and now.findings else None

    def update(self, block: Block | None, results: Sequence[FrameResult]) -> None:
        """Take note of a block and the frames it completed. After a `flush`, the block is None."""
        self._updated_at = now = time.monotonic()
        idle = not (self._worker and self._worker.is_alive()) and not self._behind()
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
            while self._diagnoser.pending and not self._behind():
                began_s = time.thread_time()
                self._diagnoser.work()
                rest_s += (time.thread_time() - began_s) / self._share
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


_DIAGNOSE_EVERY_S = 0.5
_RECENT_BLOCKS = 2
_DAMAGED_SHARE = 0.5


class Health:
    """`update` and `finish` belong to the DSP thread; any thread may read the rest."""

    def __init__(self, receiver: Receiver, tally: Tally, sample_rate_hz: float, live: bool) -> None:
        self.level_dbfs: tuple[float, ...] = ()
        """Mean power per RX without DC; minus infinity for none."""
        self.peak_dbfs: tuple[float, ...] = ()
        self.clipping: tuple[bool, ...] = ()
        self.caution: str | None = None
        """What is wrong although frames are found."""
        self._receiver, self._tally, self._live = receiver, tally, live
        self._reason: Finding | None = SEARCHING
        self._telling_reason: Finding | None = None
        waveform = receiver.waveform
        # Lock survives three missed frames, or a fade of 20 ms if that is longer.
        self._patience = max(4 * waveform.frame_period, round(0.02 * sample_rate_hz))
        self._since_frame = 0
        self._recent: deque[np.ndarray] = deque(maxlen=_RECENT_BLOCKS)
        self._updated_at: float | None = None
        self._meter_due = self._diagnosis_due = 0.0
        self._samples = 0
        self._troubles = (0, 0, 0, 0)
        self._counted = (0, 0)

    @property
    def reason(self) -> Finding | None:
        """Why there is no lock; None while there is."""
        if self._live and self._updated_at and time.monotonic() > self._updated_at + _QUIET_S:
            return NO_SAMPLES
        return self._reason

    def update(self, block: Block, found: bool, losses: int) -> None:
        """Take note of a processed block. `losses` is any count that grows with lost samples."""
        self._updated_at = now = time.monotonic()
        self._recent.append(block.samples[:, -BLOCK_SAMPLES:])
        self._samples += block.samples.shape[1]
        self._since_frame = 0 if found else self._since_frame + block.samples.shape[1]
        if found:
            self._reason, self._diagnosis_due = None, 0.0
            self._troubles = self._trouble_counts(losses)
        elif now >= self._diagnosis_due and self._since_frame > (
            self._patience if self._reason is None else 3 * self._receiver.waveform.frame_period
        ):
            self._diagnose(losses)
            self._diagnosis_due = now + _DIAGNOSE_EVERY_S
        if now >= self._meter_due:
            self._meter_due = now + _METER_EVERY_S
            self._read_meters()

    def finish(self, losses: int) -> None:
        """At the stream's end: if it gave no frame, settle on the most telling reason seen."""
        self._updated_at = None
        self._read_meters()
        if not self._tally.frames and self._recent:
            self._troubles = (0, 0, 0, 0)
            self._diagnose(losses)
            self._reason = self._telling_reason or self._reason
        elif self._tally.frames and self._reason is SEARCHING:
            self._reason = None

    def _trouble_counts(self, losses: int) -> tuple[int, int, int, int]:
        return self._samples, losses, self._receiver.invalid_samples, self._receiver.training_only

    def _diagnose(self, losses: int) -> None:
        before, self._troubles = self._troubles, self._trouble_counts(losses)
        samples, gaps, invalid, training = (
            new - old for new, old in zip(self._troubles, before, strict=True)
        )
        # A gap now and then cannot be what keeps every frame away.
        self._reason = diagnose(
            self._receiver.waveform,
            np.hstack(self._recent),
            losing=gaps > max(2, samples / self._patience),
            invalid=invalid > samples / self._receiver.waveform.frame_period,
            training_only=training > 0,
        )
        if self._reason.cause != "no_signal":
            self._telling_reason = self._reason

    def _read_meters(self) -> None:
        levels, tally = self._receiver.take_levels(), self._tally
        if levels.samples:
            with np.errstate(divide="ignore"):
                self.level_dbfs = tuple((10 * np.log10(levels.energy / levels.samples)).tolist())
                self.peak_dbfs = tuple((20 * np.log10(levels.peak)).tolist())
            self.clipping = tuple((levels.clipped > CLIPPED_SHARE * 2 * levels.samples).tolist())
        frames, damaged = tally.frames - self._counted[0], tally.damaged - self._counted[1]
        self._counted = tally.frames, tally.damaged
        if frames and (last := tally.last):
            unheard = sorted(set(range(tally.waveform.n_tx)) - set(last.tx_heard))
            if any(self.clipping):
                self.caution = "The input is clipping: lower the gain, or add an attenuator."
            elif damaged > _DAMAGED_SHARE * frames:
                self.caution = (
                    "Frames arrive damaged: samples are lost silently, or the two ends differ in "
                    "--modulation, --payload or --payload-symbols."
                )
            elif last.cfo_ambiguous:
                self.caution = "The integer CFO is ambiguous: use full frames, or hear every TX."
            elif unheard:
                self.caution = f"TX {', '.join(map(str, unheard))} not heard: check its cable."
            else:
                self.caution = None
