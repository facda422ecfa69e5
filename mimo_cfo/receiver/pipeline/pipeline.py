"""source -> capture thread -> ring -> DSP thread -> results thread -> log, totals, watcher."""

import threading
import time
from collections.abc import Callable
from concurrent.futures import CancelledError
from contextlib import nullcontext, suppress
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Literal

from mimo_cfo.common.errors import RadioLostError
from mimo_cfo.radio.recordings.recorder import Recorder
from mimo_cfo.radio.source import BLOCK_SAMPLES, Block, Source
from mimo_cfo.receiver.dsp.readout import Measured
from mimo_cfo.receiver.dsp.receiver import Detail, StreamReceiver
from mimo_cfo.receiver.dsp.warm_up import warm_up
from mimo_cfo.receiver.pipeline.collection import short_collections
from mimo_cfo.receiver.pipeline.exports import Exports, OutputPaths, open_recorder
from mimo_cfo.receiver.pipeline.health import LinkHealth
from mimo_cfo.receiver.pipeline.publisher import Publisher
from mimo_cfo.receiver.pipeline.reader import Reader
from mimo_cfo.receiver.pipeline.relay import relay
from mimo_cfo.receiver.pipeline.ring import BlockRing, largest_capacity
from mimo_cfo.results.record import FrameDetail, FrameResult
from mimo_cfo.results.run_info import RunInfo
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
        self._receiver = StreamReceiver(
            waveform, info.n_channels, info.sample_rate_hz, channels=outputs.channels is not None
        )
        self.health = LinkHealth(self._receiver, source, self, watched)
        capacity = min(largest_capacity(info.n_channels), round(_RING_S * info.sample_rate_hz))
        self._ring = BlockRing(capacity if source.live else 3 * BLOCK_SAMPLES, live=source.live)
        self.capture = Reader(source, self._ring, duration_s)
        self._detail_wanted = False
        self._stopping, self._finished = threading.Event(), threading.Event()
        self._thread = threading.Thread(target=self._run, name="dsp", daemon=True)
        self._state_lock = threading.Lock()
        self._closing = False
        self._exports = Exports(outputs, source, waveform, lambda: self.run_info)
        self._recorders = list(self._exports.recorders)
        self._publisher = Publisher(
            self._receiver, info, self._exports, self.health, max_frames, watched
        )
        self.tally, self.stability = self._publisher.tally, self._publisher.stability
        if not self._publisher.feeds_recording:
            self.capture.recorder = self._exports.raw

    @property
    def samples(self) -> int:
        """Processed so far, per channel, each counted once."""
        return self._publisher.samples

    @property
    def load(self) -> float:
        """The receiver's CPU time over the samples' own duration, lately. 1 is a whole core."""
        return self._publisher.load

    @property
    def latest_block(self) -> Block | None:
        return self._publisher.latest_block

    @property
    def latest_detail(self) -> FrameDetail | None:
        """The frame that followed the last `request_detail`."""
        return self._publisher.latest_detail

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
        waiting = self._publisher.results
        return [waiting.popleft() for _ in range(len(waiting))]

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
                hand_over(partial(self._publish, measured, time.thread_time() - began_s))

            while not self._publisher.done and (block := self._next_block()):
                if block.after_seek:
                    measure(None)
                measure(block)
            measure(None)
        self.health.finish()

    def _publish(self, measured: Measured, measuring_s: float) -> None:
        self._guarded(partial(self._publisher.take, measured, measuring_s))
        if self._publisher.done:  # The DSP thread may be waiting on a source that has gone quiet.
            self._stopping.set()

    def _next_block(self) -> Block | None:
        try:
            return self._ring.get()
        except RadioLostError as error:  # The frames still in the receiver are worth having.
            self.error = self.error or error
            return None

    def _close(self) -> None:
        """Once only: a compiler that `stop` left behind arrives here too."""
        with self._state_lock:
            if self._closing:
                return
            self._closing = True
        for step in (self.source.close, self.stop_recording, self._exports.close):
            self._guarded(step)
        self._guarded(self._exports.raise_disk_error)
        self.state = "finished"
        self._finished.set()
