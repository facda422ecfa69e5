"""Read a run's source: pace it, count its gaps, and hand its blocks to a recorder and the DSP."""

import math
import threading
import time
from collections import deque
from collections.abc import Iterable, Iterator
from dataclasses import replace
from datetime import datetime, timedelta, timezone

from mimo_cfo.common.errors import RadioLostError
from mimo_cfo.common.tuning import Tuning
from mimo_cfo.radio.recordings.recorder import Recorder
from mimo_cfo.radio.source import BLOCK_SAMPLES, Block, Source, large_block_samples
from mimo_cfo.receiver.pipeline.coverage import Coverage
from mimo_cfo.receiver.pipeline.ring import BlockRing

_STUCK_S = 3.0  # A source names its own faults sooner. This is for a read that never returns.
_READ_WAIT_S = 0.4  # longer than a source's `read` may take
_QUIET_S = 1.0  # A radio that gives no samples for this long has stalled.
# A radio's clock is placed by the block that came soonest among the last 5 to 10 s of samples. That
# is more than a driver's queue holds, and yet losses that nobody counted are soon forgotten.
_CLOCK_SPAN_S = 5.0


class Reader:
    """Outlasts its sources: one that is connected later carries on the same count of samples.

    Any thread may set `speed`, `loop` and `recorder`, and call `seek`.
    """

    def __init__(self, source: Source, duration_s: float | None = None) -> None:
        self.speed: float | None = None
        """Seconds of samples per second for a source that can wait: 0 pauses, None is flat out."""
        self.loop = False
        """Whether a recording begins again at its end."""
        self.small_blocks = False
        """Whether a recording that is read flat out still comes in blocks like a radio's."""
        self.recorder: Recorder | None = None
        self.gaps = 0
        self.lost_samples = 0
        """Lost before they reached the program, where the source tells how many."""
        self.dropped_samples = 0
        """Samples that arrived, but were dropped because the DSP was behind."""
        self.started_at = source.info.started_at
        """When the first sample was taken, once that is known."""
        self._rate_hz = source.info.sample_rate_hz
        self._remaining = math.inf if duration_s is None else round(duration_s * self._rate_hz)
        self.next_sample = 0
        """The one after the last that was read."""
        self._unread: deque[Block] = deque()
        self._tuning: Tuning | None = None
        self._delivered, self._delivered_at = Coverage(), math.inf
        self._seeks: list[int] = []
        self._offset = 0
        self._clock_zeros_s, self._span_left_s = (math.inf, math.inf), 0.0
        """When a radio took sample 0 at the latest, judged from the last span and from this one."""
        self.connect(source)

    def connect(self, source: Source) -> None:
        """Read this source from now on. The last one has been stopped."""
        self.source, self.ring = source, BlockRing(source.info, live=source.live)
        self._jumped = self._delivered_at < math.inf
        self._stopping = threading.Event()
        self._blocks = self._read(source, self._stopping)
        self._thread: threading.Thread | None = None
        self._connected_at = time.monotonic()

    @property
    def started(self) -> bool:
        return self._thread is not None

    @property
    def stalled(self) -> bool:
        """Whether a radio has stopped giving samples."""
        quiet_s = time.monotonic() - max(self._delivered_at, self._connected_at)
        return self.source.live and quiet_s > _QUIET_S and not self._stopping.is_set()

    def now_sample(self) -> int:
        """The sample being taken at present. A radio's earlier ones may still be in its driver."""
        taken = (time.monotonic() - min(self._clock_zeros_s)) * self._rate_hz
        return round(max(self.next_sample, taken))

    def now_s(self) -> float:
        """The present on the run's time axis, which goes on while a radio is away."""
        away_s = max(0.0, time.monotonic() - self._delivered_at) if self.source.live else 0.0
        return self.next_sample / self._rate_hz + away_s

    def utc_of(self, time_s: float) -> datetime:
        """When that sample was taken. Of a recording with no date, when it was read.

        A radio's time is taken from the computer's clock, since its own may be a second out a day.
        """
        now = datetime.now(timezone.utc)
        if self.source.live:
            return now - timedelta(seconds=self.now_s() - time_s)
        if self.started_at is None:
            return now
        return self.started_at.astimezone(timezone.utc) + timedelta(seconds=time_s)

    def spend(self, away_s: float) -> bool:
        """Count time with no radio towards the duration, and return whether any is left."""
        self._remaining -= round(away_s * self._rate_hz)
        return self._remaining > 0

    def seek(self, position: int) -> None:
        """Move a recording to that sample of its file, also while it is paused."""
        self._seeks.append(position)

    def start(self) -> None:
        """Read ahead on a thread of its own, as a radio needs. Safe to call twice."""
        if self._thread is None:
            needs = self._blocks, self.ring, self.source
            self._thread = threading.Thread(
                target=self._fill, args=needs, name="reader", daemon=True
            )
            self._thread.start()

    def get(self) -> Block | None:
        """The next block, or None at the end. Raises what ended the source early."""
        if self._unread:
            return self._unread.popleft()
        return self.ring.get(self._gives_up) if self._thread else next(self._blocks, None)

    def unread(self, blocks: Iterable[Block]) -> None:
        """Have `get` return these next."""
        self._unread = deque([*blocks, *self._unread])

    def stop(self) -> None:
        """End the stream after the blocks that have been read."""
        self._stopping.set()

    def join(self) -> None:
        """After `stop`, wait until the source may be closed. A radio's driver may never return."""
        self.ring.close()
        if self._thread:
            self._thread.join(_READ_WAIT_S if self.source.live else None)

    def _gives_up(self, waited_s: float) -> bool:
        if self._stopping.is_set():
            return waited_s > _READ_WAIT_S
        if fault := self.source.fault:
            raise fault
        if self.source.live and waited_s > _STUCK_S:
            raise RadioLostError(
                f"The radio has sent nothing for {_STUCK_S:g} s and its driver does not answer. "
                "Check its cable and power."
            )
        return False

    def _fill(self, blocks: Iterator[Block], ring: BlockRing, source: Source) -> None:
        try:
            for block in blocks:
                self.dropped_samples += ring.put(block)
        except Exception as error:
            ring.close(error)
        ring.close()
        source.finish()

    def _read(self, source: Source, stopping: threading.Event) -> Iterator[Block]:
        due, large = time.monotonic(), large_block_samples(source.info.n_channels)
        source.start()
        while not stopping.is_set() and self._remaining > 0:
            if self._seeks:
                while self._seeks:
                    source.seek(self._seeks.pop(0))
                self._jumped = True
            elif self.speed is not None and not source.live:
                early_s = due - time.monotonic() if self.speed else 1.0
                if early_s > 0:
                    stopping.wait(min(early_s, 0.05))
                    continue
            is_small = self.small_blocks or self.speed is not None
            source.block_samples = BLOCK_SAMPLES if is_small else large
            block = source.read()
            if block is None:
                if not (self.loop and source.position):
                    return
                self.seek(0)
                continue
            if speed := self.speed:
                lasts_s = block.samples.shape[1] / self._rate_hz / speed
                due = max(due, time.monotonic() - 0.1) + lasts_s
            if block.samples.shape[1] and source is self.source:
                block = self._counted(self._placed(block))
                if recorder := self.recorder:
                    recorder.put(block)
                yield block

    def _placed(self, block: Block) -> Block:
        """The block on the run's count of samples, which goes on while a radio is away."""
        now_s, live = time.monotonic(), self.source.live
        if self._jumped:
            if live:
                away = round((now_s - self._delivered_at) * self._rate_hz)
                self._offset = self.next_sample + away - block.start_sample
                self.gaps += 1
            block = replace(block, after_gap=True, after_seek=True)
            self._jumped = False
        if self._offset:
            block = replace(block, start_sample=block.start_sample + self._offset)
        if live:
            last_s, this_s = self._clock_zeros_s
            if self._span_left_s <= 0:
                last_s, this_s, self._span_left_s = this_s, math.inf, _CLOCK_SPAN_S
            self._span_left_s -= block.samples.shape[1] / self._rate_hz
            self._clock_zeros_s = last_s, min(this_s, now_s - block.end_sample / self._rate_hz)
        if self.started_at is None and self.source.info.kind != "recording":
            elapsed = timedelta(seconds=block.end_sample / self._rate_hz)
            self.started_at = datetime.now(timezone.utc) - elapsed
        self._delivered_at = now_s
        return block

    def _counted(self, block: Block) -> Block:
        """Count the gap before the block, and return the part that is within the duration."""
        skipped = 0
        if self._tuning is not None and not block.after_seek:
            skipped = max(0, block.start_sample - self.next_sample)
            is_loss = (skipped or block.after_gap) and block.tuning == self._tuning
            if is_loss and block.start_sample not in self._delivered:
                self.gaps += 1
                self.lost_samples += skipped
        self._delivered.add(block.start_sample - skipped, block.end_sample)
        self.next_sample, self._tuning = block.end_sample, block.tuning
        block = block.until(block.start_sample + self._remaining - skipped)
        self._remaining -= skipped + block.samples.shape[1]
        return block
