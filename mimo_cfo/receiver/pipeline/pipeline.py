"""source -> capture thread -> ring -> DSP thread -> results thread -> log, totals, watcher."""

import threading
import time
from collections import deque
from collections.abc import Callable
from concurrent.futures import CancelledError
from contextlib import nullcontext, suppress
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Literal

from mimo_cfo.errors import MimoCfoError, RadioLostError
from mimo_cfo.radio.recordings.recorder import Recorder
from mimo_cfo.radio.source import BLOCK_SAMPLES, Block, Source
from mimo_cfo.receiver.dsp.readout import Batch, Measured
from mimo_cfo.receiver.dsp.receiver import Detail, Receiver
from mimo_cfo.receiver.dsp.warm_up import warm_up
from mimo_cfo.receiver.pipeline.capture import Capture
from mimo_cfo.receiver.pipeline.collection import short_collections
from mimo_cfo.receiver.pipeline.coverage import FirstPass
from mimo_cfo.receiver.pipeline.exports import Exports, OutputPaths, open_recorder
from mimo_cfo.receiver.pipeline.health import LinkHealth
from mimo_cfo.receiver.pipeline.relay import relay
from mimo_cfo.receiver.pipeline.ring import BlockRing, largest_capacity
from mimo_cfo.receiver.pipeline.tally import Tally
from mimo_cfo.results.record import FrameDetail, FrameResult
from mimo_cfo.results.run_info import RunInfo
from mimo_cfo.results.stability import Stability
from mimo_cfo.transmitter.waveform import Waveform

State = Literal["preparing", "compiling", "running", "finished"]

_RING_S = 1.0
_BUSY_LOAD = 0.7  # of a core: a thread that shares it for a moment then makes the DSP fall behind
# A live receiver that falls this far behind gives up first redraws, then payloads; when the ring
# is full, whole blocks.
_SHED_REDRAWS_S = 0.03
_SHED_PAYLOAD_S = 0.06
# Blocks that may wait for the results thread. A radio's are short, and this rides out a slow write.
_WAITING, _WAITING_LIVE = 2, 64
_READER_WAIT_S = 0.4  # longer than a source's `read` may take
_COMPILER_WAIT_S = 0.2
_START_POLL_S = 0.02
_LOAD_AVERAGE_S = 0.5
_WATCHED_RESULTS = 100_000


