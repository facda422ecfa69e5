"""Follow a run in the terminal: its events, a status line, and a bar for a recording."""

import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from mimo_cfo.cli.compiling import compile_bar
from mimo_cfo.cli.terminal import plain, say
from mimo_cfo.common.settings import as_flags
from mimo_cfo.instrument.run import Run
from mimo_cfo.results.events import clock_text

_REFRESH_S = 0.2
_PIPE_QUIET_S = 1.0  # A program that is sending pauses for less than this.


class News:
    """Says each of a run's events and warnings once."""

    def __init__(self, run: Run) -> None:
        self._run, self._seen = run, 0

    def say(self) -> None:
        events, self._seen = self._run.watcher.journal.since(self._seen)
        for event in events:
            when = f"{clock_text(event.utc)} UTC {event.time_s:10.3f} s"
            say(f"{when}  {event.event:<15} {event.message}")
        for warning in self._run.new_warnings():
            say(f"Warning: {warning}")


def follow(run: Run, news: News, stopping: threading.Event) -> None:
    """Start the run and report on it until it ends or `stopping` is set."""
    run.start()
    try:
        with compile_bar() as compiling:
            run.await_start(stopping, compiling)
        with _display(run) as refresh:
            while not (run.over or stopping.is_set()):
                news.say()
                refresh()
                if run.wait(_REFRESH_S) and run.awaits_radio:
                    stopping.wait(_REFRESH_S)
    finally:
        run.stop()


def status_line(run: Run) -> str:
    return ("ON AIR  " if run.connection.on_air else "") + _lock_line(run)


def _is_waiting(run: Run) -> bool:
    return run.connection.source.stalled_s > _PIPE_QUIET_S


def _lock_line(run: Run) -> str:
    totals, now = run.totals, run.lately
    if run.awaits_radio:
        return "RADIO LOST  Waiting for it to come back."
    if _is_waiting(run):
        return f"WAITING  No samples are coming on {run.info.name}."
    if not now.locked or totals.last_typical is None:
        return f"NO LOCK  {now.findings[0] if now.findings else 'Searching.'}"
    last = totals.last_typical
    parts = ["LOCKED", f"CFO {last.cfo_hz:+,.1f} Hz"]
    if last.snr_db is not None:
        parts.append(f"SNR {last.snr_db:.1f} dB")
    if last.evm_db:
        parts.append(f"EVM {'/'.join('-' if e is None else f'{e:.1f}' for e in last.evm_db)} dB")
    parts.append(f"frames {totals.frames:,}")
    troubles = {
        "missed": totals.missed,
        "damaged": totals.damaged,
        "hit": totals.interfered,
        "no payload": totals.without_payload,
    }
    parts += [f"{name} {count:,}" for name, count in troubles.items() if count]
    parts += run.losses.phrases()
    parts.append(f"load {run.processor.load:.0%}")
    return "  ".join([*parts, *(finding.headline for finding in now.findings[:1])])


@contextmanager
def _display(run: Run) -> Iterator[Callable[[], None]]:
    """Yield a function that shows the state: in place on a terminal, else what no event tells."""
    if not sys.stderr.isatty():
        shown = False, False

        def log_change() -> None:
            nonlocal shown
            before, shown = shown, (run.connection.on_air, _is_waiting(run))
            if any(shown) and shown != before:
                say(status_line(run))

        yield log_change
        return

    from rich.console import Console, Group
    from rich.live import Live
    from rich.progress import Progress
    from rich.text import Text

    total, bar = run.info.total_samples, Progress()
    task = bar.add_task("Reading", total=total, visible=total is not None)
    with Live(console=Console(stderr=True), auto_refresh=False, transient=True) as live:

        def redraw() -> None:
            bar.update(task, completed=run.publisher.samples)
            now = run.lately
            colour = "green" if now.locked and not now.findings else "yellow"
            colour = "red" if run.watcher.broken_now else colour
            live.update(Group(bar, Text(plain(as_flags(status_line(run))), colour)), refresh=True)

        yield redraw
