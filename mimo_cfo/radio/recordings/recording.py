"""A recording as a `Source`, whatever format it was read from."""

from bisect import bisect_right
from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import dataclass, field, replace
from datetime import datetime
from pathlib import Path
from typing import Any, Literal

import numpy as np

from mimo_cfo.common.errors import InputError
from mimo_cfo.common.tuning import Tuning
from mimo_cfo.radio.conditions import Conditions
from mimo_cfo.radio.recordings.sample_formats import amplified
from mimo_cfo.radio.recordings.stores import READ_ERRORS, StackedStore, Store
from mimo_cfo.radio.source import BLOCK_SAMPLES, Block, Source, SourceInfo


@dataclass(frozen=True, slots=True)
class Segment:
    """Where a stretch of consecutive samples at one carrier begins."""

    position: int = 0
    """In the file."""
    start_sample: int = 0
    """In the stream that was recorded."""
    after_gap: bool = False
    tuning: Tuning = Tuning()  # noqa: RUF009 (it is a tuple)

    def followed_by(self, position: int, lost: int, after_gap: bool, tuning: Tuning) -> "Segment":
        """The next segment, which begins at `position` after `lost` samples went missing."""
        start_sample = self.start_sample + position - self.position + max(lost, 0)
        return Segment(position, start_sample, after_gap, tuning)


@dataclass
class Contents:
    """What a format's reader found in one file."""

    store: Store
    files: list[Path]
    segments: list[Segment] = field(default_factory=lambda: [Segment()])
    sample_rate_hz: float | None = None
    no_rate_because: str = ""
    """A sentence on why no rate was taken, from a file that seems to give one."""
    carrier_from: str = "its metadata"
    hardware: str | None = None
    conditions: Conditions = field(default_factory=Conditions)
    started_at: datetime | None = None
    waveform: dict[str, Any] | None = None
    origin: Literal["radio", "simulated"] | None = None
    """Where the samples of our own recording came from, as `SourceInfo.origin` has it."""
    full_scale: float | None = None
    """The stored value at which the converter clips, if the file tells."""
    compressed: bool = False
    """Going to a sample means unpacking all before it."""
    warnings: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)

    def tuned_to(self, carrier_hz: float | None) -> None:
        """Give the whole file one carrier."""
        self.segments = [Segment(tuning=Tuning(carrier_hz))]


def side_by_side(parts: Sequence[Contents], name: str) -> Contents:
    """One recording that has the channels of all the parts."""
    if len(parts) == 1:
        return parts[0]
    store = StackedStore([part.store for part in parts])
    rates = {part.sample_rate_hz for part in parts} - {None}
    if len(rates) > 1 or any(part.segments != parts[0].segments for part in parts):
        raise InputError(
            f"{name} differ in sample rate, frequency or gaps, so they are not the channels of "
            "one recording."
        )
    warnings = [warning for part in parts for warning in part.warnings]
    if any(part.store.n_samples > store.n_samples for part in parts):
        warnings.append(f"{name} differ in length; the first {store.n_samples:,} samples are read.")
    return replace(
        parts[0],
        store=store,
        files=[file for part in parts for file in part.files],
        sample_rate_hz=next(iter(rates), None),
        compressed=any(part.compressed for part in parts),
        warnings=warnings,
        notes=[note for part in parts for note in part.notes],
    )


def count_samples(n_bytes: int, sample_bytes: int, what: object) -> tuple[int, list[str]]:
    """How many whole samples `n_bytes` hold, and a warning if more bytes follow."""
    n_samples, spare = divmod(max(n_bytes, 0), sample_bytes)
    warning = f"The last sample of {what} is cut short at {spare} bytes, and is left out."
    return n_samples, [warning] if spare else []


def unreadable(path: object, error: Exception) -> InputError:
    return InputError(f"Cannot read {path}: {getattr(error, 'strerror', None) or error}.")


def over_limit(what: object, limit: int, unit: str, advice: str = "") -> InputError:
    return InputError(f"{what} is over the limit of {limit:,} {unit}. {advice}".strip())


class Recording(Source):
    """Streams a recording in constant memory. Made by `open_files`."""

    seekable = True

    def __init__(self, info: SourceInfo, contents: Contents, resources: ExitStack) -> None:
        self.info = info
        self.files = tuple(contents.files)
        """Every file that is read."""
        self.hardware = contents.hardware
        """What made the recording, if it says."""
        self.position = 0
        """Where the next block begins in the file, from 0 to `info.total_samples`."""
        self._store = contents.store
        self._segments = contents.segments
        self._bounds = [*(segment.position for segment in self._segments), self._store.n_samples]
        self._gain = np.float32(self._store.unit / (contents.full_scale or self._store.unit))
        self._resources = resources
        self._moved = False
        self.block_samples = BLOCK_SAMPLES
        """The most samples per channel in the next block."""

    def read(self) -> Block | None:
        if self.position >= self._store.n_samples:
            return None
        index = bisect_right(self._bounds, self.position) - 1
        segment = self._segments[index]
        into_segment = self.position - segment.position
        count = min(self.block_samples, self._bounds[index + 1] - self.position)
        try:
            samples = self._store.read(self.position, count)
        except READ_ERRORS as error:
            raise unreadable(f"{self.info.name} at sample {self.position}", error) from None
        if len(samples) > self.info.n_channels:
            samples = np.ascontiguousarray(samples[: self.info.n_channels])
        samples = amplified(samples, self._gain)
        after_gap = self._moved or (segment.after_gap and not into_segment)
        self.position += count
        self._moved = False
        start_sample = segment.start_sample + into_segment
        return Block(samples, start_sample, after_gap, segment.tuning)

    def seek(self, position: int) -> None:
        """Go to `position`, held within the recording. The next block comes after a gap."""
        self.position = min(max(int(position), 0), self._store.n_samples)
        self._moved = True

    def close(self) -> None:
        self._resources.close()
