"""Follow a running pipeline in the terminal: a status line, and a bar for a recording."""

import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from mimo_cfo.cli.compiling import compile_bar
from mimo_cfo.cli.terminal import plain, say
from mimo_cfo.common.settings import as_flags
from mimo_cfo.receiver.pipeline.pipeline import Pipeline

_REFRESH_S = 0.2
_PIPE_QUIET_S = 1.0  # A program that is sending pauses for less than this.


def follow(pipeline: Pipeline, stopping: threading.Event) -> None:
    """Start the pipeline and report on it until it ends or `stopping` is set."""
    warnings_said, causes_said = set(pipeline.source.info.warnings), set[str]()
    pipeline.start()
    try:
        with compile_bar() as compiling:
            pipeline.await_start(stopping, compiling)
        with _display(pipeline) as refresh:
            while not pipeline.wait(_REFRESH_S) and not stopping.is_set():
                _say_findings(pipeline, causes_said)
                _say_warnings(pipeline, warnings_said)
                refresh()
    finally:
        pipeline.stop()
    _say_warnings(pipeline, warnings_said)


def _say_warnings(pipeline: Pipeline, said: set[str]) -> None:
    """A radio can add one as it runs, such as a reference that has lost its lock."""
    for warning in pipeline.source.info.warnings:
        if warning not in said:
            said.add(warning)
            say(f"Warning: {warning}")


def _say_findings(pipeline: Pipeline, causes_said: set[str]) -> None:
    """Once for each cause, since the figures in a finding's words keep moving."""
    now = pipeline.health.lately
    for finding in now.findings if now.locked else ():
        if finding.cause not in causes_said:
            causes_said.add(finding.cause)
            say(finding.message)


def status_line(pipeline: Pipeline) -> str:
    return ("ON AIR  " if pipeline.source.on_air else "") + _lock_line(pipeline)


def _is_waiting(pipeline: Pipeline) -> bool:
    return pipeline.source.stalled_s > _PIPE_QUIET_S


def _lock_line(pipeline: Pipeline) -> str:
    tally, now = pipeline.tally, pipeline.health.lately
    if _is_waiting(pipeline):
        return f"WAITING  No samples are coming on {pipeline.source.info.name}."
    if not now.locked or tally.last_typical is None:
        return f"NO LOCK  {now.findings[0] if now.findings else 'Searching.'}"
    last = tally.last_typical
    parts = ["LOCKED", f"CFO {last.cfo_hz:+,.1f} Hz"]
    if last.snr_db is not None:
        parts.append(f"SNR {last.snr_db:.1f} dB")
    if last.evm_db:
        parts.append(f"EVM {'/'.join('-' if e is None else f'{e:.1f}' for e in last.evm_db)} dB")
    parts.append(f"frames {tally.frames:,}")
    troubles = {
        "missed": tally.missed,
        "damaged": tally.damaged,
        "hit": tally.interfered,
        "no payload": tally.without_payload,
        "gaps": pipeline.capture.gaps,
        "samples dropped": pipeline.dropped_samples,
    }
    parts += [f"{name} {count:,}" for name, count in troubles.items() if count]
    parts.append(f"load {pipeline.load:.0%}")
    return "  ".join([*parts, *(finding.headline for finding in now.findings[:1])])


@contextmanager
def _display(pipeline: Pipeline) -> Iterator[Callable[[], None]]:
    """Yield a function that shows the state: in place on a terminal, else a line per change."""
    if not sys.stderr.isatty():
        shown = "" if pipeline.source.on_air else "searching"

        def log_change() -> None:
            nonlocal shown
            now = pipeline.health.lately
            cause: str = (
                "locked" if now.locked else now.findings[0].cause if now.findings else "searching"
            )
            cause = "waiting" if _is_waiting(pipeline) else cause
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
            now = pipeline.health.lately
            colour = "green" if now.locked and not now.findings else "yellow"
            live.update(
                Group(bar, Text(plain(as_flags(status_line(pipeline))), colour)), refresh=True
            )

        yield redraw
