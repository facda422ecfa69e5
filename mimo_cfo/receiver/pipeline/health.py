"""Keep the lock state, its reason and the input levels up to date from the DSP thread."""

import time
from collections import deque

import numpy as np

from mimo_cfo.radio.source import BLOCK_SAMPLES, Block
from mimo_cfo.receiver.diagnosis.no_lock import (
    CLIPPED_SHARE,
    NO_SAMPLES,
    SEARCHING,
    Reason,
    diagnose,
)
from mimo_cfo.receiver.dsp.receiver import Receiver
from mimo_cfo.receiver.pipeline.tally import Tally

_METER_EVERY_S = 0.1
_DIAGNOSE_EVERY_S = 0.5
_QUIET_S = 1.0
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
        self._reason: Reason | None = SEARCHING
        self._telling_reason: Reason | None = None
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
    def reason(self) -> Reason | None:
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
