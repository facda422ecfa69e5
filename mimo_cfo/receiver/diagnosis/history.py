"""Keep the stream's latest blocks, so that a frame's samples can be cut out once it is found."""

from collections import deque

import numpy as np

from mimo_cfo.radio.source import Block


class RecentSamples:
    """Holds references to blocks, and copies only what is cut out. No cut spans a gap."""

    def __init__(self, keep_samples: int) -> None:
        self.gaps = 0
        self.keep_samples = keep_samples
        self._blocks: deque[Block] = deque()
        self._before_gap: deque[Block] = deque()

    def add(self, block: Block) -> None:
        """Afterwards, `keep_samples` before this block are still held."""
        blocks = self._blocks
        if blocks and (block.after_gap or block.start_sample != blocks[-1].end_sample):
            self.gaps += not block.after_seek
            self._before_gap, self._blocks = blocks, deque()
        if block.samples.shape[1]:
            self._blocks.append(block)
            while block.start_sample - self._blocks[0].end_sample >= self.keep_samples:
                self._blocks.popleft()

    def since(self, first: int) -> list[np.ndarray]:
        """What is held of the latest gapless stretch from sample `first` on, in pieces."""
        return [block.since(first).samples for block in self._blocks if block.end_sample > first]

    def cut(self, first: int, end: int, around: int) -> tuple[np.ndarray, int] | None:
        """What is held from `first` to `end` of the gapless stretch that has sample `around`.

        Returns the `(n_rx, n)` samples and where they begin, or None if that stretch is gone.
        """
        for blocks in (self._blocks, self._before_gap):
            if blocks and blocks[0].start_sample <= around < blocks[-1].end_sample:
                parts = [
                    block.samples[:, max(0, first - block.start_sample) : end - block.start_sample]
                    for block in blocks
                    if block.end_sample > first and block.start_sample < end
                ]
                return np.hstack(parts), max(first, blocks[0].start_sample)
        return None