class Pipeline:
    """Runs one source to its end, a limit or `stop`, then closes it and the output files.

    Any thread may read the attributes and call the methods. With `watched`, results wait in
    `take_results`. The caller has checked `outputs`, which are opened at once. Where a recording
    is played again after a seek, the watcher sees its frames again, but nothing else does.
    """

    def __init__(
        self,
        source: Source,
        waveform: Waveform,
        outputs: OutputPaths | None = None,
        *,
        max_frames: int | None = None,
        duration_s: float | None = None,
        watched: bool = False,
    ) -> None:
        info, outputs = source.info, outputs or OutputPaths()
        self.source, self.waveform, self.outputs = source, waveform, outputs
        self.state: State = "preparing"
        self.compile_progress: float | None = None
        """The share of the compiling that is done; None while none has been needed."""
        self.error: Exception | None = None
        """What ended the run early. Anything but a `MimoCfoError` is a bug."""
        self.samples = 0
        """Processed so far, per channel, each counted once."""
        self.load = 0.0
        """The receiver's CPU time over the samples' own duration, lately. 1 is a whole core."""
        self.latest_block: Block | None = None
        self.latest_detail: FrameDetail | None = None
        """The frame that followed the last `request_detail`."""
        self._receiver = Receiver(
            waveform, info.n_channels, info.sample_rate_hz, channels=outputs.channels is not None
        )
        self.tally, self.stability = Tally(waveform), Stability(waveform)
        self.health = LinkHealth(self._receiver, source, self, watched)
        capacity = min(largest_capacity(info.n_channels), round(_RING_S * info.sample_rate_hz))
        self._ring = BlockRing(capacity if source.live else 3 * BLOCK_SAMPLES, live=source.live)
        self.capture = Capture(source, self._ring, duration_s)
        self._max_frames = max_frames
        self._results: deque[FrameResult] = deque(maxlen=_WATCHED_RESULTS if watched else 0)
        self._detail_wanted, self._publishing, self._processed_s = False, True, 0.0
        self._stopping, self._finished = threading.Event(), threading.Event()
        self._thread = threading.Thread(target=self._run, name="dsp", daemon=True)
        self._first_pass = FirstPass(waveform)
        self._state_lock = threading.Lock()
        self._closing = False
        self._exports = Exports(outputs, source, waveform, lambda: self.run_info)
        self._recorders = list(self._exports.recorders)
        # Capture runs ahead of the DSP, so with a frame limit the recording is fed with the
        # results instead. It then ends with the last frame logged, and replays to the same log.
        # So is the copy of a recording, in which the user may seek back.
        self._records_with_results = max_frames is not None or info.kind == "recording"
        if not self._records_with_results:
            self.capture.recorder = self._exports.raw

    @property
    def run_info(self) -> RunInfo:
        info = replace(self.source.info, started_at=self.capture.started_at)
        return RunInfo.of(info, self.waveform)

    @property
    def log_path(self) -> Path | None:
        """The log that is being written, if any."""
        return self._exports.log_path

    @property
    def dropped_samples(self) -> int:
        """Samples that arrived but were dropped because the DSP was behind."""
        return self._ring.dropped_samples

    @property
    def invalid_samples(self) -> int:
        return self._receiver.invalid_samples

    @property
    def unrecorded_samples(self) -> int:
        """Samples missing from recordings because the disk was behind."""
        return sum(recorder.dropped_samples for recorder in self._recorders)

    @property
    def busy(self) -> bool:
        """Whether a radio leaves so little time that redraws and the diagnosis should slow down."""
        return self.source.live and self.load > _BUSY_LOAD

    @property
    def behind(self) -> bool:
        """Whether the DSP needs the time that a redraw would take."""
        return self._is_behind(_SHED_REDRAWS_S)

    def start(self) -> None:
        self._thread.start()

    def wait(self, timeout_s: float | None = None) -> bool:
        """Wait for the run to finish, and return whether it has."""
        return self._finished.wait(timeout_s)

    def await_start(self, stopping: threading.Event, compiling: Callable[[float], None]) -> None:
        """Wait until the kernels are ready or `stopping` is set, passing on `compile_progress`."""
        while self.state in ("preparing", "compiling") and not stopping.wait(_START_POLL_S):
            if self.compile_progress is not None:
                compiling(self.compile_progress)

    def stop(self) -> None:
        """End the run and wait for it. A compiler is left to end after its present kernel."""
        with self._state_lock:  # From here on the DSP thread will not begin to run.
            self._stopping.set()
            never_ran = self.state in ("preparing", "compiling")
        if not never_ran:
            self._ring.close()
        elif not self.wait(_COMPILER_WAIT_S):
            self._close()
        self.wait()

    def take_results(self) -> list[FrameResult]:
        """The frames since the last call, for one watcher."""
        return [self._results.popleft() for _ in range(len(self._results))]

    def request_detail(self) -> None:
        self._detail_wanted = True

    def start_log(self, path: Path) -> None:
        """Log from the next frame on, in place of any other log. The caller has checked `path`."""
        self._exports.change_log(path)

    def stop_log(self) -> None:
        self._exports.change_log(None)

    def start_recording(self, path: Path) -> Recorder:
        """Record from the next block on. The caller has checked `path`."""
        self.stop_recording()
        recorder = open_recorder(path, self.source, self.waveform)
        self._recorders.append(recorder)
        self.capture.recorder = recorder
        return recorder

    def stop_recording(self) -> None:
        recorder, self.capture.recorder = self.capture.recorder, None
        if recorder:
            recorder.close()

    def _is_behind(self, limit_s: float) -> bool:
        ring = self._ring
        share = limit_s / (2 * _SHED_PAYLOAD_S)  # of a ring that holds little time
        limit = min(limit_s * self.source.info.sample_rate_hz, share * ring.capacity_samples)
        return self.source.live and ring.backlog_samples > limit

    def _guarded(self, step: Callable[[], object]) -> None:
        try:
            step()
        except BrokenPipeError:  # The program that reads the log has had enough.
            self._stopping.set()
        except Exception as error:
            self.error = self.error or error
            self._stopping.set()

    def _run(self) -> None:
        self._guarded(self._prepare)
        if self._enter("running"):
            reader = threading.Thread(target=self._capture, name="capture", daemon=True)
            with short_collections() if self.source.live else nullcontext():
                reader.start()
                self._guarded(self._process)
            self._stopping.set()
            self._ring.close()
            reader.join(_READER_WAIT_S if self.source.live else None)
        self._close()

    def _enter(self, state: State) -> bool:
        """Move on to that state, unless the run has been stopped."""
        with self._state_lock:
            if not self._stopping.is_set():
                self.state = state
            return self.state == state

    def _prepare(self) -> None:
        def advance(share: float) -> None:
            self.compile_progress = share
            if not self._enter("compiling") or self._stopping.is_set():
                raise CancelledError

        with suppress(CancelledError):
            warm_up(self.waveform, self.source.info.n_channels, on_progress=advance)

    def _capture(self) -> None:
        self._guarded(lambda: self.capture.run(self._stopping))
        self._ring.close()
        self._guarded(self.source.finish)

    def _process(self) -> None:
        """Measure on this thread, and leave the Python that follows to another."""
        with relay("results", _WAITING_LIVE if self.source.live else _WAITING) as hand_over:

            def measure(block: Block | None) -> None:
                began_s, demodulate = time.thread_time(), not self._is_behind(_SHED_PAYLOAD_S)
                detail: Detail = "first" if self._detail_wanted else "none"
                measured = self._receiver.measure(block, detail, demodulate)
                self._detail_wanted &= not measured.has_detail
                self.health.meter()
                job = partial(self._read_out, measured, time.thread_time() - began_s)
                hand_over(partial(self._guarded, job))

            while self._publishing and (block := self._next_block()):
                if block.after_seek:
                    measure(None)
                measure(block)
            measure(None)
        self.health.finish()

    def _read_out(self, measured: Measured, measuring_s: float) -> None:
        if not self._publishing:
            return
        began_s, block = time.thread_time(), measured.block
        if block and block.after_seek:
            self._first_pass.jump()
            self.tally.losses.forget_position()
        try:
            self._publish(block, self._receiver.read_out(measured))
            self._raise_disk_error()
        except Exception:
            self._publishing = False
            raise
        if self.tally.frames == self._max_frames:
            self._publishing = False
            self._publish(None, Batch())  # The stream ends here for the outputs.
        if block:
            self.latest_block = block
            self._note_load(block, measuring_s + time.thread_time() - began_s)

    def _note_load(self, block: Block, busy_s: float) -> None:
        if lasts_s := block.samples.shape[1] / self.source.info.sample_rate_hz:
            self._processed_s += lasts_s
            weight = lasts_s / _LOAD_AVERAGE_S + lasts_s / self._processed_s
            self.load += min(1.0, weight) * (busy_s / lasts_s - self.load)

    def _next_block(self) -> Block | None:
        try:
            return self._ring.get()
        except RadioLostError as error:  # The frames still in the receiver are worth having.
            self.error = self.error or error
            return None

    def _publish(self, block: Block | None, batch: Batch) -> None:
        if self._max_frames is not None:
            room = self._max_frames - self.tally.frames
            del batch.results[room:], batch.details[room:]
            if block and room and len(batch.results) == room:
                end = batch.results[-1].start_sample + self.waveform.frame_samples
                block = block.until(end + self.waveform.fft_size * 3 // 4)
        new_blocks = self._first_pass.new_samples(block) if block else None
        new = self._first_pass.new_frames(batch)
        for part in new_blocks or ():
            self.samples += part.samples.shape[1]
            if self._records_with_results and self._exports.raw:
                self._exports.raw.put(part)
        self._exports.write(new_blocks, new)
        if len(new.results) < len(batch.results):
            self.tally.losses.forget_position()
        self.tally.add(new.results)
        self.stability.add(new.results)
        self.health.update(block, batch.results)
        self._results.extend(batch.results)
        if batch.details:
            self.latest_detail = batch.details[-1]

    def _raise_disk_error(self) -> None:
        """A recording asked for at the start ends the run when it fails; a later one does not."""
        for recorder in self._exports.recorders:
            if recorder.error:
                raise MimoCfoError(str(recorder.error))

    def _close(self) -> None:
        """Once only: a compiler that `stop` left behind arrives here too."""
        with self._state_lock:
            if self._closing:
                return
            self._closing = True
        for step in (self.source.close, self.stop_recording, self._exports.close):
            self._guarded(step)
        self._guarded(self._raise_disk_error)
        self.state = "finished"
        self._finished.set()
