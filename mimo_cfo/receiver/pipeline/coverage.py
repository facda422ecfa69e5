"""Remember which samples of a recording were counted, so that a seek back counts none twice."""

from mimo_cfo.radio.source import Block
from mimo_cfo.receiver.dsp.readout import Batch
from mimo_cfo.transmitter.waveform import Waveform


class Coverage:
    """A set of sample numbers. It holds one range, and one more for each seek ahead."""

    def __init__(self) -> None:
        self._ranges: list[tuple[int, int]] = []

    def __contains__(self, sample: int) -> bool:
        return any(first <= sample < end for first, end in self._ranges)

    def add(self, first: int, end: int) -> list[tuple[int, int]]:
        """Add the samples from `first` up to `end`, and return the ranges that are new."""
        touching = [(low, high) for low, high in self._ranges if low <= end and high >= first]
        edges = [first, *(edge for known in touching for edge in known), end]
        apart = [known for known in self._ranges if known not in touching]
        self._ranges = sorted([*apart, (min(edges), max(edges))])
        return [
            (low, high) for low, high in zip(edges[::2], edges[1::2], strict=True) if low < high
        ]


class FirstPass:
    """Picks out the samples and frames that the run has not seen before."""

    def __init__(self, waveform: Waveform) -> None:
        self._samples, self._frames = Coverage(), Coverage()
        # A frame found again may be timed a little differently, but two never start this close.
        self._reach = waveform.symbol_samples // 4
        self._last_end: int | None = None
        self._last_start: int | None = None

    def jump(self) -> None:
        """The stream goes on somewhere else, and what lies between has not been seen."""
        self._last_end = self._last_start = None

    def new_samples(self, block: Block) -> list[Block]:
        """The parts of the block that are new. A gap before it is covered with it."""
        first = min(block.start_sample, self._last_end or block.start_sample)
        self._last_end = block.end_sample
        ranges = self._samples.add(first, block.end_sample)
        return [block.until(end).since(low) for low, end in ranges if end > block.start_sample]

    def new_frames(self, batch: Batch) -> Batch:
        if not batch.results:
            return batch
        results = [result for result in batch.results if result.start_sample not in self._frames]
        details = [d for d in batch.details if d.result.start_sample not in self._frames]
        first = batch.results[0].start_sample if self._last_start is None else self._last_start
        self._last_start = batch.results[-1].start_sample
        self._frames.add(first - self._reach, self._last_start + self._reach)
        return Batch(results, details, batch.channels)
