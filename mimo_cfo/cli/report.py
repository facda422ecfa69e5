"""`mimo-cfo report`: one HTML page from a log, a recording or results of the cable test."""

import sys
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from mimo_cfo.cli.compiling import compile_bar
from mimo_cfo.cli.flags import RECORDING, WAVEFORM, Flags, Given, flag, with_settings
from mimo_cfo.cli.terminal import say, show
from mimo_cfo.common.errors import InputError
from mimo_cfo.common.outputs import check_outputs
from mimo_cfo.common.settings import named

if TYPE_CHECKING:
    from mimo_cfo.instrument.connection import Connection

_STATED = Flags(
    "Recording",
    named("sample_rate_hz", "frequency_hz", "n_rx", "sent_rate_hz"),
    helps={"sample_rate_hz": "Like 20M, if the file lacks it.", "n_rx": "Channels in a raw file."},
)


@with_settings
def report(
    inputs: Annotated[
        list[Path],
        typer.Argument(
            help="A log (.jsonl or .csv), a recording, one file per channel, or results of "
            "`loopback` (.json).",
            metavar="INPUT...",
            show_default=False,
        ),
    ],
    waveform: Annotated[Given, WAVEFORM],
    described: Annotated[Given, RECORDING, _STATED],
    out: Annotated[Given, Flags("Outputs", named("phase", "force"))],
    output: Annotated[
        Path | None, flag("Outputs", "Default: the input's name, with .html.", "X.html")
    ] = None,
) -> None:
    """Turn a log, a recording or cable tests into one self-contained HTML page."""
    from mimo_cfo.report.page import write_report
    from mimo_cfo.results.phase_file import write_phase

    output = output or _beside(inputs[0])
    if output.suffix.lower() not in (".html", ".htm"):
        raise InputError(f"A report's name must end in .html, unlike {output}.")
    if any(path.suffix.lower() == ".json" for path in inputs):
        if described or waveform or "phase" in out:
            raise InputError("A cable test's result takes no recording, waveform or phase flags.")
        _data_sheet(inputs, output, force="force" in out)
        return
    source, phase = _open(inputs, described, waveform), out.get("phase")
    with ExitStack() as stack:
        if not isinstance(source, Path):
            info = stack.enter_context(closing(source.source)).info
            for remark in (*info.notes, *(f"Warning: {w}" for w in source.warnings)):
                say(remark)
        read = [source] if isinstance(source, Path) else source.files
        check_outputs(filter(None, (output, phase)), force="force" in out, inputs=read)
        compiling, progress = (stack.enter_context(bar) for bar in (compile_bar(), _reading_bar()))
        run = write_report(source, output, progress, compiling)
    show(f"Wrote {output}: {run.frames.totals.frames:,} frame(s).")
    if phase:
        write_phase(phase, run.stability)
        show(f"Wrote {phase}.")


def _data_sheet(inputs: list[Path], output: Path, *, force: bool) -> None:
    from mimo_cfo.report.data_sheet import write_data_sheet

    check_outputs([output], force=force, inputs=inputs)
    results = write_data_sheet(inputs, output)
    show(f"Wrote {output}: {sum(len(result.points) for result in results):,} point(s).")


def _beside(path: Path) -> Path:
    if path.name in ("", "-"):
        raise InputError(f"Name the report with --output, since {path} gives it no name.")
    return path.with_suffix(".html")


def _open(paths: list[Path], described: Given, waveform: Given) -> "Path | Connection":
    """A log's path, or the opened recording."""
    from mimo_cfo.instrument.opening import connect
    from mimo_cfo.instrument.request import Request
    from mimo_cfo.results.logs import LOG_SUFFIXES

    if not any(path.suffix.lower() in LOG_SUFFIXES for path in paths):
        return connect(Request.of(described | waveform, paths))
    if len(paths) > 1:
        raise InputError("A report is made from one log, or from one recording's files.")
    if described or waveform:
        raise InputError(f"{paths[0]} is a log, so it takes no recording or waveform flags.")
    return paths[0]


@contextmanager
def _reading_bar() -> Iterator[Callable[[float], None]]:
    """Yield a function that takes the share read. A terminal shows a bar once it is called."""
    from rich.console import Console
    from rich.progress import Progress

    bar = Progress(console=Console(stderr=True), transient=True)
    task = bar.add_task("Reading", total=1.0)

    def advance(share: float) -> None:
        if sys.stderr.isatty():
            bar.start()
            bar.update(task, completed=share)

    try:
        yield advance
    finally:
        if bar.live.is_started:
            bar.stop()
