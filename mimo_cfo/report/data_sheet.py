"""One page from one or several results of the cable test."""

from collections.abc import Iterator, Sequence
from html import escape
from pathlib import Path
from typing import Any

from matplotlib import style
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from mimo_cfo.common.errors import InputError
from mimo_cfo.common.outputs import write_file
from mimo_cfo.common.palette import COLOURS
from mimo_cfo.common.units import format_si
from mimo_cfo.loopback import tables
from mimo_cfo.loopback.charts import Chart, charts, varied_in
from mimo_cfo.loopback.points import best_points
from mimo_cfo.loopback.stored import CableResult, read_result
from mimo_cfo.report import page
from mimo_cfo.report.plotting import GREY, legend_above, new_figure

_STYLES = (("-", "o"), ("--", "s"), (":", "^"), ("-.", "D"))
_ROW_INCHES = 2.9
_LEAST_SPAN_DB = 2.0
"""On a narrower scale, the measurement's scatter would look like a trend."""
_CROSSES = "A cross marks a point that clips or is inconclusive."
_EVM_CAPTION = (
    f"A frequency's curve is of its worst port. The other gain is at its best. {_CROSSES}"
)
_REST_CAPTION = (
    "Against frequency, each point is at that frequency's best gains. Loop gain is the gain less "
    f"both settings. A figure too small to measure is left out. {_CROSSES}"
)


def write_data_sheet(paths: Sequence[Path], output: Path) -> list[CableResult]:
    """The caller has checked `output`."""
    if len(paths) > len(COLOURS):
        raise InputError(f"A data sheet draws up to {len(COLOURS)} results, not {len(paths)}.")
    results = [read_result(path) for path in paths]
    labels = [path.name for path in paths]
    if len(set(labels)) < len(labels):
        labels = list(map(str, paths))
    labels = [label.encode(errors="replace").decode() for label in labels]  # A name may be no text.
    html = page.fill_page(
        name=escape(", ".join(labels)),
        findings="\n".join(
            note for pair in zip(labels, results, strict=True) for note in _notes(*pair)
        ),
        tables="\n".join(
            page.section(label, f"<dl>{page.definitions(_about(result))}</dl>")
            for label, result in zip(labels, results, strict=True)
        ),
        figures="\n".join(_figures(results, labels)),
        events="\n".join(
            page.section(f"{title}: {label}" if len(labels) > 1 else title, _table(rows))
            for label, result in zip(labels, results, strict=True)
            for title, rows in _tables(result).items()
            if rows
        ),
    )
    write_file(output, html.encode(errors="replace"))
    return results


def _notes(label: str, result: CableResult) -> Iterator[str]:
    missed = [
        tables.check_sentence(check)
        for check in result.checks
        if not (check.passed or check.inconclusive)
    ]
    for text in (*missed, *(fault.message for fault in result.faults)):
        yield f'<p class="note finding"><b>{escape(label)}:</b> {escape(text)}</p>'


def _about(result: CableResult) -> list[tuple[str, str]]:
    verdict = (
        "Not judged: the cables were off" if result.verdict is None else result.verdict.upper()
    )
    points, conditions = result.points, result.conditions
    rows = {
        "Verdict": verdict,
        "Radio": result.source,
        "Serial number": conditions.serial,
        "Measured": result.finished_at,
        "Sample rate": format_si(result.sample_rate_hz, "S/s", 9),
        "Ports": points and f"{len(points[0].evm_db)} TX to {len(points[0].floor_db)} RX",
        "Points": f"{len(points):,}",
        "mimo-cfo": conditions.version,
    }
    return [(label, str(text)) for label, text in rows.items() if text]


def _tables(result: CableResult) -> dict[str, tables.Table]:
    if result.cables_off:
        return {"With the cables off": tables.leak_table(result.points)}
    best = best_points(result.points)
    return {
        "Best gains, worst port": tables.point_table(best),
        "Checks": tables.check_table(result.checks),
        "Phase between channels": tables.retune_table(result.retunes),
        "Every point, worst port": tables.point_table(result.points) * (result.points != best),
    }


def _table(rows: tables.Table) -> str:
    return f'<div class="numbers">{page.table(rows[0], rows[1:])}</div>'


def _figures(results: Sequence[CableResult], labels: list[str]) -> Iterator[str]:
    points = [[] if result.cables_off else result.points for result in results]
    made = charts(points, varied_in(points))
    by_gain = [c for c in made if c.figure.name == "evm_db" and c.across != "frequency_hz"]
    groups = (
        ("EVM against gain", by_gain, _EVM_CAPTION),
        ("Each port's figures", made[len(by_gain) :], _REST_CAPTION),
    )
    with style.context("default"):  # Whatever the user's matplotlibrc says.
        for title, group, caption in groups:
            if group:
                yield page.figure_section(title, _figure(group, labels), caption)


def _figure(group: list[Chart], labels: list[str]) -> Figure:
    """With several results each has a colour. With one, each port or frequency has."""
    columns, several = min(2, len(group)), len(labels) > 1
    rows = -(-len(group) // columns)
    figure, grid = new_figure(rows, columns, _ROW_INCHES * rows + 0.8)
    figure.set_layout_engine("constrained", hspace=0.08)
    for axes, chart in zip(grid.flat, group, strict=False):
        if chart.across == group[0].across:
            axes.sharex(grid.flat[0])
        _draw(axes, chart, several)
    for axes in grid.flat[len(group) :]:
        axes.remove()
    if several:
        keys = [Line2D([], [], color=colour, linewidth=3) for colour in COLOURS[: len(labels)]]
        legend = figure.legend(keys, labels, loc="outside upper left", ncols=4, frameon=False)
        for text in legend.get_texts():
            text.set_parse_math(False)  # A file's name is no formula, whatever its dollar signs.
    return figure


def _draw(axes: Axes, chart: Chart, several: bool) -> None:
    for index, name in enumerate(chart.names):
        dashes, marker = _STYLES[index % len(_STYLES)]
        look: dict[str, Any] = {"linestyle": dashes, "marker": marker, "markersize": 4}
        own = GREY if several else COLOURS[index % len(COLOURS)]
        axes.plot([], [], color=own, label=name, **look)
        for line in (line for line in chart.lines if line.name == name):
            colour = COLOURS[line.result] if several else own
            axes.plot(line.x, line.y, color=colour, **look)
            axes.plot(line.x[line.doubtful], line.y[line.doubtful], "kx", markersize=9)
    low, high = axes.get_ylim()
    spare = max(_LEAST_SPAN_DB - (high - low), 0) / 2
    y_label = f"{chart.figure.label} ({chart.figure.unit})"
    axes.set(xlabel=chart.x_label, ylabel=y_label, ylim=(low - spare, high + spare))
    legend_above(axes, 4)
