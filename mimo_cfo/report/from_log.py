"""Gather a log's frames, also when it repeats some, is out of order, or has blank cells."""

import pickle
import sqlite3
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from contextlib import closing
from functools import partial
from itertools import islice
from operator import attrgetter
from pathlib import Path

from mimo_cfo.common.errors import InputError, MimoCfoError
from mimo_cfo.report.subject import Frames, Subject
from mimo_cfo.results.events import Event, events_beside
from mimo_cfo.results.logs import read_log, read_run_info
from mimo_cfo.results.mending import mended
from mimo_cfo.results.missed import infer_period
from mimo_cfo.results.record import FrameResult
from mimo_cfo.results.run_info import RunInfo

_CHUNK = 4096
"""Frames in memory at a time. An old log's period is taken from the first so many."""
_NOTES = {
    "timed": "{:,} row(s) have no time_s, which was taken from start_sample.",
    "untimed": "{:,} row(s) have neither time_s nor a sample rate, and are left out of the plots "
    "and of the stability figures.",
    "no_cfo": "{:,} row(s) have no usable cfo_hz, and count as damaged.",
    "repeated": "{:,} row(s) repeat a frame, as after a seek in the dashboard. Each frame "
    "counts once.",
    "unordered": "The rows were out of order, and have been sorted by time. If the log joins "
    "several runs, the figures mix them.",
}


class _UnorderedError(Exception):
    """A row belongs before the one above it."""


def run_from_log(path: Path, progress: Callable[[float], object]) -> Subject:
    """`progress` is told the share that has been read."""
    described = read_run_info(path)
    rows = _count_lines(path)
    try:
        return _gather(path, read_log(path), described, lambda n: progress(n / rows), Counter())
    except _UnorderedError:
        pass
    # Sorting is the first half of the work, and gathering the second.
    ordered = _sorted(read_log(path), lambda n: progress(n / rows / 2))
    faults = Counter(["unordered"])
    return _gather(path, ordered, described, lambda n: progress((1 + n / rows) / 2), faults)


def _count_lines(path: Path) -> int:
    with path.open("rb") as file:
        return 1 + sum(part.count(b"\n") for part in iter(partial(file.read, 1 << 20), b""))


def _gather(
    path: Path,
    results: Iterator[FrameResult],
    described: RunInfo | None,
    count_read: Callable[[int], object],
    faults: Counter[str],
) -> Subject:
    lines = (mended(result, faults) for result in _once_each(results, faults))
    chunk, read = list(islice(lines, _CHUNK)), 0
    if described:
        frames = Frames(described.waveform)
    else:
        frames = Frames(None, infer_period([result.start_sample for result in chunk]))
    while chunk:
        frames.add(chunk)
        read += len(chunk)
        count_read(read + faults["repeated"])
        chunk = list(islice(lines, _CHUNK))
    notes = [note.format(faults[fault]) for fault, note in _NOTES.items() if faults[fault]]
    events: list[Event] = []
    try:
        events += events_beside(path, described)
    except InputError as error:  # The frames stand without them.
        notes.append(str(error))
    events.sort(key=attrgetter("time_s"))
    return Subject(path.name, frames, described, notes, events=events)


def _once_each(results: Iterable[FrameResult], faults: Counter[str]) -> Iterator[FrameResult]:
    last = None
    for result in results:
        if last and result.start_sample < last.start_sample:
            raise _UnorderedError
        if last and result.start_sample == last.start_sample:
            faults["repeated"] += 1
        else:
            yield result
        last = result


def _sorted(
    results: Iterator[FrameResult], count_read: Callable[[int], object]
) -> Iterator[FrameResult]:
    """By `start_sample`. A nameless SQLite database sorts in a temporary file, not in memory."""
    try:
        with closing(sqlite3.connect("")) as store:
            store.execute("CREATE TABLE frames (start INTEGER, result BLOB)")
            store.execute("CREATE INDEX by_start ON frames (start)")
            count = 0
            while rows := [(r.start_sample, pickle.dumps(r)) for r in islice(results, _CHUNK)]:
                store.executemany("INSERT INTO frames VALUES (?, ?)", rows)
                count_read(count := count + len(rows))
            for (stored,) in store.execute("SELECT result FROM frames ORDER BY start, rowid"):
                yield pickle.loads(stored)
    except sqlite3.Error as error:
        raise MimoCfoError(
            f"The log is out of order, and sorting it in a temporary file failed: {error}. "
            "Set TMPDIR to a folder with room for a copy of it."
        ) from None
