"""Follow a running pipeline in the terminal: a status line, and a bar for a recording."""

import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from mimo_cfo.cli.terminal import plain, say
from mimo_cfo.receiver.dsp.warm_up import COMPILING_MESSAGE
from mimo_cfo.receiver.pipeline.pipeline import Pipeline

_REFRESH_S = 0.2


def follow(pipeline: Pipeline, stopping: threading.Event) -> None:
    """Start the pipeline and report on it until it ends or `stopping` is set."""
    said: set[str | None] = {None}
    pipeline.start()
    try:
        with _display(pipeline) as refresh:
            while not pipeline.wait(_REFRESH_S) and not stopping.is_set():
                news = (
                    COMPILING_MESSAGE if pipeline.state == "compiling" else pipeline.health.caution
                )
                if news not in said:
                    said.add(news)
                    say(str(news))
                if pipeline.state == "running":
                    refresh()
    finally:
        pipeline.stop()


def status_line(pipeline: Pipeline) -> str:
    return ("ON AIR  " if pipeline.source.on_air else "") + _lock_line(pipeline)


def _lock_line(pipeline: Pipeline) -> str:
    tally, reason = pipeline.tally, pipeline.health.reason
    if reason is not None or tally.last is None:
        return f"NO LOCK  {reason or ''}"
    last = tally.last
    parts = ["LOCKED", f"CFO {last.cfo_hz:+,.1f} Hz"]
    if last.snr_db is not None:
        parts.append(f"SNR {last.snr_db:.1f} dB")
    if last.evm_db:
        parts.append(f"EVM {'/'.join('-' if e is None else f'{e:.1f}' for e in last.evm_db)} dB")
    parts.append(f"frames {tally.frames:,}")
    troubles = {
        "missed": tally.missed,
        "damaged": tally.damaged,
        "no payload": tally.without_payload,
        "gaps": pipeline.capture.gaps,
        "samples dropped": pipeline.dropped_samples,
    }
    parts += [f"{name} {count:,}" for name, count in troubles.items() if count]
    return "  ".join([*parts, f"load {pipeline.load:.0%}"])


@contextmanager
def _display(pipeline: Pipeline) -> Iterator[Callable[[], None]]:
    """Yield a function that shows the state: in place on a terminal, else a line per change."""
    if not sys.stderr.isatty():
        shown = "" if pipeline.source.on_air else "searching"

        def log_change() -> None:
            nonlocal shown
            cause = reason.cause if (reason := pipeline.health.reason) else "locked"
            if cause != shown:
                shown = cause
                say(status_line(pipeline))

        yield log_change
        return

    from rich.console import Console, Group
    from rich.live import Live
    from rich.progress import Progress
    from rich.text import Text

    total, bar = pipeline.source.info.total_samples, Progress()
    task = bar.add_task("Reading", total=total, visible=total is not None)
    with Live(console=Console(stderr=True), auto_refresh=False, transient=True) as live:

        def redraw() -> None:
            bar.update(task, completed=pipeline.samples)
            colour = "yellow" if pipeline.health.reason else "green"
            live.update(Group(bar, Text(plain(status_line(pipeline)), colour)), refresh=True)

        yield redraw
