"""A sweep's figures as PNG."""

import io
from collections.abc import Mapping, Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from mimo_cfo.common.palette import COLOURS
from mimo_cfo.common.units import format_si
from mimo_cfo.studies.figures import SweepFigure
from mimo_cfo.studies.on_radio import RadioResults
from mimo_cfo.studies.scoring import CONFIDENCE, ErrorSums
from mimo_cfo.studies.sweep import Results

_MARKERS = "o*s^vDP"
_DASHES = ("--", "-", "-.")
_GREY = "#444444"
_BAR_SPREAD = 0.025  # of the SNR axis
_SIMULATED: dict = {"linewidth": 4, "alpha": 0.3, "marker": "o", "markersize": 4, "zorder": 1}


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


def _draw_curve(
    panels: Sequence[Axes], points: Mapping[float, ErrorSums], style: dict, aside: float
) -> None:
    """The bars stand `aside`, a share of the SNR axis, so that they hide no other curve's."""
    (mse, excess, failed), snrs_db, tallies = panels, list(points), list(points.values())
    mse.semilogy(snrs_db, [t.mse_inliers for t in tallies], **style)
    excess.plot(snrs_db, [t.above_crb_db for t in tallies], **style)
    failed.plot(snrs_db, [100 * (1 - t.inliers / t.trials) for t in tallies], **style)
    limits = np.array([[t.mse_low, t.mse_high] for t in tallies]).T
    bars = {"color": style["color"], "linewidth": 1, "alpha": style.get("alpha", 0.6)}
    places = np.add(snrs_db, aside * np.ptp(snrs_db))
    mse.vlines(places, *limits, **bars)
    excess.vlines(places, *10 * np.log10(limits / [t.average_crb for t in tallies]), **bars)


def _radio_text(radio: RadioResults) -> str:
    info, conditions = radio.info, radio.info.conditions
    gains = {"TX": conditions.tx_gain_db, "RX": conditions.rx_gain_db}
    parts = [
        info.name,
        format_si(info.sample_rate_hz, "S/s"),
        format_si(info.frequency_hz or 0, "Hz"),
        *(f"{side} gain {db:g} dB" for side, db in gains.items() if db is not None),
        f"its own SNR {radio.snr_db:.0f} dB",
    ]
    return f"Measured through: {', '.join(parts)}"


def draw_sweep(figure: SweepFigure, results: Results, radio: RadioResults | None = None) -> bytes:
    """Three panels: the MSE, its distance from the bound, and the trials that it leaves out.

    With a `radio`, its curves are drawn, over the simulated ones as pale bands.
    """
    canvas = Figure(figsize=(12, 4.8), layout="constrained")
    mse, excess, failed = panels = canvas.subplots(1, 3, sharex=True)
    methods = list(dict.fromkeys(curve.method for curve in figure.curves))
    groups = list(dict.fromkeys(curve.group for curve in figure.curves))
    grouped = groups != [""]
    unbounded = set(groups)
    for place, curve in enumerate(figure.curves):
        key, method = (curve.system, curve.estimator), methods.index(curve.method)
        colour = _colour(groups.index(curve.group) if grouped else method)
        points, room = results[key], _BAR_SPREAD / len(figure.curves)
        aside = (place + 0.5) * room - _BAR_SPREAD / 2
        if radio:
            _draw_curve(panels, points, {"color": colour, **_SIMULATED}, aside - room / 2)
        style = {"color": colour, **_line_style(method)}
        _draw_curve(panels, radio.results[key] if radio else points, style, aside)
        if curve.group in unbounded:
            unbounded.remove(curve.group)
            bounds = [tally.average_crb for tally in points.values()]
            mse.semilogy(list(points), bounds, ":_", color=colour if grouped else _GREY)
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
    if radio:
        keys.append(Line2D([], [], label="Simulated", color=_GREY, **_SIMULATED))
    keys.append(Line2D([], [], label="Average CRB", color=_GREY, linestyle=":"))
    if grouped:
        keys += [Line2D([], [], label=g, color=COLOURS[i], lw=5) for i, g in enumerate(groups)]
    columns = min(len(keys), 135 // (max(len(str(key.get_label())) for key in keys) + 3))
    canvas.legend(handles=keys, loc="outside lower center", ncols=columns, frameon=False)
    trials = next(iter(points.values())).trials
    title = f"{figure.title} ({trials:,} trials a point; bars: {CONFIDENCE:.0%} confidence)"
    canvas.suptitle(f"{title}\n{_radio_text(radio)}" if radio else title, parse_math=False)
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
