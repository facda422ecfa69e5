"""The look that the report's figures share, and traces of any length at a bounded cost."""

import base64
import io
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

GREY = "#555555"
ALARM = "#d55e00"

_WIDTH_INCHES = 10.0
_TIME_BINS = 800


def new_figure(rows: int, columns: int, height_inches: float, **sharing: Any) -> tuple[Figure, Any]:
    """A page-wide figure and its `(rows, columns)` axes."""
    figure = Figure((_WIDTH_INCHES, height_inches), dpi=160, layout="constrained")
    grid = figure.subplots(rows, columns, squeeze=False, **sharing)
    for axes in grid.flat:
        axes.grid(color="#e4e4e4")
        axes.set_axisbelow(True)
        axes.spines[["top", "right"]].set_visible(False)
        axes.ticklabel_format(useOffset=False, scilimits=(-5, 8))
    return figure, grid


def legend_above(axes: Axes) -> None:
    """Name the traces where the legend hides none of them."""
    if axes.get_legend_handles_labels()[0]:
        axes.legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=8, frameon=False, borderpad=0)


def trace(axes: Axes, time_s: np.ndarray, values: np.ndarray, colour: str, label: str) -> None:
    """Draw a point per frame or, for many frames, each time bin's mean and extremes.

    Spikes stay visible, and nothing is drawn across a gap.
    """
    known = np.isfinite(time_s) & np.isfinite(values)
    time_s, values = time_s[known], values[known].astype(float)
    if not len(values):
        return
    if len(values) > 2 * _TIME_BINS and np.ptp(time_s):
        bins = ((time_s - time_s.min()) / np.ptp(time_s) * _TIME_BINS).astype(int)
        firsts = np.flatnonzero(np.diff(bins, prepend=-1))
        counts = np.diff(firsts, append=len(values))
        low, high = np.minimum.reduceat(values, firsts), np.maximum.reduceat(values, firsts)
        time_s, values = (np.add.reduceat(column, firsts) / counts for column in (time_s, values))
        axes.vlines(time_s, low, high, colour, alpha=0.3, linewidth=0.9)
    axes.plot(
        time_s, values, ".", color=colour, markersize=2.5 + 4 * (len(values) < 100), label=label
    )


def data_uri(figure: Figure) -> str:
    png = io.BytesIO()
    figure.savefig(png, format="png", metadata={"Software": None})
    return "data:image/png;base64," + base64.b64encode(png.getvalue()).decode()
