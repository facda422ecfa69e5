"""The bounded queue of blocks between the reader's thread and the DSP's."""

import threading
import time
from collections import deque
from collections.abc import Callable

from mimo_cfo.radio.source import BLOCK_SAMPLES, Block, SourceInfo

_CHECK_EVERY_S = 0.1
_MOST_BYTES, _MOST_S = 128_000_000, 1.0
_LEAST_SAMPLES = 3 * BLOCK_SAMPLES


class BlockRing:
    """Holds up to `capacity_samples` per channel, and always at least one block.

    When it is full, a `live` ring drops its oldest blocks and any other makes `put` wait.
    """

    def __init__(self, info: SourceInfo, *, live: bool) -> None:
        self.most_samples = _MOST_BYTES // (8 * info.n_channels)
        """What may be held in memory."""
        live_samples = min(self.most_samples, round(_MOST_S * info.sample_rate_hz))
        self.capacity_samples = live_samples if live else _LEAST_SAMPLES
        self.backlog_samples = 0
        self._live = live
        self._blocks: deque[Block] = deque()
        self._closed = False
        self._error: Exception | None = None
        self._changed = threading.Condition(threading.Lock())

    def put(self, block: Block) -> int:
        """Return how many samples were dropped to make room."""
        count, dropped = block.samples.shape[1], 0
        with self._changed:
            while self._blocks and self.backlog_samples + count > self.capacity_samples:
                if self._live:
                    dropped += self._pop().samples.shape[1]
                elif self._closed:
                    return 0
                else:
                    self._changed.wait()
            self._blocks.append(block)
            self.backlog_samples += count
            self._changed.notify()
        return dropped

    def get(self, give_up: Callable[[float], bool]) -> Block | None:
        """Wait for the oldest block. Once the ring is closed and empty: None, or its error.

        While it waits, `give_up` is told for how many seconds. It may raise, or end the wait.
        """
        began_s = time.monotonic()
        with self._changed:
            while not self._blocks:
                if self._error:
                    raise self._error
                if self._closed:
                    return None
                if not self._changed.wait(_CHECK_EVERY_S) and give_up(time.monotonic() - began_s):
                    return None
            self._changed.notify()
            return self._pop()

    def close(self, error: Exception | None = None) -> None:
        """Wake both threads; neither waits again. `error` is what ended the source."""
        with self._changed:
            self._closed, self._error = True, self._error or error
            self._changed.notify_all()

    def _pop(self) -> Block:
        block = self._blocks.popleft()
        self.backlog_samples -= block.samples.shape[1]
        return block
