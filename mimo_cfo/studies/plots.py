"""A sweep's figures as PNG."""

import io
from collections.abc import Mapping

import numpy as np
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from mimo_cfo.common.palette import COLOURS
from mimo_cfo.studies.figures import SweepFigure
from mimo_cfo.studies.scoring import CONFIDENCE
from mimo_cfo.studies.sweep import Results

_MARKERS = "o*s^vDP"
_DASHES = ("--", "-", "-.")
_GREY = "#444444"
_BAR_SPREAD = 0.025  # of the SNR axis


def _png(canvas: Figure) -> bytes:
    for axes in canvas.axes:
        axes.grid(alpha=0.3)
    image = io.BytesIO()
    canvas.savefig(image, format="png", dpi=84, metadata={"Software": None})
    return image.getvalue()


def _colour(index: int) -> str:
    return COLOURS[index % len(COLOURS)]


def _line_style(method: int) -> dict:
    return {
        "marker": _MARKERS[method % len(_MARKERS)],
        "linestyle": _DASHES[method % len(_DASHES)],
        "markerfacecolor": "none",
        "linewidth": 1.2,
    }


def draw_sweep(figure: SweepFigure, results: Results) -> bytes:
    """Three panels: the MSE, its distance from the bound, and the trials that it leaves out."""
    canvas = Figure(figsize=(12, 4.8), layout="constrained")
    mse, excess, failed = canvas.subplots(1, 3, sharex=True)
    methods = list(dict.fromkeys(curve.method for curve in figure.curves))
    groups = list(dict.fromkeys(curve.group for curve in figure.curves))
    grouped = groups != [""]
    unbounded = set(groups)
    for place, curve in enumerate(figure.curves):
        points = results[curve.system, curve.estimator]
        snrs_db, tallies = list(points), list(points.values())
        method = methods.index(curve.method)
        colour = _colour(groups.index(curve.group) if grouped else method)
        style = {"color": colour, **_line_style(method)}
        mse.semilogy(snrs_db, [t.mse_inliers for t in tallies], **style)
        excess.plot(snrs_db, [t.above_crb_db for t in tallies], **style)
        bounds = np.array([t.average_crb for t in tallies])
        limits = np.array([[t.mse_low, t.mse_high] for t in tallies]).T
        bars = {"color": colour, "linewidth": 1, "alpha": 0.6}
        # Each curve's bars stand a little aside, so that they do not hide those of the others.
        aside = ((place + 0.5) / len(figure.curves) - 0.5) * _BAR_SPREAD * np.ptp(snrs_db)
        mse.vlines(np.add(snrs_db, aside), *limits, **bars)
        excess.vlines(np.add(snrs_db, aside), *10 * np.log10(limits / bounds), **bars)
        failed.plot(snrs_db, [100 * (1 - t.inliers / t.trials) for t in tallies], **style)
        if curve.group in unbounded:
            unbounded.remove(curve.group)
            mse.semilogy(snrs_db, bounds, ":_", color=colour if grouped else _GREY)
    excess.axhline(0, linestyle=":", color=_GREY)
    failed.set_yscale("symlog", linthresh=0.1, linscale=0.5)
    failed.set_yticks([0, 0.1, 1, 10, 100], ["0", "0.1", "1", "10", "100"])
    failed.set_ylim(-0.01, 110)
    mse.set(xlabel="SNR (dB)", ylabel="MSE of errors within half a spacing (spacings²)")
    excess.set(xlabel="SNR (dB)", ylabel="That MSE above the average CRB (dB)")
    failed.set(xlabel="SNR (dB)", ylabel="Left out: missed, or a larger error (%)")

    keys = [
        Line2D([], [], label=name, color=_GREY if grouped else _colour(i), **_line_style(i))
        for i, name in enumerate(methods)
    ]
    keys.append(Line2D([], [], label="Average CRB", color=_GREY, linestyle=":"))
    if grouped:
        keys += [Line2D([], [], label=g, color=COLOURS[i], lw=5) for i, g in enumerate(groups)]
    columns = min(len(keys), 135 // (max(len(str(key.get_label())) for key in keys) + 3))
    canvas.legend(handles=keys, loc="outside lower center", ncols=columns, frameon=False)
    canvas.suptitle(
        f"{figure.title} ({tallies[0].trials:,} trials a point; bars: {CONFIDENCE:.0%} confidence)"
    )
    return _png(canvas)


def draw_appendix(columns: Mapping[str, np.ndarray]) -> bytes:
    """Draw `appendix_curves`: lines from the matrices, dots from the paper's formulas."""
    canvas = Figure(figsize=(12, 4.2), layout="constrained")
    axes = canvas.subplots()
    offset = columns["offset_subcarriers"]
    labels = {
        "own": r"$[M^{(\mu,\mu',\mu)}]_{0,0}$",
        "cross": r"$|[M^{(\mu,\mu',\mu'')}]_{0,0}|$",
        "zeta": r"$\zeta$, their ratio",
    }
    for (name, label), colour in zip(labels.items(), COLOURS, strict=False):
        axes.semilogy(offset, columns[name], color=colour, linewidth=1.2, label=label)
        axes.semilogy(offset[12::25], columns[f"{name}_formula"][12::25], ".", color=colour)
    axes.plot([], [], ".", color=_GREY, label="Eqs. (44) to (46)")
    axes.set(xlabel=r"Residual offset $r(\Delta_i)$ (spacings)", ylabel="Value (no unit)")
    axes.set(xlim=(-8, 8), xticks=range(-8, 9), ylim=(1e-5, 1e5))
    canvas.legend(loc="outside lower center", ncols=4, frameon=False)
    canvas.suptitle(r"Appendix II: TS0, $P$ = 64, $Q$ = 16, combs 3, 7 and 4 for $\mu,\mu',\mu''$")
    return _png(canvas)
