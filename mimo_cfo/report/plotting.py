"""The look that the report's figures share."""

import base64
import io
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from mimo_cfo.results.rows import Rows

GREY = "#555555"
ALARM = "#d55e00"

_WIDTH_INCHES = 10.0


def new_figure(rows: int, columns: int, height_inches: float, **layout: Any) -> tuple[Figure, Any]:
    """A page-wide figure and its `(rows, columns)` axes."""
    figure = Figure((_WIDTH_INCHES, height_inches), dpi=160, layout="constrained")
    grid = figure.subplots(rows, columns, squeeze=False, **layout)
    for axes in grid.flat:
        axes.grid(color="#e4e4e4")
        axes.set_axisbelow(True)
        axes.spines[["top", "right"]].set_visible(False)
        axes.ticklabel_format(useOffset=False, scilimits=(-5, 8))
    return figure, grid


def legend_above(axes: Axes, columns: int = 8) -> None:
    """Name the traces where the legend hides none of them."""
    if axes.get_legend_handles_labels()[0]:
        axes.legend(
            loc="lower left", bbox_to_anchor=(0, 1), ncols=columns, frameon=False, borderpad=0
        )


def draw_series(
    axes: Axes,
    rows: Rows,
    name: str,
    colour: str,
    label: str,
    within: tuple[float, float] | None = None,
) -> None:
    """A dot for each mean, on a pale bar between its extremes. Nothing is drawn across a gap."""
    if not len(rows := rows.having(name)):
        return
    values = rows.mean(name), rows.low(name), rows.high(name)
    mean, low, high = np.clip(values, *within) if within else values
    axes.vlines(rows.time_s, low, high, colour, alpha=0.3, linewidth=0.9)
    size = 2.5 + 4 * (len(rows) < 100)
    axes.plot(rows.time_s, mean, ".", color=colour, markersize=size, label=label)


def data_uri(figure: Figure) -> str:
    png = io.BytesIO()
    figure.savefig(png, format="png", metadata={"Software": None})
    return "data:image/png;base64," + base64.b64encode(png.getvalue()).decode()
