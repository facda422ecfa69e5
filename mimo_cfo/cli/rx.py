"""`mimo-cfo rx`: receive from a radio, a recording or the simulated link."""

import gc
import threading
from contextlib import ExitStack
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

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
from mimo_cfo.common.errors import InputError, MimoCfoError
from mimo_cfo.common.outputs import check_outputs
from mimo_cfo.common.settings import (
    CALIBRATING,
    LIMITS,
    OUTPUTS,
    RESAMPLING,
    SENDING,
    WATCHING,
    among,
)
from mimo_cfo.common.units import format_si

if TYPE_CHECKING:
    from mimo_cfo.instrument.run import Run


@with_settings
def rx(
    given: Annotated[
        Given,
        RADIO,
        Flags("Sending", SENDING),
        WAVEFORM,
        STOPPING,
        RECORDING,
        Flags("Recording", RESAMPLING),
        Flags("Outputs", (*OUTPUTS, *CALIBRATING)),
        Flags("Limits (with any, a broken limit or a lost lock gives exit status 1)", LIMITS),
        Flags("A long watch", WATCHING),
    ],
    no_gui: Annotated[bool, flag("Outputs", "Run in the terminal.", None, "--no-gui")] = False,
    screenshot: Annotated[Path | None, flag("Outputs", "The dashboard, at exit.", "X.png")] = None,
    inputs: Annotated[
        list[Path] | None,
        flag("Recording", "The same as FILE...; - is standard input.", "FILE...", "--input"),
    ] = None,
    files: Annotated[
        list[Path] | None,
        typer.Argument(
            help="A recording to read, one file per channel, or a log to show.",
            metavar="FILE",
            show_default=False,
        ),
    ] = None,
) -> None:
    """Find frames and measure their CFO, in the dashboard or the terminal."""
    if files and inputs:
        raise InputError(f"{files[0]} is apart from the files after --input: name them together.")
    paths = inputs or files or []
    if screenshot and screenshot.suffix.lower() != ".png":
        raise InputError(f"A screenshot's name must end in .png, unlike {screenshot}.")
    for name in ("inject_cfo_hz", "tx_shift_hz"):
        if name in given and "transmit" not in given:
            raise InputError(f"`{name}` turns what is sent, so it needs `transmit`.")
    if any(path.suffix.lower() in (".jsonl", ".csv") for path in paths):
        from mimo_cfo.results.logs import is_log

        if any(map(is_log, paths)):
            _show_log(paths, given, no_gui, screenshot)
            return
    with stop_signals() as stopping:
        gc.disable()  # Collections during these imports free nothing and cost a tenth of a second.
        from mimo_cfo.cli.progress import News, follow
        from mimo_cfo.cli.summary import limits_text, summary_text
        from mimo_cfo.instrument.opening import connect
        from mimo_cfo.instrument.outputs import output_files
        from mimo_cfo.instrument.request import Request
        from mimo_cfo.instrument.run import Run
        from mimo_cfo.instrument.unattended import equip
        from mimo_cfo.results.logs import STANDARD_OUTPUT

        gc.freeze()
        gc.enable()
        request, written = Request.of(given, paths), output_files(given)
        limited = bool(among(given, STOPPING.settings))
        window = _can_draw(wanted=not no_gui, for_screenshot=screenshot is not None)
        connection = connect(request, sends="transmit" in given)
        with ExitStack() as open_runs:
            first = last = open_runs.enter_context(Run(connection, watched=window is not None))
            if screenshot:
                check_outputs(
                    [*written, screenshot], force="force" in given, inputs=connection.files
                )
            equip(first)
            news = News(first)
            for remark in (*first.info.notes, *(f"Warning: {w}" for w in first.new_warnings())):
                say(remark)
            if "transmit" in given:
                _go_on_air(first, given, stopping)
            if window is None:
                if first.info.kind == "simulated" and not limited:
                    first.reader.speed = 1.0
                follow(first, news, stopping)
            else:
                from mimo_cfo.dashboard.app import run_dashboard

                closes = limited or window == "hidden"
                last = run_dashboard(
                    first, stopping=stopping, close_when_done=closes, screenshot=screenshot
                )
                open_runs.enter_context(last)
            if not stopping.is_set():  # After Ctrl-C nobody waits for advice.
                last.seek_other_reading()
        news.say()
        # The window can open other sources. The files named here describe the first.
        for run in dict.fromkeys([first, last] if written else [last]):
            (say if STANDARD_OUTPUT in given.values() else show)(summary_text(run.summary()))
    if last.error:
        raise last.error
    if broken := first.watcher.broken:
        raise MimoCfoError(f"The link did not keep these limits: {limits_text(broken)}.")


def _show_log(paths: list[Path], given: Given, no_gui: bool, screenshot: Path | None) -> None:
    if len(paths) > 1:
        raise InputError("The dashboard shows one log at a time, and no other file with it.")
    for name in given.keys() - {"force"}:
        raise InputError(f"{paths[0]} is a log, so `{name}` has no meaning for it.")
    check_outputs(filter(None, [screenshot]), force="force" in given, inputs=paths)
    if not (window := _can_draw(wanted=not no_gui, for_screenshot=screenshot is not None)):
        raise InputError("A log is shown in the dashboard. Without one, use `mimo-cfo report`.")
    from mimo_cfo.dashboard.app import show_log

    with stop_signals() as stopping:
        hidden = window == "hidden"
        show_log(paths[0], stopping=stopping, close_when_read=hidden, screenshot=screenshot)


def _go_on_air(run: "Run", given: Given, stopping: threading.Event) -> None:
    """Warn first. The first frame leaves only once the run receives."""
    from mimo_cfo.instrument.connection import ATTENUATOR_WARNING

    run.transmit(given.get("tx_gain_db"), given.get("inject_cfo_hz", 0.0))
    if run.connection.radio is None:
        say("No radio is named, so nothing goes on air: the frames go through the simulated link.")
        return
    carrier = format_si(run.info.frequency_hz or 0, "Hz", 10)
    gain = f"{run.info.conditions.tx_gain_db:g} dB"
    warn_and_pause(
        f"{ATTENUATOR_WARNING} It sends at {carrier} with a TX gain of {gain}.", stopping
    )
    if stopping.is_set():
        run.silence()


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
