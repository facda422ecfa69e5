"""Save the samples from before and after each bad event, within a limit on the disk."""

import shutil
import threading
from collections import deque
from collections.abc import Callable, Sequence
from contextlib import closing, suppress
from dataclasses import dataclass, replace
from datetime import timedelta
from pathlib import Path
from queue import Full, Queue
from typing import Any

from mimo_cfo.common.errors import InputError, MimoCfoError
from mimo_cfo.common.units import format_si
from mimo_cfo.radio.recordings.sigmf_writer import (
    DATA_SUFFIX,
    EXTENSION,
    META_SUFFIX,
    SigmfWriter,
    sigmf_paths,
)
from mimo_cfo.radio.source import Block, SourceInfo
from mimo_cfo.results.events import Event
from mimo_cfo.transmitter.waveform import Waveform

DEFAULT_LIMIT_BYTES = 2e9
_SAMPLE_BYTES = 8
# On each side of an event: half a second or 32 frames, but at most what 0.26 s is at 2 x 20 MS/s.
_SIDE_S, _SIDE_PERIODS, _MOST_SIDE_BYTES = 0.5, 32, 84_000_000
_LEAST_SIDE_PERIODS = 4
_LONGEST_SIDES = 3
"""A capture grows by up to one side for the events that follow its first."""
_HELD_SIDES = 3
"""In memory. Finding a cause takes time, so an event may be raised up to two sides late."""
_METADATA_BYTES, _GAP_BYTES = 64_000, 1000  # generous, for the file and its draft
_SPARE_BYTES, _SPARE_SHARE = 100e6, 0.1
"""The smaller of these is left free on the disk, so that the log can go on."""


@dataclass
class _Capture:
    info: SourceInfo
    first_sample: int
    end_sample: int
    events: list[Event]
    blocks: Sequence[Block] = ()


