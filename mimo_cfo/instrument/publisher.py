"""Where results go: into the totals, the events, the files, and a queue for whoever watches."""

import math
from collections import deque

from mimo_cfo.instrument.calibration import Calibrator
from mimo_cfo.instrument.outputs import Outputs
from mimo_cfo.instrument.own_estimator import LiveEstimator
from mimo_cfo.instrument.watch.watcher import LinkWatcher
from mimo_cfo.radio.source import Block
from mimo_cfo.receiver.dsp.readout import Batch
from mimo_cfo.receiver.pipeline.coverage import FirstPass
from mimo_cfo.results.channel_figures import ChannelSurvey
from mimo_cfo.results.record import FrameDetail, FrameResult
from mimo_cfo.results.totals import Totals
from mimo_cfo.transmitter.waveform import Waveform

_KEPT_RESULTS = 100_000
_KEPT_DETAIL_BYTES = 500_000_000


class Publisher:
    """Any thread may read its attributes.

    Where a recording is played again after a seek, the watcher sees its frames again, but the
    totals and the files do not.
    """

    def __init__(
        self,
        waveform: Waveform,
        watcher: LinkWatcher,
        *,
        max_frames: int | None = None,
        keeps: bool,
        live: bool,
    ) -> None:
        """With `keeps`, results wait in `results` and `details` until they are taken."""
        self.totals, self.watcher = Totals(waveform), watcher
        self.survey = ChannelSurvey(waveform)
        self.calibrator: Calibrator | None = None
        self.outputs: Outputs | None = None
        self.estimator: LiveEstimator | None = None
        """The user's own, which sees each frame before anything else does."""
        self.results: deque[FrameResult] = deque(maxlen=_KEPT_RESULTS if keeps else 0)
        self.details: deque[FrameDetail] = deque()
        self.most_detail_bytes = _KEPT_DETAIL_BYTES if live else math.inf
        """Beyond this the oldest details are dropped, but never the latest."""
        self.samples = 0
        """Processed so far, per channel, each counted once."""
        self.latest_block: Block | None = None
        self.done = False
        """The frame limit is reached."""
        self._waveform, self._max_frames, self._live = waveform, max_frames, live
        self._first_pass = FirstPass(waveform)

    def take(self, block: Block | None, batch: Batch) -> Block | None:
        if block and block.after_seek:
            self._first_pass.jump()
            if not self._live:  # Frames that were sent while a radio was away are missed.
                self._forget_position()
        self.latest_block = block or self.latest_block
        block = self._cut_at_limit(block, batch)
        if self.calibrator:
            self.calibrator.apply(batch)
        self.survey.add(batch.results, batch.channels)
        if self.estimator:
            self.estimator.annotate(batch)
        self._publish(block, batch)
        if self.totals.frames == self._max_frames:
            self.done = True
            self._publish(None, Batch())  # The stream ends here for the outputs.
        return block

    def _cut_at_limit(self, block: Block | None, batch: Batch) -> Block | None:
        """Drop the frames beyond the limit from `batch`, and return the block up to the last."""
        if self._max_frames is None:
            return block
        room, waveform = self._max_frames - self.totals.frames, self._waveform
        del batch.results[room:], batch.details[room:]
        if not block or len(batch.results) < room:
            return block
        # The margin keeps the last frame whole if a replay times it a little later.
        end = batch.results[-1].start_sample + waveform.frame_samples + waveform.fft_size * 3 // 4
        return block.until(end)

    def _publish(self, block: Block | None, batch: Batch) -> None:
        new_blocks = self._first_pass.new_samples(block) if block else None
        new = self._first_pass.new_frames(batch)
        self.samples += sum(part.samples.shape[1] for part in new_blocks or ())
        if len(new.results) < len(batch.results):
            self._forget_position()
        self.totals.add(new.results)
        self.watcher.take(new_blocks, new.results, self.totals.spacing.period_samples)
        for detail in batch.details:  # before the results, so that a watcher finds each one's
            self.details.append(detail)
            if len(self.details) > max(1, self.most_detail_bytes / _size_bytes(detail)):
                self.details.popleft()
        self.results.extend(batch.results)
        if self.outputs:
            self.outputs.write(new_blocks, new, self.watcher.now_s)

    def _forget_position(self) -> None:
        self.totals.forget_position()
        self.watcher.forget_position()


def _size_bytes(detail: FrameDetail) -> int:
    around = detail.surroundings
    arrays = [around.frame, *around.neighbours.values()] if around else [detail.corrected] * 3
    return sum(array.nbytes for array in (detail.samples, detail.channel, *arrays))
