"""The threads of one source: reader -> ring -> DSP thread -> results thread -> listener."""

import threading
from collections.abc import Callable
from concurrent.futures import CancelledError
from contextlib import nullcontext, suppress
from functools import partial
from typing import Literal

from mimo_cfo.receiver.dsp.warm_up import warm_up
from mimo_cfo.receiver.pipeline.collection import short_collections
from mimo_cfo.receiver.pipeline.processor import Processor
from mimo_cfo.receiver.pipeline.relay import relay

State = Literal["preparing", "compiling", "running", "finished"]

# Blocks that may wait for the results thread. A radio's are short, and this rides out a slow write.
_WAITING, _WAITING_LIVE = 2, 64
_COMPILER_WAIT_S = 0.2


class Pipeline:
    """Runs the reader's present source to its end, a limit or `stop`, and then closes it.

    Any thread may read the attributes and call the methods.
    """

    def __init__(self, processor: Processor, failed: Callable[[Exception], None]) -> None:
        """`failed` is told what ended it early, once the source is closed."""
        self.state: State = "preparing"
        self.compile_progress: float | None = None
        """The share of the compiling that is done; None while none has been needed."""
        self.error: Exception | None = None
        """What ended it early. Anything but a `MimoCfoError` is a bug."""
        self._processor, self._reader = processor, processor.reader
        self._failed = failed
        self._source = processor.reader.source
        self._stopping, self._finished = threading.Event(), threading.Event()
        self._thread = threading.Thread(target=self._run, name="dsp", daemon=True)
        self._state_lock = threading.Lock()
        self._closing = False

    def start(self) -> None:
        self._processor.health.in_background = True
        self._thread.start()

    def wait(self, timeout_s: float | None = None) -> bool:
        """Wait for it to finish, and return whether it has."""
        return self._finished.wait(timeout_s)

    def stop(self) -> None:
        """End it and wait. A compiler is left to end after its present kernel."""
        with self._state_lock:  # From here on the DSP thread will not begin to run.
            self._stopping.set()
            never_ran = self.state in ("preparing", "compiling")
        if not self._finished.is_set():
            self._reader.stop()
            self._source.finish()
        if never_ran and not (self._thread.is_alive() and self.wait(_COMPILER_WAIT_S)):
            self._close()
        self.wait()

    def _guarded(self, step: Callable[[], object]) -> None:
        try:
            step()
        except Exception as error:
            self.error = self.error or error
            self._stopping.set()

    def _run(self) -> None:
        self._guarded(self._prepare)
        if self._enter("running"):
            with short_collections() if self._source.live else nullcontext():
                self._reader.start()
                self._guarded(self._process)
            self._reader.stop()
            self._reader.join()
            self._guarded(self._processor.health.conclude)
        self._close()

    def _enter(self, state: State) -> bool:
        """Move on to that state, unless it has been stopped."""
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
            warm_up(self._processor.receiver.waveform, self._source.info.n_channels, advance)

    def _process(self) -> None:
        """Measure on this thread, and leave the Python that follows to another."""
        processor = self._processor
        with relay("results", _WAITING_LIVE if self._source.live else _WAITING) as hand_over:
            try:
                while not processor.listener.done and (block := self._reader.get()):
                    hand_over(partial(self._publish, processor.measure(block, may_shed=True)))
            finally:  # Even from a radio that is lost, the last frames are worth having.
                self._reader.stop()
                hand_over(partial(self._publish, processor.measure(None, may_shed=False)))

    def _publish(self, rest: Callable[[], None]) -> None:
        self._guarded(rest)
        if self.error or self._processor.listener.done:  # The source may have gone quiet.
            self._reader.stop()

    def _close(self) -> None:
        """Once only: a compiler that `stop` left behind arrives here too."""
        with self._state_lock:
            if self._closing:
                return
            self._closing = True
        self._guarded(self._source.close)
        if self.error:
            self._guarded(partial(self._failed, self.error))
        self.state = "finished"
        self._finished.set()
