"""Turn the received stream into the same stream with its CFO removed."""

import math
import sys
from collections import deque
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from mimo_cfo.common.errors import InputError
from mimo_cfo.radio.source import Block
from mimo_cfo.receiver.dsp.buffer import MARGIN_SYMBOLS, look_ahead_samples
from mimo_cfo.receiver.dsp.estimate.correct import remove_cfo
from mimo_cfo.results.record import FrameResult
from mimo_cfo.transmitter.waveform import Waveform


class Corrector:
    """Each frame's CFO applies from its start to the next frame's, with no jump in phase.

    Samples before the first frame pass unchanged. Blocks are held until every frame that
    starts in them has been measured.
    """

    def __init__(self, waveform: Waveform, sample_rate_hz: float) -> None:
        self._lag = 2 * waveform.frame_samples + 2 * MARGIN_SYMBOLS * waveform.symbol_samples
        self._lag += look_ahead_samples(waveform)
        self._sample_rate_hz = sample_rate_hz
        self._blocks: deque[Block] = deque()
        self._frames: deque[FrameResult] = deque()
        self._cycles_per_sample = 0.0
        self._phase_rad = 0.0

    def add(self, blocks: list[Block] | None, results: Sequence[FrameResult]) -> Iterator[Block]:
        """Yield the corrected blocks that are ready; all of them when `blocks` is None."""
        self._frames.extend(results)
        self._blocks.extend(blocks or ())
        while self._blocks:
            ahead = self._blocks[-1].end_sample - self._blocks[0].end_sample
            if blocks is not None and 0 <= ahead < self._lag:
                return
            yield self._correct(self._blocks.popleft())

    def _correct(self, block: Block) -> Block:
        pieces, done = [], 0
        while self._frames and self._frames[0].start_sample < block.end_sample:
            frame = self._frames.popleft()
            start = max(done, frame.start_sample - block.start_sample)
            pieces.append(self._rotate(block.samples[:, done:start]))
            done, self._cycles_per_sample = start, frame.cfo_hz / self._sample_rate_hz
        pieces.append(self._rotate(block.samples[:, done:]))
        return replace(block, samples=np.hstack(pieces))

    def _rotate(self, samples: np.ndarray) -> np.ndarray:
        corrected = remove_cfo(samples, self._cycles_per_sample, self._phase_rad)
        self._phase_rad += math.tau * self._cycles_per_sample * samples.shape[1]
        self._phase_rad %= math.tau
        return corrected


class StandardOutputWriter:
    """Writes cf32 with the channels interleaved, for a `Recorder`. Nothing marks a gap.

    The command deals with a reader that stalls or goes, through `sys.stdout`.
    """

    def __init__(self) -> None:
        if sys.stdout is None or sys.stdout.isatty():
            raise InputError("`corrected=-` writes binary samples, so pipe them into a program.")

    def write(self, block: Block) -> None:
        sys.stdout.buffer.write(block.samples.T.astype("<c8", copy=False).tobytes())
        sys.stdout.buffer.flush()

    def release_cache(self) -> None:
        """A pipe has none."""

    def close(self) -> None:
        """Standard output belongs to the process, and stays open."""