class Captures:
    """`take` and `hear` are called in turn, and wait for the disk only if the source can wait.

    Nothing is ever deleted or replaced: at the limit, the captures end.
    """

    def __init__(
        self,
        folder: Path,
        limit_bytes: float,
        waveform: Waveform,
        describe: Callable[[], SourceInfo],
        warn: Callable[[str], None],
    ) -> None:
        info, period = describe(), waveform.frame_period
        self._folder, self._limit_bytes, self._waveform = folder, limit_bytes, waveform
        self._describe, self._warn = describe, warn
        self._rate_hz, self._live = info.sample_rate_hz, info.kind == "radio"
        sample_bytes = _SAMPLE_BYTES * info.n_channels
        fitting = (limit_bytes - _METADATA_BYTES) / _LONGEST_SIDES / sample_bytes
        if fitting < _LEAST_SIDE_PERIODS * period:
            least = _LONGEST_SIDES * _LEAST_SIDE_PERIODS * period * sample_bytes + _METADATA_BYTES
            raise InputError(f"`capture_limit` must be over {_size(least)} to hold a few frames.")
        usual = min(
            max(_SIDE_S * self._rate_hz, _SIDE_PERIODS * period), _MOST_SIDE_BYTES / sample_bytes
        )
        self._side = int(min(max(usual, _LEAST_SIDE_PERIODS * period), fitting))
        try:
            folder.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise InputError(f"Cannot make the folder {folder}: {error.strerror}.") from None
        self._held: deque[Block] = deque()
        self._open: deque[_Capture] = deque()
        self._unlocked = self._over = False
        self._writes: Queue[_Capture | None] = Queue(1)
        self._thread = threading.Thread(target=self._work, name="capture", daemon=True)
        self._thread.start()

    def take(self, blocks: Sequence[Block] | None) -> None:
        """None ends a stretch of the stream, and with it the captures that wait for more."""
        held = self._held
        if self._over:
            held.clear()
            self._open.clear()
            return
        if blocks and held and blocks[0].start_sample < held[-1].end_sample:  # after a seek
            held.clear()
        held.extend(blocks or ())
        while self._open and (blocks is None or self._reaches(self._open[0].end_sample)):
            self._hand_over(self._open.popleft())
        if blocks:
            needed = [capture.first_sample for capture in self._open]
            oldest = min([blocks[0].start_sample - _HELD_SIDES * self._side, *needed])
            while held[0].end_sample < oldest:
                held.popleft()

    def hear(self, event: Event) -> None:
        sample, last = round(event.time_s * self._rate_hz), self._open[-1] if self._open else None
        explains_outage = self._unlocked and event.event == "finding"
        self._unlocked = {"lock_lost": True, "locked": False}.get(event.event, self._unlocked)
        if last and sample <= last.first_sample + (_LONGEST_SIDES - 1) * self._side:
            last.events.append(event)
            if event.is_bad and not explains_outage:
                last.end_sample = sample + self._side
        elif event.is_bad and not explains_outage:
            span = sample - self._side, sample + self._side
            self._open.append(_Capture(self._describe(), *span, [event]))
        if event.event == "radio_lost":
            self.take(None)

    def close(self) -> None:
        self._live = False  # No samples are left to hold up.
        self.take(None)
        self._held.clear()
        self._writes.put(None)
        self._thread.join()

    def _reaches(self, sample: int) -> bool:
        return bool(self._held) and self._held[-1].end_sample >= sample

    def _hand_over(self, capture: _Capture) -> None:
        cuts = (block.since(capture.first_sample).until(capture.end_sample) for block in self._held)
        if not (blocks := [block for block in cuts if block.samples.size]):
            return
        capture.blocks = [replace(blocks[0], after_gap=False), *blocks[1:]]
        try:
            self._writes.put(capture, block=not self._live)
        except Full:
            self._warn("Some events were not captured: the disk was still busy with earlier ones.")

    def _work(self) -> None:
        while capture := self._writes.get():
            try:
                if not self._over:
                    self._write(capture)
            except (MimoCfoError, OSError) as error:
                self._over = True
                self._warn(f"{error} The captures end here, and the run goes on.")
            del capture  # Its samples must not stay in memory until the next one.

    def _write(self, capture: _Capture) -> None:
        blocks, first = capture.blocks, capture.events[0]
        number = self._make_room(blocks)
        stem = "-".join(filter(None, (first.event, first.cause, f"{first.utc:%Y%m%dT%H%M%SZ}")))
        path = self._folder / f"{number:04d}-{stem}{META_SUFFIX}"
        lead = timedelta(seconds=first.time_s - blocks[0].start_sample / self._rate_hz)
        info = replace(capture.info, started_at=first.utc - lead, waveform=self._waveform.to_dict())
        within = [e for e in capture.events if e.time_s * self._rate_hz <= capture.end_sample]
        notes = [self._annotation(event, blocks) for event in within]
        description = f"The samples around the event {first.event}"
        try:
            with closing(
                SigmfWriter(path, info, description=description, annotations=notes)
            ) as out:
                for block in blocks:
                    out.write(block)
        except MimoCfoError:  # A disk that is full needs the room for the log.
            for file in sigmf_paths(path):
                with suppress(OSError):
                    file.unlink()
            raise

    def _make_room(self, blocks: Sequence[Block]) -> int:
        """Refuse a capture that does not fit, and return its number. Earlier runs' count too."""
        files = [f for f in self._folder.iterdir() if f.suffix in (META_SUFFIX, DATA_SUFFIX)]
        size = _METADATA_BYTES + sum(b.samples.nbytes + _GAP_BYTES * b.after_gap for b in blocks)
        if sum(file.stat().st_size for file in files) + size > self._limit_bytes:
            limit = _size(self._limit_bytes)
            raise MimoCfoError(f"{self._folder} has reached its `capture_limit` of {limit}.")
        disk = shutil.disk_usage(self._folder)
        if disk.free - size < min(_SPARE_BYTES, _SPARE_SHARE * disk.total):
            raise MimoCfoError(f"The disk of {self._folder} is nearly full.")
        numbers = (file.name.partition("-")[0] for file in files)
        return 1 + max((int(number) for number in numbers if number.isdecimal()), default=0)

    def _annotation(self, event: Event, blocks: Sequence[Block]) -> dict[str, Any]:
        sample, stored = round(event.time_s * self._rate_hz), event.to_dict()
        before = sum(block.until(sample).samples.shape[1] for block in blocks)
        return {
            "core:sample_start": min(before, sum(b.samples.shape[1] for b in blocks) - 1),
            "core:sample_count": 1,
            "core:label": event.event,
            "core:comment": stored["message"],
            f"{EXTENSION}:event": stored,
        }


def _size(count: float) -> str:
    return format_si(count, "B", 3)
