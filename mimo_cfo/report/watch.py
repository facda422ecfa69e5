"""The report's account of a watch: its availability, outages and events, as plain text."""

from bisect import bisect_left, bisect_right
from datetime import datetime, timedelta, timezone
from typing import NamedTuple

from mimo_cfo.common.settings import as_flags
from mimo_cfo.report.subject import Subject
from mimo_cfo.results.events import Event, clock_text
from mimo_cfo.results.outages import Outage, share_text

_EVENTS_LISTED = 200
_TIME_HEADS = ("UTC", "Time (s)")


class Listing(NamedTuple):
    title: str
    heads: tuple[str, ...]
    rows: list[tuple[str, ...]]
    caption: str


def headlines(run: Subject) -> list[tuple[str, str]]:
    if not (found := run.availability) or found.share is None:
        return []
    return [
        ("Availability", share_text(found.share)),
        ("Watched for", _duration_text(found.watched_s)),
        ("Outages", f"{found.count:,}"),
        ("Without a lock", _duration_text(found.lost_s)),
    ]


def outages(run: Subject) -> Listing | None:
    if not (found := run.availability):
        return None
    rows: list[tuple[str, ...]] = []
    for outage in found.listed:
        lasted = _duration_text(outage.duration_s)
        if found.ends_unlocked and outage is found.listed[-1]:
            lasted += ", to the end" if run.end_is_known else " or more"
        rows.append((*_times(run, outage.start_s), lasted, _reason(run, outage)))
    notes = []
    if found.count > len(rows):
        notes.append(f"Of {found.count:,} outages, these are the longest and the last.")
    if not run.end_is_known and run.events:
        notes.append("The run has no recorded end: it is still going, or it was killed.")
    elif not run.end_is_known:
        notes.append(
            "This log ends with its last frame, so an outage after that does not show. It would "
            "with `events` or `log_interval_s`."
        )
    heads = (*_TIME_HEADS, "Lasted", "Reason")
    return Listing("Outages", heads, rows, as_flags(" ".join(notes))) if rows or notes else None


def events(run: Subject) -> Listing | None:
    listed, caption, half = list(run.events), "", _EVENTS_LISTED // 2
    if len(listed) > _EVENTS_LISTED:
        caption = f"These are the first and the last {half} of {len(listed):,} events."
        del listed[half:-half]
    rows: list[tuple[str, ...]] = [
        (clock_text(e.utc), f"{e.time_s:,.3f}", e.event, as_flags(e.message)) for e in listed
    ]
    return Listing("Events", (*_TIME_HEADS, "Event", "Message"), rows, caption) if rows else None


def _time_of(event: Event) -> float:
    return event.time_s


def _times(run: Subject, time_s: float) -> tuple[str, str]:
    """The UTC comes from the nearest event before, since a radio's clock drifts from it."""
    known: tuple[float, datetime] | None = None
    if run.events:
        event = run.events[max(0, bisect_right(run.events, time_s, key=_time_of) - 1)]
        known = event.time_s, event.utc
    elif run.described and run.described.started_at:
        known = 0.0, run.described.started_at.astimezone(timezone.utc)
    try:
        utc = clock_text(known[1] + timedelta(seconds=time_s - known[0])) if known else ""
    except OverflowError:  # An edited log can hold any time.
        utc = ""
    return utc, f"{time_s:,.3f}"


def _reason(run: Subject, outage: Outage) -> str:
    first, end = (bisect_left(run.events, time_s, key=_time_of) for time_s in outage)
    within = run.events[first:end]
    if any(event.event == "radio_lost" for event in within):
        return "The radio was lost"
    causes = (event.cause for event in within if event.event == "finding" and event.cause)
    return ", ".join(dict.fromkeys(causes))


def _duration_text(seconds: float) -> str:
    if seconds < 60:
        return f"{seconds:.3g} s"
    minutes, rest_s = divmod(round(seconds), 60)
    hours, minutes = divmod(minutes, 60)
    return f"{hours:,} h " * bool(hours) + f"{minutes} min {rest_s} s"
