"""Place what a driver delivers on the stream's time line, so that no block spans a gap."""

from collections import deque
from dataclasses import replace

import numpy as np

from mimo_cfo.common.tuning import Tuning
from mimo_cfo.radio.source import Block


class Timeline:
    """Numbers samples, discards those in doubt, and queues the rest as blocks."""

    def __init__(self, settle_samples: int, tuning: Tuning) -> None:
        """Sample 0 is the first after settling."""
        self.ready: deque[Block] = deque()
        self.position = -settle_samples
        self.tuning = tuning
        self._held: deque[Block] = deque()
        self._valid_from = self._sure_until = 0
        self._after_gap = False

    def add(self, samples: np.ndarray, n_in_doubt: int) -> None:
        """Append `(channel, sample)`.

        The stream's last `n_in_doubt` samples may hide a gap. They wait for what comes next: more
        samples release them, and a gap discards them.
        """
        if not samples.shape[1]:
            return
        start = max(self.position, self._valid_from)
        valid = samples[:, start - self.position :]
        if valid.shape[1]:
            self._held.append(Block(valid, start, self._after_gap, self.tuning))
            self._after_gap = False
        self.position += samples.shape[1]
        self._sure_until = self.position - n_in_doubt
        while self._held and self._held[0].end_sample <= self._sure_until:
            self.ready.append(self._held.popleft())

    def gap(self, n_lost: int = 0) -> None:
        """What follows does not continue what came before."""
        if self._held and (n_sure := self._sure_until - self._held[0].start_sample) > 0:
            self.ready.append(replace(self._held[0], samples=self._held[0].samples[:, :n_sure]))
        self._held.clear()
        self.position += n_lost
        self._after_gap |= self.position > 0

    def retune(self, tuning: Tuning, n_stale: int) -> None:
        """Mark a gap and discard the next `n_stale` samples."""
        self.tuning = tuning
        self._valid_from = max(self._valid_from, self.position + n_stale)
        self.gap()
        self._after_gap = True
