"""`mimo-cfo report`: one HTML page from a log or a recording."""

import sys
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from mimo_cfo.cli.compiling import compile_bar
from mimo_cfo.cli.flags import flag, number, with_flag_groups
from mimo_cfo.cli.options import Force, RadioFlags, RecordingFlags, WaveformFlags
from mimo_cfo.cli.terminal import say, show
from mimo_cfo.common.errors import InputError
from mimo_cfo.common.outputs import check_outputs

if TYPE_CHECKING:
    from mimo_cfo.report.from_recording import Recorded

_O, _R = "Outputs", "Recording"


@with_flag_groups
def report(
    inputs: Annotated[
        list[Path],
        typer.Argument(
            help="A log (.jsonl or .csv), a recording, or one file per channel.",
            metavar="INPUT...",
            show_default=False,
        ),
    ],
    waveform: WaveformFlags,
    described: RecordingFlags,
    output: Annotated[
        Path | None, flag(_O, "Default: the input's name, with .html.", "X.html")
    ] = None,
    phase: Annotated[
        Path | None, flag(_O, "The carrier's phase, for TimeLab, Stable32 or AllanTools.", "X.txt")
    ] = None,
    force: Force = False,
    sample_rate: Annotated[
        float | None, number(_R, "Like 20M, if the file lacks it.", "RATE")
    ] = None,
    frequency: Annotated[float | None, number(_R, "The carrier, like 2.45GHz.", "HZ")] = None,
    n_rx: Annotated[int | None, number(_R, "Channels in a raw file.", "N")] = None,
) -> None:
    """Turn a log or a recording into one self-contained HTML page."""
    from mimo_cfo.report.page import write_report
    from mimo_cfo.results.phase_file import write_phase

    output = output or _beside(inputs[0])
    if output.suffix.lower() not in (".html", ".htm"):
        raise InputError(f"A report's name must end in .html, unlike {output}.")
    radio = RadioFlags(sample_rate=sample_rate, frequency=frequency, n_rx=n_rx)
    source = _open(inputs, radio, described, waveform)
    with ExitStack() as stack:
        if not isinstance(source, Path):
            info = stack.enter_context(closing(source.opened.source)).info
            for remark in (*info.notes, *(f"Warning: {w}" for w in source.opened.warnings)):
                say(remark)
        read = [source] if isinstance(source, Path) else source.opened.files
        check_outputs(filter(None, (output, phase)), force=force, inputs=read)
        compiling, progress = (stack.enter_context(bar) for bar in (compile_bar(), _reading_bar()))
        run = write_report(source, output, progress, compiling)
    show(f"Wrote {output}: {run.frames.tally.frames:,} frame(s).")
    if phase:
        write_phase(phase, run.stability)
        show(f"Wrote {phase}.")


def _beside(path: Path) -> Path:
    if path.name in ("", "-"):
        raise InputError(f"Name the report with --output, since {path} gives it no name.")
    return path.with_suffix(".html")


def _open(
    paths: list[Path], radio: RadioFlags, described: RecordingFlags, waveform: WaveformFlags
) -> "Path | Recorded":
    """A log's path, or the opened recording."""
    from mimo_cfo.receiver.pipeline.inputs import open_input
    from mimo_cfo.report.from_recording import Recorded
    from mimo_cfo.results.logs import LOG_SUFFIXES

    if not any(path.suffix.lower() in LOG_SUFFIXES for path in paths):
        choice = radio.recording(paths, described)
        return Recorded(choice, open_input(choice, waveform.settings()))
    if len(paths) > 1:
        raise InputError("A report is made from one log, or from one recording's files.")
    if radio != RadioFlags() or described != RecordingFlags() or waveform.settings():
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
