"""Deliver a source's samples at the rate at which the frames were sent."""

from collections import deque
from dataclasses import replace

import numpy as np
import soxr

from mimo_cfo.common.errors import InputError
from mimo_cfo.common.units import format_si
from mimo_cfo.radio.source import Block, Source, SourceInfo

MOST_RATE_RATIO = 4.0
"""How far apart the two rates may be, either way."""
_WHOLE_BAND = 0.875  # the share of the sender's rate that a frame's payload fills


class ResampledSource(Source):
    """Wraps a source of any kind. Sample numbers count at the new rate, so times stay true.

    The filter is flat to 0.456 of the lower rate on each side. It starts afresh at every gap, so
    no sample is made from both sides of one.
    """

    def __init__(self, original: Source, sent_rate_hz: float) -> None:
        self.original, self.seekable = original, original.seekable
        self._rate_hz = sent_rate_hz
        self._ratio = sent_rate_hz / original.info.sample_rate_hz
        if not 1 / MOST_RATE_RATIO <= self._ratio <= MOST_RATE_RATIO:
            raise InputError(
                f"`sent_rate_hz` must be within {MOST_RATE_RATIO:g} times the samples' own rate of "
                f"{format_si(original.info.sample_rate_hz, 'S/s', 6)}, and not "
                f"{format_si(sent_rate_hz, 'S/s', 6)}."
            )
        self.info = self._describe()
        self._filter: soxr.ResampleStream | None = None
        self._ready: deque[Block] = deque()
        self._original_end: int | None = None
        self._next = Block(np.zeros((self.info.n_channels, 0), np.complex64), 0)
        """The next block to deliver, as yet without its samples."""

    @property
    def live(self) -> bool:
        return self.original.live

    @property
    def stalled_s(self) -> float:
        return self.original.stalled_s

    @property
    def fault(self) -> Exception | None:
        return self.original.fault

    def start(self) -> None:
        self.original.start()

    def finish(self) -> None:
        self.original.finish()

    def close(self) -> None:
        self.original.close()

    def seek(self, position: int) -> None:
        self.position = position
        self.original.seek(round(position / self._ratio))
        self._filter = self._original_end = None
        self._ready.clear()

    def read(self) -> Block | None:
        if not self._ready:
            self.original.block_samples = self.block_samples
            block = self.original.read()
            self.position = round(self.original.position * self._ratio)
            self.info = self._describe()  # A radio's warnings and conditions can change.
            if block is None:
                self._drain()
            else:
                self._take(block)
        return self._ready.popleft() if self._ready else None

    def _describe(self) -> SourceInfo:
        info = self.original.info
        taken, sent = (format_si(hz, "S/s", 6) for hz in (info.sample_rate_hz, self._rate_hz))
        too_narrow = (
            f"Samples taken at {taken} hold only part of a signal sent at {sent}. The CFO can "
            "still be measured, but SNR, EVM and BER will be poor."
        )
        return replace(
            info,
            sample_rate_hz=self._rate_hz,
            total_samples=info.total_samples and round(info.total_samples * self._ratio),
            notes=(*info.notes, f"The samples are resampled from {taken} to {sent}."),
            warnings=(*info.warnings, *[too_narrow] * (self._ratio * _WHOLE_BAND > 1)),
        )

    def _take(self, block: Block) -> None:
        if not (block.samples.size or block.after_gap):
            self._ready.append(replace(self._next, after_gap=False))
            return
        jumps, self._original_end = block.start_sample != self._original_end, block.end_sample
        if jumps or block.after_gap or not self._filter:
            self._drain()
            # Where the original's count runs on, so must ours: a jump would claim a known loss.
            start = round(block.start_sample * self._ratio) if jumps else self._next.start_sample
            self._next = replace(block, samples=self._next.samples, start_sample=start)
            # To soxr, a complex channel is two real ones.
            self._filter = soxr.ResampleStream(1, self._ratio, 2 * len(block.samples))
        self._next = replace(self._next, tuning=block.tuning)
        self._resample(block.samples, last=False)

    def _drain(self) -> None:
        """Deliver what the filter still holds of the stretch that has ended."""
        if self._filter:
            self._resample(self._next.samples, last=True)
            self._filter = None

    def _resample(self, samples: np.ndarray, *, last: bool) -> None:
        assert self._filter
        parts = np.ascontiguousarray(samples.T, np.complex64).view(np.float32)
        parts = np.ascontiguousarray(self._filter.resample_chunk(parts, last))
        block = replace(self._next, samples=parts.view(np.complex64).T)
        if block.samples.size:
            self._next = Block(self._next.samples, block.end_sample, tuning=block.tuning)
        else:  # The filter is still filling. The first block with samples will tell of the gap.
            block = replace(block, after_gap=False, after_seek=False)
        self._ready.append(block)
