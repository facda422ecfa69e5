"""The sending loop: a thread that moves arrays into a sink until they end or it is stopped."""

import threading
from collections.abc import Iterable
from typing import Protocol, runtime_checkable

import numpy as np

from mimo_cfo.radio.sink import Sink

_STOP_WAIT_S = 0.95


@runtime_checkable
class _Queued(Protocol):
    """A sink in which samples wait before they leave, as in a radio."""

    closed: bool
    """It takes no more samples, as when its radio has been silenced."""

    @property
    def samples_aired(self) -> int: ...

    @property
    def fault(self) -> Exception | None:
        """Why a `write` that hangs would fail, if it could."""

    def drain(self) -> None:
        """Wait until everything written has left."""

    def interrupt(self) -> None:
        """Make a `write` or `drain` that is waiting for the radio return."""


class Sender:
    """Writes `(channel, sample)` arrays to a sink, and closes the sink however it ends."""

    def __init__(self, sink: Sink, arrays: Iterable[np.ndarray]) -> None:
        self.samples_sent = 0
        """Samples per channel handed to the sink."""
        self._error: Exception | None = None
        self._sink, self._arrays = sink, arrays
        self._queue = sink if isinstance(sink, _Queued) else None
        self._stopping, self._finished = threading.Event(), threading.Event()
        self._thread = threading.Thread(target=self._run, name="sender", daemon=True)

    @property
    def error(self) -> Exception | None:
        """What ended the sending early, or holds it up for good, for the owner to raise."""
        if self._error is None and self._queue and (fault := self._queue.fault):
            self._error = fault
        return self._error

    @property
    def done(self) -> bool:
        """Whether sending has ended and the sink is closed."""
        return self._finished.is_set()

    @property
    def samples_aired(self) -> int:
        """Those of `samples_sent` that have had time to leave. A stop can cut off the rest."""
        return self._queue.samples_aired if self._queue else self.samples_sent

    def start(self) -> None:
        self._thread.start()

    def wait(self, timeout_s: float | None = None) -> bool:
        """Wait until `done`, and return it."""
        return self._finished.wait(timeout_s)

    def stop(self) -> None:
        """End the sending and close the sink, within a second. Safe to call twice."""
        self._stopping.set()
        if self._queue:
            self._queue.interrupt()
        if self._thread.ident is not None:
            self.wait(_STOP_WAIT_S)
        elif not self.done:
            self._finish()

    def _run(self) -> None:
        try:
            for samples in self._arrays:
                if self._stopping.is_set() or (self._queue and self._queue.closed):
                    break
                self._sink.write(samples)
                self.samples_sent += samples.shape[1]
            if self._queue:
                self._queue.drain()
        except Exception as error:
            self._error = error
        finally:
            self._finish()

    def _finish(self) -> None:
        try:
            self._sink.close()
        except Exception as error:
            self._error = self._error or error
        finally:
            self._finished.set()
