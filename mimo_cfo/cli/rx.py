"""`mimo-cfo rx`: receive from a radio, a recording or the simulated link."""

import gc
from contextlib import closing
from pathlib import Path
from typing import Annotated

from mimo_cfo.cli.options import (
    Force,
    LimitFlags,
    RadioFlags,
    SampleFormat,
    WaveformFlags,
    flag,
    with_flag_groups,
)
from mimo_cfo.cli.terminal import say, stop_signals
from mimo_cfo.errors import InputError
from mimo_cfo.outputs import check_outputs

_O = "Outputs"


@with_flag_groups
def rx(
    radio: RadioFlags,
    waveform: WaveformFlags,
    limits: LimitFlags,
    inputs: Annotated[
        list[Path] | None,
        flag(
            "Recording",
            "Read SigMF, raw, .npy or .mat; or one file per channel.",
            "FILE...",
            "--input",
        ),
    ] = None,
    sample_format: SampleFormat = None,
    no_gui: Annotated[bool, flag(_O, "Run in the terminal.", None, "--no-gui")] = False,
    log: Annotated[Path | None, flag(_O, "One line per frame.", "X.jsonl|X.csv")] = None,
    record: Annotated[Path | None, flag(_O, "The received samples.", "X.sigmf-meta")] = None,
    corrected: Annotated[
        Path | None, flag(_O, "The samples with their CFO removed.", "X.sigmf-meta")
    ] = None,
    channels: Annotated[Path | None, flag(_O, "Each frame's channel estimate.", "X.npy")] = None,
    screenshot: Annotated[Path | None, flag(_O, "The dashboard, at exit.", "X.png")] = None,
    force: Force = False,
) -> None:
    """Find frames and measure their CFO, in the dashboard or the terminal."""
    if sample_format is not None and not inputs:
        raise InputError("--format describes a raw recording, so it needs --input.")
    if screenshot and screenshot.suffix.lower() != ".png":
        raise InputError(f"A screenshot's name must end in .png, unlike {screenshot}.")
    with stop_signals() as stopping:
        gc.disable()  # Collections during these imports free nothing and cost a tenth of a second.
        from mimo_cfo.cli.progress import follow
        from mimo_cfo.cli.summary import summary
        from mimo_cfo.receiver.pipeline.exports import OutputPaths
        from mimo_cfo.receiver.pipeline.inputs import open_input
        from mimo_cfo.receiver.pipeline.pipeline import Pipeline

        gc.freeze()
        gc.enable()
        choice = radio.recording(inputs, sample_format) if inputs else radio.resolve()
        outputs = OutputPaths(log, record, corrected, channels)
        window = _can_draw(wanted=not no_gui, for_screenshot=screenshot is not None)
        opened = open_input(choice, waveform.settings())
        with closing(opened.source):
            written = outputs.files + ([screenshot] if screenshot else [])
            check_outputs(written, force=force, inputs=opened.files)
            for warning in opened.warnings:
                say(f"Warning: {warning}")
            pipeline = Pipeline(
                opened.source,
                opened.waveform,
                outputs,
                max_frames=limits.frames,
                duration_s=limits.duration,
                watched=window is not None,
            )
            if window is None:
                if opened.source.info.kind == "simulated" and limits == LimitFlags():
                    pipeline.capture.speed = 1.0
                follow(pipeline, stopping)
            else:
                from mimo_cfo.dashboard.app import run_dashboard

                pipeline = run_dashboard(
                    pipeline,
                    opened,
                    choice,
                    waveform.settings(),
                    stopping=stopping,
                    close_when_done=limits != LimitFlags() or window == "hidden",
                    screenshot=screenshot,
                )
    print(summary(pipeline))
    if pipeline.error:
        raise pipeline.error


def _can_draw(*, wanted: bool, for_screenshot: bool) -> str | None:
    """`shown` for a window, `hidden` for one drawn off screen, None for the terminal."""
    if not wanted and not for_screenshot:
        return None
    from mimo_cfo.dashboard.probe import draw_off_screen, qt_problem

    problem = qt_problem() if wanted else None
    if wanted and problem is None:
        return "shown"
    if problem:
        say(f"{problem} Running in the terminal.")
    if not for_screenshot:
        return None
    draw_off_screen()
    if problem := qt_problem():
        raise InputError(f"--screenshot needs Qt. {problem}")
    return "hidden"
