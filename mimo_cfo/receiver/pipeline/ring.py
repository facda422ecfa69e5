"""The bounded queue of blocks between the capture thread and the DSP thread."""

import threading
from collections import deque

from mimo_cfo.common.errors import RadioLostError
from mimo_cfo.radio.source import Block

_STUCK_S = 3.0  # a source names its own faults sooner; this is for a read that never returns
_MOST_BYTES = 128_000_000


def largest_capacity(n_channels: int) -> int:
    """The samples per channel that a live ring may hold in memory."""
    return _MOST_BYTES // (8 * n_channels)


class BlockRing:
    """Holds up to `capacity_samples` per channel, and always at least one block.

    When it is full, a `live` ring drops its oldest blocks and any other makes `put` wait.
    """

    def __init__(self, capacity_samples: int, *, live: bool) -> None:
        self.capacity_samples = capacity_samples
        self.backlog_samples = 0
        self.dropped_samples = 0
        self._live = live
        self._blocks: deque[Block] = deque()
        self._closed = False
        self._changed = threading.Condition(threading.Lock())

    def put(self, block: Block) -> None:
        count = block.samples.shape[1]
        with self._changed:
            while self._blocks and self.backlog_samples + count > self.capacity_samples:
                if self._live:
                    self.dropped_samples += self._pop().samples.shape[1]
                elif self._closed:
                    return
                else:
                    self._changed.wait()
            self._blocks.append(block)
            self.backlog_samples += count
            self._changed.notify()

    def get(self) -> Block | None:
        """Wait for the oldest block. None once the ring is closed and empty."""
        with self._changed:
            while not self._blocks:
                if self._closed:
                    return None
                if not self._changed.wait(_STUCK_S if self._live else None):
                    raise RadioLostError(
                        f"The radio has sent nothing for {_STUCK_S:g} s and its driver does not "
                        "answer. Check its cable and power."
                    )
            self._changed.notify()
            return self._pop()

    def close(self) -> None:
        """Wake both threads; neither waits again."""
        with self._changed:
            self._closed = True
            self._changed.notify_all()

    def _pop(self) -> Block:
        block = self._blocks.popleft()
        self.backlog_samples -= block.samples.shape[1]
        return block
