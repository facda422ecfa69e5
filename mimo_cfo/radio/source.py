"""The one interface through which radios, recordings and the simulated link deliver samples."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, field, replace
from datetime import datetime
from typing import Any, Literal

import numpy as np

from mimo_cfo.common.errors import InputError
from mimo_cfo.common.tuning import Tuning
from mimo_cfo.radio.conditions import Conditions

BLOCK_SAMPLES = 1 << 16
"""Samples per channel in a usual block: 3.3 ms at 20 MS/s."""
_LARGE_BLOCK_BYTES = 16 << 20


def large_block_samples(n_channels: int) -> int:
    """Per channel, for reading flat out, when fewer calls matter more than fresh results."""
    return _LARGE_BLOCK_BYTES // (8 * n_channels)


@dataclass(frozen=True)
class Block:
    """Consecutive samples with no known gap inside. The source never writes to them again."""

    samples: np.ndarray
    """`(channel, sample)` complex64, full scale 1. A view of interleaved data will do."""
    start_sample: int
    """Counted from the stream's start, lost samples included where their number is known."""
    after_gap: bool = False
    """The samples do not continue the previous block's, whether or not `start_sample` jumps."""
    tuning: Tuning = Tuning()  # noqa: RUF009 (it is a tuple)
    """What these samples were taken at. It can change at a gap."""
    after_seek: bool = False
    """The gap before it is the user's move in a recording, and no loss."""

    @property
    def end_sample(self) -> int:
        return self.start_sample + int(self.samples.shape[1])

    def since(self, start_sample: int) -> "Block":
        """The part of the block from that sample of the stream on."""
        if start_sample <= self.start_sample:
            return self
        rest = self.samples[:, start_sample - self.start_sample :]
        return replace(self, samples=rest, start_sample=start_sample, after_gap=False)

    def until(self, end_sample: float) -> "Block":
        """The part of the block that comes before that sample of the stream."""
        if end_sample >= self.end_sample:
            return self
        return replace(self, samples=self.samples[:, : max(0, int(end_sample) - self.start_sample)])


@dataclass(frozen=True)
class SourceInfo:
    """What a source delivers. For a radio these are the values read back from the driver."""

    kind: Literal["radio", "simulated", "recording"]
    name: str
    sample_rate_hz: float
    n_channels: int
    frequency_hz: float | None = None
    conditions: Conditions = field(default_factory=Conditions)
    total_samples: int | None = None
    """Samples per channel that a recording holds, gaps left out."""
    started_at: datetime | None = None
    """When a recording's first sample was taken, if it says."""
    waveform: dict[str, Any] | None = None
    """Waveform settings stored with a recording, as `Waveform.to_dict` wrote them."""
    warnings: tuple[str, ...] = ()
    """Sentences to show the user once."""
    notes: tuple[str, ...] = ()
    """What was taken from a file's name or data, to show once. Unlike a warning, no fault."""
    origin: Literal["radio", "simulated"] | None = None
    """What a recording was made from, if it says."""


class Source(ABC):
    """A stream of blocks. One thread at a time calls its methods."""

    info: SourceInfo
    seekable = False
    position = 0
    """If it is seekable: the samples per channel behind the next block, of `info.total_samples`."""
    block_samples = BLOCK_SAMPLES
    """How much a recording reads at a time."""

    @property
    def live(self) -> bool:
        """Whether samples are lost when nobody reads them."""
        return self.info.kind == "radio"

    @property
    def stalled_s(self) -> float:
        """How long the program at the other end of a pipe has sent nothing."""
        return 0.0

    @property
    def fault(self) -> Exception | None:
        """Why a `read` that hangs would fail, if it could. Any thread may ask."""
        return None

    def seek(self, position: int) -> None:
        """Go to `position`. The next block comes after a gap."""
        raise InputError(f"{self.info.name} can be read only from its start to its end.")

    def start(self) -> None:  # noqa: B027 (only a radio has anything to start)
        """Begin streaming."""

    def finish(self) -> None:  # noqa: B027 (only a radio that also sends has anything to end)
        """Reading is over. Called at once, whereas `close` may wait for the samples in hand."""

    @abstractmethod
    def read(self) -> Block | None:
        """Return the next block, or None at the end of the stream.

        Returns within about 0.3 s, with an empty block if nothing came. Raises `RadioLostError`
        when a radio has gone quiet or away.
        """

    def close(self) -> None:  # noqa: B027 (not every source holds a resource)
        """Release the device or file. Safe to call twice."""
