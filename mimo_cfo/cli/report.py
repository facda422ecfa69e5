"""`mimo-cfo report`: one HTML page from a log or a recording."""

import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing, contextmanager
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, cast

import typer

from mimo_cfo.cli.options import (
    Force,
    RadioFlags,
    SampleFormat,
    WaveformFlags,
    flag,
    with_flag_groups,
)
from mimo_cfo.cli.terminal import say
from mimo_cfo.errors import InputError
from mimo_cfo.outputs import OutputFile, check_outputs

if TYPE_CHECKING:
    from mimo_cfo.receiver.pipeline.inputs import Input
    from mimo_cfo.report.run import Run

_R = "Recording"


@with_flag_groups
def report(
    inputs: Annotated[
        list[Path],
        typer.Argument(
            help="A log (.jsonl or .csv), a recording, or one file per channel.", metavar="INPUT..."
        ),
    ],
    waveform: WaveformFlags,
    output: Annotated[
        Path | None, flag("Outputs", "Default: the input's name, with .html.", "X.html")
    ] = None,
    force: Force = False,
    sample_rate: Annotated[str | None, flag(_R, "Like 20M, if the file lacks it.", "RATE")] = None,
    frequency: Annotated[str | None, flag(_R, "The carrier, like 2.45GHz.", "HZ")] = None,
    n_rx: Annotated[int | None, flag(_R, "Channels interleaved in a raw file.", "N")] = None,
    sample_format: SampleFormat = None,
) -> None:
    """Turn a log or a recording into one self-contained HTML page."""
    from mimo_cfo.receiver.pipeline.inputs import open_input
    from mimo_cfo.report.page import render_page
    from mimo_cfo.report.run import run_from_log
    from mimo_cfo.results.logs import LOG_SUFFIXES

    radio = RadioFlags(sample_rate=sample_rate, frequency=frequency, n_rx=n_rx)
    if any(path.suffix.lower() in LOG_SUFFIXES for path in inputs):
        if len(inputs) > 1:
            raise InputError("A report is made from one log, or from one recording's files.")
        if radio != RadioFlags() or sample_format is not None or waveform.settings():
            raise InputError(f"{inputs[0]} is a log, so it takes no recording or waveform flags.")
        output = _checked_output(output, inputs, force)
        with _progress_bar(None):
            run = run_from_log(inputs[0])
    else:
        opened = open_input(radio.recording(inputs, sample_format), waveform.settings())
        with closing(opened.source):
            output = _checked_output(output, opened.files, force)
            run = _replay(opened)
    page = render_page(run).encode(errors="replace")
    with closing(OutputFile(output)) as file:
        file.append(page)
    print(f"Wrote {output}: {len(run.frames):,} frame(s).".encode(errors="replace").decode())


def _checked_output(output: Path | None, inputs: Sequence[Path], force: bool) -> Path:
    output = output or inputs[0].with_suffix(".html")
    if output.suffix.lower() not in (".html", ".htm"):
        raise InputError(f"A report's name must end in .html, unlike {output}.")
    check_outputs([output], force=force, inputs=inputs)
    return output


def _replay(opened: "Input") -> "Run":
    from mimo_cfo.radio.recordings.recording import Recording
    from mimo_cfo.receiver.dsp.warm_up import COMPILING_MESSAGE, warm_up
    from mimo_cfo.report.run import run_from_recording

    recording = cast(Recording, opened.source)
    recording.info = replace(recording.info, warnings=tuple(opened.warnings))  # For the page too.
    for warning in recording.info.warnings:
        say(f"Warning: {warning}")
    warm_up(opened.waveform, recording.info.n_channels, lambda: say(COMPILING_MESSAGE))
    with _progress_bar(recording.info.total_samples) as progress:
        return run_from_recording(recording, opened.waveform, progress)


@contextmanager
def _progress_bar(total: int | None) -> Iterator[Callable[[int], None]]:
    """Yield a function that takes how much of `total` is done. Only a terminal shows the bar."""
    from rich.console import Console
    from rich.progress import Progress

    with Progress(
        console=Console(stderr=True), transient=True, disable=not sys.stderr.isatty()
    ) as bar:
        task = bar.add_task("Reading", total=total)
        yield lambda done: bar.update(task, completed=done)
