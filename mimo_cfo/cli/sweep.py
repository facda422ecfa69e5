"""`mimo-cfo sweep`: the paper's figures, or a user's own, as PNG and CSV."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from math import inf
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from mimo_cfo.cli.flags import FORCE, Flags, Given, flag, with_settings
from mimo_cfo.cli.terminal import say, show, stop_signals, warn_and_pause
from mimo_cfo.common.errors import InputError
from mimo_cfo.common.outputs import check_outputs, write_file
from mimo_cfo.common.settings import TRIAL_RADIO, Setting
from mimo_cfo.common.system import usable_cores
from mimo_cfo.studies.request import SYSTEM, parse_snrs, parse_vary

if TYPE_CHECKING:
    from mimo_cfo.instrument.request import Request
    from mimo_cfo.studies.figures import SweepFigure
    from mimo_cfo.studies.on_radio import RadioResults
    from mimo_cfo.studies.scoring import Estimator
    from mimo_cfo.studies.sweep import Results

_APPENDIX = "appendix"
_RUN, _OWN = "Trials", "Your own settings"
_TRIALS = (
    Setting("trials", "Trials", "N", "At each point. Default 1000.", limits=(1, inf)),
    Setting("seed", "Seed", "N", "The same seed gives the same numbers.", limits=(0, inf)),
    Setting("workers", "Workers", "N", "Processes. Default one per core.", limits=(1, 512)),
)
_SYSTEM = Flags(
    _OWN,
    SYSTEM,
    helps={
        "n_tx": "TX antennas. Default 3.",
        "n_rx": "RX antennas. Default 2.",
        "sample_rate_hz": "Higher spreads the channel over more taps. Default 20M.",
    },
)
_RADIO = Flags(
    "Through a radio on cables (this transmits)",
    TRIAL_RADIO,
    helps={"tx_gain_db": "Default: the radio's lowest."},
)


@with_settings
def sweep(
    run: Annotated[Given, FORCE, Flags(_RUN, _TRIALS)],
    given: Annotated[Given, _SYSTEM],
    radio: Annotated[Given, _RADIO],
    figures: Annotated[
        list[str] | None,
        typer.Argument(
            help="Any of training, spacing, tx, rx, appendix, estimators. Default: all.",
            metavar="[FIGURE]...",
        ),
    ] = None,
    output: Annotated[
        Path, flag("Outputs", "Write STEM-FIGURE.png and .csv. Default sweep.", "STEM")
    ] = Path("sweep"),
    snr: Annotated[
        str, flag(_RUN, "FIRST:LAST:STEP or a list. Default -5:30:5.", "DB")
    ] = "-5:30:5",
    vary: Annotated[
        str | None, flag(_OWN, "A setting below and its values, like n-rx=1,2,4.", "NAME=LIST")
    ] = None,
    estimators: Annotated[
        str | None,
        flag(
            _OWN,
            "Any of rpbe, receiver, line-search, complex, derivative, mody, van-zelst, or your own "
            "as FILE.py:FUNCTION. Default rpbe,receiver.",
            "LIST",
        ),
    ] = None,
) -> None:
    """Reproduce the paper's figures by simulation, or sweep your own settings.

    With any of your own settings, one figure named "custom" is made instead of the paper's.

    With --profile or --device the same trials also go through that radio. Cable each TX port to
    its RX port, with 30 dB of attenuation in each cable.
    """
    from mimo_cfo.studies import appendix, plots, tables
    from mimo_cfo.studies.on_radio import radio_request
    from mimo_cfo.studies.own import name_estimators
    from mimo_cfo.studies.scoring import ESTIMATORS
    from mimo_cfo.studies.sweep import run_sweep

    listed = None if estimators is None else [name.strip() for name in estimators.split(",")]
    own = None if listed is None else name_estimators(listed)
    chosen = _choose_figures(figures or [], given, vary, own)
    snrs_db = parse_snrs(snr)
    stem = output / "sweep" if output.is_dir() else output
    paths = {name: [Path(f"{stem}-{name}.{kind}") for kind in ("csv", "png")] for name in chosen}
    every_path = [path for pair in paths.values() for path in pair]
    check_outputs(every_path, force="force" in run)

    curves = [curve for figure in chosen.values() if figure for curve in figure.curves]
    trials, seed, known = run.get("trials", 1000), run.get("seed", 0), ESTIMATORS | (own or {})
    measure = partial(run_sweep, curves, snrs_db, trials=trials, seed=seed, estimators=known)
    request = radio_request(radio, curves)
    carried = _through_radio(request, measure) if request else None
    results: Results = {}
    if curves:
        with _progress("Simulating") as advance:
            results = measure(workers=run.get("workers", usable_cores()), on_progress=advance)
    for name, figure in chosen.items():
        if figure:
            table = tables.sweep_table(figure, results, seed, carried)
            contents = table, plots.draw_sweep(figure, results, carried)
        else:
            columns = appendix.appendix_curves()
            contents = tables.column_table(columns), plots.draw_appendix(columns)
        for path, content in zip(paths[name], contents, strict=True):
            write_file(path, content)
            show(f"Wrote {path}")


def _choose_figures(
    names: Sequence[str],
    settings: dict[str, Any],
    vary: str | None,
    estimators: "dict[str, Estimator] | None",
) -> "dict[str, SweepFigure | None]":
    """The figures to make, by name. The appendix, which needs no trials, is None."""
    from mimo_cfo.studies.figures import custom_figure, paper_figures
    from mimo_cfo.studies.own import name_estimators

    if settings or vary is not None or estimators is not None:
        if names:
            raise InputError(
                "The paper's figures have fixed settings. Name figures or give your own settings, "
                "not both."
            )
        groups = {"": settings} if vary is None else parse_vary(vary, settings)
        return {
            "custom": custom_figure(groups, estimators or name_estimators(["rpbe", "receiver"]))
        }
    known = {**paper_figures(), _APPENDIX: None}
    for name in names:
        if name not in known:
            raise InputError(f"{name!r} is not a figure; choose from {', '.join(known)}.")
    return {name: known[name] for name in names or known}


def _through_radio(request: "Request", measure: "Callable[..., Results]") -> "RadioResults":
    """The radio is closed again before the simulation's workers take the cores."""
    from mimo_cfo.studies.on_radio import sweep_on_radio

    def with_progress(**more: Any) -> "Results":
        with _progress("Sending") as advance:
            return measure(on_progress=advance, **more)

    # Whatever compiles, or fails in an estimator of the user's, does so before anything is sent.
    with _progress("Preparing") as advance:
        measure(trials=1, on_progress=advance)
    with stop_signals() as stopping:
        warn = partial(warn_and_pause, stopping=stopping)
        found = sweep_on_radio(request, with_progress, stopping=stopping, warn_before_sending=warn)
    for warning in found.warnings:
        say(f"Warning: {warning}")
    return found


@contextmanager
def _progress(task: str) -> Iterator[Callable[[float], None]]:
    """Yield a function that takes the share done."""
    from rich.console import Console
    from rich.progress import Progress

    with Progress(console=Console(stderr=True)) as progress:
        bar = progress.add_task(f"{task} (a first run compiles)", total=None)
        yield lambda share: progress.update(bar, description=task, total=1, completed=share)
