"""What happened during a run, and the file that lists it (docs/watch.md)."""

from collections.abc import Iterator
from dataclasses import dataclass
from datetime import datetime, timezone
from pathlib import Path
from typing import Any, Literal, get_args

import orjson

from mimo_cfo.common.errors import InputError
from mimo_cfo.common.settings import as_flags
from mimo_cfo.results.log_lines import Waiting, json_records, parse_file
from mimo_cfo.results.run_info import RunInfo

EVENTS_VERSION = 1
EVENTS_SUFFIX = ".jsonl"
EventName = Literal[
    "started",
    "locked",
    "lock_lost",
    "finding",
    "finding_cleared",
    "limit",
    "limit_cleared",
    "cfo_step",
    "changed",
    "radio_lost",
    "reconnected",
    "ended",
]
EVENT_NAMES: tuple[EventName, ...] = get_args(EventName)
_BAD = ("lock_lost", "finding", "limit", "cfo_step", "radio_lost")
_SAME_START_S = 10.0  # A log gives its start to the second, and its events to the millisecond.


@dataclass(frozen=True)
class Event:
    """Something that happened during a run."""

    event: EventName
    time_s: float
    """On the axis of the frames' `time_s`."""
    utc: datetime
    message: str
    cause: str | None = None
    """That of the finding which appeared or cleared."""
    limit: str | None = None
    """The keyword of the limit which was broken or is kept again, such as `min_snr_db`."""

    @property
    def is_bad(self) -> bool:
        return self.event in _BAD

    def to_dict(self) -> dict[str, Any]:
        """Its line in an events file."""
        extras = {"cause": self.cause, "limit": self.limit}
        return {
            "event": self.event,
            "time_s": self.time_s,
            "utc": self.utc.isoformat(timespec="milliseconds"),
            # A file's name can hold bytes that are not text, and JSON cannot.
            "message": as_flags(self.message).encode(errors="backslashreplace").decode(),
            **{name: value for name, value in extras.items() if value},
            "events_version": EVENTS_VERSION,
        }


def event_line(event: Event) -> bytes:
    return orjson.dumps(event.to_dict(), option=orjson.OPT_APPEND_NEWLINE)


def clock_text(utc: datetime) -> str:
    """An event's time as every face shows it."""
    return f"{utc:%Y-%m-%d %H:%M:%S}.{utc.microsecond // 1000:03d}"


def events_beside(log: Path, run: RunInfo | None, wait: Waiting | None = None) -> Iterator[Event]:
    """Yield the events of a log's run, if it names their file. Raises `InputError`."""
    if not (run and run.events):
        return
    places = log.parent / run.events, log.parent / Path(run.events).name
    path = next((p for p in places if p.suffix.lower() == EVENTS_SUFFIX and p.is_file()), None)
    if path is None:
        raise InputError(f"The events of this run were written to {places[0]}, which is missing.")
    for event in read_events(path, wait):
        start = run.started_at if event.event == "started" else None
        if start and abs(start.timestamp() - event.utc.timestamp()) > _SAME_START_S:
            raise InputError(f"{path} now holds the events of another run.")
        yield event


def read_events(path: Path, wait: Waiting | None = None) -> Iterator[Event]:
    """Kinds of event that a later release has added are passed over."""
    return filter(None, parse_file(path, json_records, _event, wait))


def _event(record: dict[str, Any]) -> Event | None:
    if (version := record.get("events_version", EVENTS_VERSION)) != EVENTS_VERSION:
        raise ValueError(
            f"the events have version {version}; this release knows {EVENTS_VERSION}. "
            "Upgrade mimo-cfo"
        )
    try:
        name, time_s = record["event"], float(record["time_s"])
        utc = datetime.fromisoformat(record["utc"]).astimezone(timezone.utc)
        cause, limit = (str(record[k]) if record.get(k) else None for k in ("cause", "limit"))
        event = Event(name, time_s, utc, str(record["message"]), cause, limit)
    except (KeyError, TypeError, OverflowError):
        raise ValueError("an event needs event, time_s, utc and message") from None
    if not abs(time_s) < 1e10:
        raise ValueError(f"time_s cannot be {time_s}")
    return event if name in EVENT_NAMES else None
