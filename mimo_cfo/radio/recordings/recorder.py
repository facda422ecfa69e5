"""A thread between capture and the disk, so that a slow disk never stalls a radio."""

import threading
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext
from dataclasses import replace
from typing import Protocol

from mimo_cfo.common.errors import MimoCfoError
from mimo_cfo.radio.source import Block

BACKLOG_BYTES = 150_000_000
"""Samples that may wait for the disk: about half a second of 2 x 20 MS/s."""
_RELEASE_EVERY_S = 0.05


class BlockWriter(Protocol):
    def write(self, block: Block) -> None: ...

    def release_cache(self) -> None:
        """Let the system forget what is safely written. Another thread calls this."""

    def close(self) -> None: ...


@contextmanager
def _repeating(job: Callable[[], None]) -> Iterator[None]:
    """Run `job` on a thread of its own, where waiting for a slow disk holds up no write."""
    done = threading.Event()

    def repeat() -> None:
        while not done.wait(_RELEASE_EVERY_S):
            job()

    thread = threading.Thread(target=repeat, name="write-behind", daemon=True)
    thread.start()
    try:
        yield
    finally:
        done.set()
        thread.join()


class Recorder:
    """Queues blocks for `writer`, and closes it at the end.

    When the backlog is full, a `live` recorder drops the block, which leaves a marked gap; any
    other makes `put` wait. No method raises for a failed write: `error` holds the failure, and
    every later block is dropped.
    """

    def __init__(self, writer: BlockWriter, *, live: bool) -> None:
        self.dropped_samples = 0
        """Samples per channel that were put and did not reach the file."""
        self.error: MimoCfoError | None = None
        self._writer = writer
        self._live = live
        self._backlog: deque[Block] = deque()
        self._backlog_bytes = 0
        self._gap = False
        self._closed = False
        self._changed = threading.Condition()
        self._thread = threading.Thread(target=self._run, name="recorder", daemon=True)
        self._thread.start()

    def put(self, block: Block) -> None:
        count = block.samples.shape[1]
        with self._changed:
            if not self._live:
                self._changed.wait_for(lambda: self._has_room(block))
            if not count or self._closed or self.error or not self._has_room(block):
                self.dropped_samples += count
                self._gap |= block.after_gap or count > 0
                return
            self._backlog.append(replace(block, after_gap=True) if self._gap else block)
            self._backlog_bytes += block.samples.nbytes
            self._gap = False
            self._changed.notify_all()

    def close(self) -> None:
        """Write the backlog and close the files. Safe to call twice."""
        with self._changed:
            self._closed = True
            self._changed.notify_all()
        self._thread.join()

    def _has_room(self, block: Block) -> bool:
        return not self._backlog or self._backlog_bytes + block.samples.nbytes <= BACKLOG_BYTES

    def _run(self) -> None:
        try:
            try:
                with _repeating(self._writer.release_cache) if self._live else nullcontext():
                    self._drain()
            finally:
                self._writer.close()
        except Exception as error:  # Whatever it is, `put` must not wait for a dead thread.
            with self._changed:
                known = isinstance(error, MimoCfoError)
                self.error = MimoCfoError(str(error) if known else f"Recording failed: {error!r}")
                self.dropped_samples += sum(block.samples.shape[1] for block in self._backlog)
                self._backlog.clear()
                self._changed.notify_all()

    def _drain(self) -> None:
        while True:
            with self._changed:
                self._changed.wait_for(lambda: self._backlog or self._closed)
                if not self._backlog:
                    return
                block = self._backlog[0]
            self._writer.write(block)
            with self._changed:
                self._backlog.popleft()
                self._backlog_bytes -= block.samples.nbytes
                self._changed.notify_all()
