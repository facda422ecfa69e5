"""The capture thread's loop: read the source, count its gaps, feed the recorder and the ring."""

import threading
import time
from dataclasses import replace
from datetime import datetime, timedelta, timezone

from mimo_cfo.common.tuning import Tuning
from mimo_cfo.radio.recordings.recorder import Recorder
from mimo_cfo.radio.recordings.recording import Recording
from mimo_cfo.radio.source import BLOCK_SAMPLES, Block, Source, large_block_samples
from mimo_cfo.receiver.pipeline.coverage import Coverage
from mimo_cfo.receiver.pipeline.ring import BlockRing


class Reader:
    """Any thread may set `speed`, `loop` and `recorder`, and call `seek`."""

    def __init__(self, source: Source, ring: BlockRing, duration_s: float | None) -> None:
        self.speed: float | None = None
        """Seconds of samples per second for a source that can wait: 0 pauses, None is flat out."""
        self.recorder: Recorder | None = None
        self.loop = False
        """Whether a recording begins again at its end."""
        self.lost_samples = 0
        """Lost before they reached the program, where the source tells how many."""
        self.gaps = 0
        self.sought = False
        """Whether the user has moved about in the recording."""
        self.started_at = source.info.started_at
        """When the first sample was taken, once that is known."""
        self._source = source
        self._ring = ring
        rate_hz = source.info.sample_rate_hz
        self._remaining = None if duration_s is None else round(duration_s * rate_hz)
        self._next_sample: int | None = None
        self._tuning: Tuning | None = None
        self._delivered = Coverage()
        self._seeks: list[int] = []
        self._jumped = False

    def seek(self, position: int) -> None:
        """Move a recording to that sample of its file, also while it is paused."""
        self._seeks.append(position)

    def run(self, stopping: threading.Event) -> None:
        source, due = self._source, time.monotonic()
        large = large_block_samples(source.info.n_channels)
        source.start()
        while not stopping.is_set() and (self._remaining is None or self._remaining > 0):
            if self._seeks and isinstance(source, Recording):
                while self._seeks:
                    source.seek(self._seeks.pop(0))
                self._next_sample, self._jumped, self.sought = None, True, True
            elif self.speed is not None and not source.live:
                early_s = due - time.monotonic() if self.speed else 1.0
                if early_s > 0:
                    stopping.wait(min(early_s, 0.05))
                    continue
            if isinstance(source, Recording):
                source.block_samples = large if self.speed is None else BLOCK_SAMPLES
            block = source.read()
            if block is None:
                if not (self.loop and isinstance(source, Recording) and source.position):
                    return
                self.seek(0)
                continue
            if speed := self.speed:
                lasts_s = block.samples.shape[1] / source.info.sample_rate_hz / speed
                due = max(due, time.monotonic() - 0.1) + lasts_s
            if block.samples.shape[1]:
                self._deliver(block)

    def _deliver(self, block: Block) -> None:
        info, skipped, tuning = self._source.info, 0, block.tuning
        if self.started_at is None and info.kind != "recording":
            elapsed = timedelta(seconds=block.end_sample / info.sample_rate_hz)
            self.started_at = datetime.now(timezone.utc) - elapsed
        if self._jumped:
            block, self._jumped = replace(block, after_gap=True, after_seek=True), False
        if self._next_sample is not None:
            skipped = max(0, block.start_sample - self._next_sample)
            is_loss = (skipped or block.after_gap) and tuning == self._tuning
            if is_loss and block.start_sample not in self._delivered:
                self.gaps += 1
                self.lost_samples += skipped
        self._delivered.add(block.start_sample - skipped, block.end_sample)
        self._next_sample, self._tuning = block.end_sample, tuning
        if self._remaining is not None:
            block = block.until(block.start_sample + self._remaining - skipped)
            self._remaining -= skipped + block.samples.shape[1]
        if recorder := self.recorder:
            recorder.put(block)
        self._ring.put(block)
