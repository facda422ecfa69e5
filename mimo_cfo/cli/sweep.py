"""`mimo-cfo sweep`: the paper's figures, or a user's own, as PNG and CSV."""

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from mimo_cfo.cli.flags import flag, number
from mimo_cfo.cli.options import Force, WaveformFlags
from mimo_cfo.cli.terminal import show
from mimo_cfo.common.errors import InputError
from mimo_cfo.common.outputs import check_outputs, write_file

if TYPE_CHECKING:
    from mimo_cfo.studies.figures import Curve, SweepFigure
    from mimo_cfo.studies.scoring import Estimator
    from mimo_cfo.studies.sweep import Results

_APPENDIX = "appendix"
_RUN = "Trials"
_OWN = "Your own settings"


def sweep(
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
    force: Force = False,
    snr: Annotated[
        str, flag(_RUN, "FIRST:LAST:STEP or a list. Default -5:30:5.", "DB")
    ] = "-5:30:5",
    trials: Annotated[int, number(_RUN, "At each point. Default 1000.", "N", least=1)] = 1000,
    seed: Annotated[int, number(_RUN, "The same seed gives the same numbers.", "N", least=0)] = 0,
    workers: Annotated[
        int | None, flag(_RUN, "Processes. Default one per core.", "N", min=1, max=512)
    ] = None,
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
    n_tx: Annotated[int | None, number(_OWN, "TX antennas. Default 3.", "N", least=1)] = None,
    n_rx: Annotated[int | None, number(_OWN, "RX antennas. Default 2.", "N")] = None,
    combs: Annotated[str | None, flag(_OWN, "Each antenna's comb, like 2,6,11.", "LIST")] = None,
    training: Annotated[str | None, flag(_OWN, "ts0 (default), ts1 or rs.", "NAME")] = None,
    fft_size: Annotated[int | None, number(_OWN, "The paper's N. Default 1024.", "N")] = None,
    prefix: Annotated[
        int | None, number(_OWN, "Cyclic prefix in samples. Default 64.", "N")
    ] = None,
    comb_spacing: Annotated[int | None, number(_OWN, "The paper's Q. Default 16.", "N")] = None,
    chu_root: Annotated[int | None, number(_OWN, "The paper's v. Default 1.", "N")] = None,
    sample_rate: Annotated[
        float | None,
        number(_OWN, "Higher spreads the channel over more taps. Default 20M.", "RATE"),
    ] = None,
    max_cfo: Annotated[
        float | None, number(_OWN, "Draw CFOs up to this. Default Q/2 - 0.6.", "SPACINGS")
    ] = None,
) -> None:
    """Reproduce the paper's figures by simulation, or sweep your own settings.

    With any of your own settings, one figure named "custom" is made instead of the paper's.
    """
    from mimo_cfo.studies import appendix, plots, tables
    from mimo_cfo.studies.own import name_estimators
    from mimo_cfo.studies.request import parse_snrs

    waveform = WaveformFlags(
        n_tx=n_tx,
        combs=combs,
        training=training,
        fft_size=fft_size,
        prefix=prefix,
        comb_spacing=comb_spacing,
        chu_root=chu_root,
    )
    settings = waveform.settings() | {
        "n_rx": n_rx,
        "sample_rate_hz": sample_rate,
        "max_cfo": max_cfo,
    }
    given = {name: value for name, value in settings.items() if value is not None}
    listed = None if estimators is None else [name.strip() for name in estimators.split(",")]
    named = None if listed is None else name_estimators(listed)
    chosen = _choose_figures(figures or [], given, vary, named)
    snrs_db = parse_snrs(snr)
    stem = output / "sweep" if output.is_dir() else output
    paths = {name: [Path(f"{stem}-{name}.{kind}") for kind in ("csv", "png")] for name in chosen}
    every_path = [path for pair in paths.values() for path in pair]
    check_outputs(every_path, force=force)

    curves = [curve for figure in chosen.values() if figure for curve in figure.curves]
    results = _measure(curves, named or {}, snrs_db, trials, seed, workers) if curves else {}
    for name, figure in chosen.items():
        if figure:
            contents = tables.sweep_table(figure, results, seed), plots.draw_sweep(figure, results)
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
    from mimo_cfo.studies.request import parse_vary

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


def _measure(
    curves: "list[Curve]",
    own: "dict[str, Estimator]",
    snrs_db: list[float],
    trials: int,
    seed: int,
    workers: int | None,
) -> "Results":
    from rich.console import Console
    from rich.progress import Progress

    from mimo_cfo.studies.scoring import ESTIMATORS
    from mimo_cfo.studies.sweep import run_sweep
    from mimo_cfo.studies.workers import usable_cores

    with Progress(console=Console(stderr=True)) as progress:
        bar = progress.add_task("Preparing (a first run compiles)", total=None)
        return run_sweep(
            curves,
            snrs_db,
            trials=trials,
            seed=seed,
            estimators=ESTIMATORS | own,
            workers=workers or usable_cores(),
            on_progress=lambda share: progress.update(
                bar, description="Sweeping", total=1, completed=share
            ),
        )
