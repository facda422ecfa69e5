"""The results thread's work: from measurements to the log, the totals and whoever watches."""

import time
from collections import deque

from mimo_cfo.radio.source import Block, SourceInfo
from mimo_cfo.receiver.dsp.readout import Batch, Measured
from mimo_cfo.receiver.dsp.receiver import StreamReceiver
from mimo_cfo.receiver.pipeline.coverage import FirstPass
from mimo_cfo.receiver.pipeline.exports import Exports
from mimo_cfo.receiver.pipeline.health import LinkHealth
from mimo_cfo.receiver.pipeline.tally import Tally
from mimo_cfo.results.record import FrameDetail, FrameResult
from mimo_cfo.results.stability import Stability

_LOAD_AVERAGE_S = 0.5
_WATCHED_RESULTS = 100_000


class Publisher:
    """Any thread may read its attributes, which `Pipeline` explains."""

    def __init__(
        self,
        receiver: StreamReceiver,
        info: SourceInfo,
        exports: Exports,
        health: LinkHealth,
        max_frames: int | None,
        watched: bool,
    ) -> None:
        waveform = receiver.waveform
        self.tally, self.stability = Tally(waveform), Stability(waveform)
        self.results: deque[FrameResult] = deque(maxlen=_WATCHED_RESULTS if watched else 0)
        self.samples, self.load = 0, 0.0
        self.latest_block: Block | None = None
        self.latest_detail: FrameDetail | None = None
        self.done = False
        """The frame limit is reached, or an output has failed. What comes later is dropped."""
        # Capture runs ahead, so with a frame limit the recording is fed from here instead. It then
        # ends with the last frame logged, and replays to the same log. So is the copy of a
        # recording, in which the user may seek back.
        self.feeds_recording = max_frames is not None or info.kind == "recording"
        self._receiver, self._exports, self._health = receiver, exports, health
        self._sample_rate_hz, self._max_frames = info.sample_rate_hz, max_frames
        self._first_pass = FirstPass(waveform)
        self._processed_s = 0.0

    def take(self, measured: Measured, measuring_s: float) -> None:
        """Publish what a block completed. Measuring it took `measuring_s` of CPU time."""
        if self.done:
            return
        began_s, block = time.thread_time(), measured.block
        if block and block.after_seek:
            self._first_pass.jump()
            self.tally.losses.forget_position()
        try:
            batch = self._receiver.read_out(measured)
            self._publish(self._cut_at_limit(block, batch), batch)
            self._exports.raise_disk_error()
        except Exception:
            self.done = True
            raise
        if self.tally.frames == self._max_frames:
            self.done = True
            self._publish(None, Batch())  # The stream ends here for the outputs.
        if block:
            self.latest_block = block
            self._note_load(block, measuring_s + time.thread_time() - began_s)

    def _cut_at_limit(self, block: Block | None, batch: Batch) -> Block | None:
        """Drop the frames beyond the limit from `batch`, and return the block up to the last."""
        if self._max_frames is None:
            return block
        room, waveform = self._max_frames - self.tally.frames, self._receiver.waveform
        del batch.results[room:], batch.details[room:]
        if not block or len(batch.results) < room:
            return block
        # The margin keeps the last frame whole if a replay times it a little later.
        end = batch.results[-1].start_sample + waveform.frame_samples + waveform.fft_size * 3 // 4
        return block.until(end)

    def _publish(self, block: Block | None, batch: Batch) -> None:
        new_blocks = self._first_pass.new_samples(block) if block else None
        new = self._first_pass.new_frames(batch)
        for part in new_blocks or ():
            self.samples += part.samples.shape[1]
            if self.feeds_recording and self._exports.raw:
                self._exports.raw.put(part)
        self._exports.write(new_blocks, new)
        if len(new.results) < len(batch.results):
            self.tally.losses.forget_position()
        self.tally.add(new.results)
        self.stability.add(new.results)
        self._health.update(block, batch.results)
        self.results.extend(batch.results)
        if batch.details:
            self.latest_detail = batch.details[-1]

    def _note_load(self, block: Block, busy_s: float) -> None:
        if lasts_s := block.samples.shape[1] / self._sample_rate_hz:
            self._processed_s += lasts_s
            weight = lasts_s / _LOAD_AVERAGE_S + lasts_s / self._processed_s
            self.load += min(1.0, weight) * (busy_s / lasts_s - self.load)
