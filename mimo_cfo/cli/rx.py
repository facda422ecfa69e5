"""`mimo-cfo rx`: receive from a radio, a recording or the simulated link."""

import gc
import threading
from contextlib import closing
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from mimo_cfo.cli.flags import (
    RADIO,
    RECORDING,
    STOPPING,
    WAVEFORM,
    Flags,
    Given,
    flag,
    with_settings,
)
from mimo_cfo.cli.terminal import say, show, stop_signals, warn_and_pause
from mimo_cfo.common.errors import InputError
from mimo_cfo.common.outputs import check_outputs, write_file
from mimo_cfo.common.settings import OUTPUTS, SENDING
from mimo_cfo.common.units import format_si

if TYPE_CHECKING:
    from mimo_cfo.hw_profiles.profile import Profile
    from mimo_cfo.receiver.pipeline.inputs import Input, RecordingChoice


@with_settings
def rx(
    given: Annotated[Given, RADIO, Flags("Sending", SENDING), RECORDING],
    waveform: Annotated[Given, WAVEFORM],
    limits: Annotated[Given, STOPPING],
    out: Annotated[Given, Flags("Outputs", OUTPUTS)],
    no_gui: Annotated[bool, flag("Outputs", "Run in the terminal.", None, "--no-gui")] = False,
    screenshot: Annotated[Path | None, flag("Outputs", "The dashboard, at exit.", "X.png")] = None,
    inputs: Annotated[
        list[Path] | None,
        flag("Recording", "The same as FILE...; - is standard input.", "FILE...", "--input"),
    ] = None,
    files: Annotated[
        list[Path] | None,
        typer.Argument(
            help="A recording to read, or one file per channel.",
            metavar="FILE",
            show_default=False,
        ),
    ] = None,
) -> None:
    """Find frames and measure their CFO, in the dashboard or the terminal."""
    if files and inputs:
        raise InputError(f"{files[0]} is apart from the files after --input: name them together.")
    paths = inputs or files
    if screenshot and screenshot.suffix.lower() != ".png":
        raise InputError(f"A screenshot's name must end in .png, unlike {screenshot}.")
    if "inject_cfo_hz" in given and "transmit" not in given:
        raise InputError("`inject_cfo_hz` turns what is sent, so it needs `transmit`.")
    with stop_signals() as stopping:
        gc.disable()  # Collections during these imports free nothing and cost a tenth of a second.
        from mimo_cfo.cli.progress import follow
        from mimo_cfo.cli.summary import summary_text
        from mimo_cfo.receiver.pipeline.exports import OutputPaths
        from mimo_cfo.receiver.pipeline.inputs import RecordingChoice, choose_source
        from mimo_cfo.receiver.pipeline.pipeline import Pipeline
        from mimo_cfo.receiver.pipeline.summary import summarise
        from mimo_cfo.results.logs import STANDARD_OUTPUT
        from mimo_cfo.results.phase_file import write_phase

        gc.freeze()
        gc.enable()
        choice = choose_source(given, paths or ())
        outputs = OutputPaths(
            out.get("log"), out.get("record"), out.get("corrected"), out.get("channels")
        )
        window = _can_draw(wanted=not no_gui, for_screenshot=screenshot is not None)
        opened = _open(choice, waveform, given)
        with closing(opened.source):
            if out.get("phase") and opened.waveform.bare:
                raise InputError("`phase` needs full frames: a bare one has no phase to follow.")
            written = [
                *outputs.files,
                *filter(None, (out.get("phase"), out.get("summary"), screenshot)),
            ]
            check_outputs(written, force="force" in out, inputs=opened.files)
            for note in opened.source.info.notes:
                say(note)
            for warning in opened.warnings:
                say(f"Warning: {warning}")
            if "transmit" in given:
                _go_on_air(opened, stopping)
            pipeline = Pipeline(
                opened.source,
                opened.waveform,
                outputs,
                max_frames=limits.get("frames"),
                duration_s=limits.get("duration_s"),
                watched=window is not None,
            )
            if window is None:
                if opened.source.info.kind == "simulated" and not limits:
                    pipeline.capture.speed = 1.0
                follow(pipeline, stopping)
            else:
                from mimo_cfo.dashboard.app import run_dashboard

                pipeline = run_dashboard(
                    pipeline,
                    opened,
                    choice,
                    waveform,
                    stopping=stopping,
                    close_when_done=bool(limits) or window == "hidden",
                    screenshot=screenshot,
                )
        stopped = stopping.is_set()
    summary = summarise(pipeline)
    # The window can open other files, and after Ctrl-C nobody waits for advice.
    if isinstance(choice, RecordingChoice) and pipeline.source is opened.source and not stopped:
        from mimo_cfo.receiver.pipeline.readings import with_other_reading

        summary = with_other_reading(summary, choice, opened.waveform)
    (say if out.get("log") == STANDARD_OUTPUT else show)(summary_text(summary))
    if out.get("summary"):
        write_file(out["summary"], summary.to_json())
    try:
        if out.get("phase"):
            write_phase(out["phase"], pipeline.stability.figures(longest=True))
    finally:
        if pipeline.error:  # It comes first: it may be why there is no phase.
            raise pipeline.error


def _open(
    choice: "Profile | RecordingChoice",
    settings: dict[str, Any],
    given: Given,
) -> "Input":
    from mimo_cfo.receiver.pipeline.inputs import RecordingChoice, open_input

    if "transmit" not in given or isinstance(choice, RecordingChoice):
        return open_input(choice, settings)
    from mimo_cfo.receiver.pipeline.sending import open_sending_input

    return open_sending_input(
        choice,
        settings,
        tx_gain_db=given.get("tx_gain_db"),
        inject_cfo_hz=given.get("inject_cfo_hz", 0.0),
    )


def _go_on_air(opened: "Input", stopping: threading.Event) -> None:
    """Warn first. The first frame leaves only once the pipeline receives."""
    from mimo_cfo.receiver.pipeline.sending import SendingInput
    from mimo_cfo.transmitter.duplex import ATTENUATOR_WARNING

    if not isinstance(opened, SendingInput) or opened.radio is None:
        say("No radio is named, so nothing goes on air: the frames go through the simulated link.")
        return
    carrier = format_si(opened.radio.frequency_hz, "Hz", 10)
    gain = f"{opened.radio.tx_gain_db:g} dB"
    warn_and_pause(
        f"{ATTENUATOR_WARNING} It sends at {carrier} with a TX gain of {gain}.", stopping
    )
    if not stopping.is_set():
        opened.start_sending()


def _can_draw(*, wanted: bool, for_screenshot: bool) -> str | None:
    """`shown` for a window, `hidden` for one drawn off screen, None for the terminal."""
    if not wanted and not for_screenshot:
        return None
    from mimo_cfo.common.qt_probe import draw_off_screen, qt_problem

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
