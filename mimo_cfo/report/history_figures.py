"""Figures of each frame's results. Each function returns None when the run has nothing for it."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from mimo_cfo.common.palette import COLOURS
from mimo_cfo.report.plotting import ALARM, GREY, draw_series, legend_above, new_figure
from mimo_cfo.report.subject import EVM_SERIES, LOSS_SERIES, Subject

_LEAST_FOR_HISTOGRAM = 10


def cfo_history(run: Subject) -> Figure | None:
    if not len(rows := run.frames.rows):
        return None
    residual_hz = _without_drift(run)
    has_histogram = residual_hz.size >= _LEAST_FOR_HISTOGRAM and bool(np.ptp(residual_hz) > 1e-9)
    widths = (3, 1)[: 1 + has_histogram]
    figure, grid = new_figure(1, len(widths), 3.2, width_ratios=widths)
    axes, label = grid[0, 0], "damaged, ambiguous or hit by interference"
    draw_series(axes, rows, "cfo_hz", COLOURS[0], "CFO")
    # A damaged frame can be anywhere, and must not set the scale.
    within = axes.get_ylim() if len(rows.having("cfo_hz")) else None
    label += " (held within the plot)" if within else ""
    draw_series(axes, rows, "doubtful_cfo_hz", ALARM, label, within)
    _mark_troubles(axes, run)
    axes.set(xlabel="Time (s)", ylabel="CFO (Hz)")
    legend_above(axes)
    if has_histogram:
        bars = int(np.clip(np.sqrt(residual_hz.size), 5, 80))
        shares = np.full(residual_hz.size, 100 / residual_hz.size)
        grid[0, 1].hist(residual_hz, bars, weights=shares, color=COLOURS[0])
        grid[0, 1].set(xlabel="Less mean and drift (Hz)", ylabel="Frames (%)")
    return figure


def _mark_troubles(axes: Axes, run: Subject) -> None:
    place = axes.get_xaxis_transform()  # Heights are shares of the plot's.
    if outages := run.availability.listed if run.availability else []:
        spans = [(outage.start_s, outage.duration_s) for outage in outages]
        axes.broken_barh(spans, (0, 1), transform=place, color="#dddddd", zorder=0, label="outage")
    if times_s := [event.time_s for event in run.events if event.is_bad]:
        top = np.full(len(times_s), 0.98)
        axes.plot(times_s, top, "v", transform=place, color=ALARM, markersize=4, label="bad event")


def _without_drift(run: Subject) -> np.ndarray:
    stability = run.latest_stability
    if not stability or not stability.drift_hz_per_s:
        return np.zeros(0)
    time_s, cfo_hz = run.frames.pairs("time_s")[1], run.frames.pairs("cfo_hz")[1]
    residual_hz = cfo_hz - stability.drift_hz_per_s.value * time_s
    residual_hz = residual_hz[np.isfinite(residual_hz)]
    return np.asarray(residual_hz - residual_hz.sum() / max(residual_hz.size, 1))


def quality(run: Subject) -> Figure | None:
    rows = run.frames.rows
    has_evm = any(len(rows.having(name)) for name in EVM_SERIES)
    if not has_evm and not len(rows.having("snr_db")):
        return None
    figure, grid = new_figure(1 + has_evm, 1, 2.4 + 2 * has_evm, sharex=True)
    top, bottom = grid[0, 0], grid[-1, 0]
    draw_series(bottom, rows, "snr_db", GREY, "SNR")
    bottom.set(xlabel="Time (s)", ylabel="SNR (dB)")
    if has_evm:
        for stream, name in enumerate(EVM_SERIES):
            draw_series(top, rows, name, COLOURS[stream], f"TX {stream}")
        top.set(ylabel="EVM (dB)")
        legend_above(top)
    return figure


def losses(run: Subject) -> Figure | None:
    totals = [run.frames.rows.high(name) for name in LOSS_SERIES]
    if not any(total.any() for total in totals):
        return None
    figure, ((axes,),) = new_figure(1, 1, 2.4)
    labels, colours = ("missed", "damaged", "hit by interference"), (GREY, ALARM, COLOURS[0])
    for total, label, colour in zip(totals, labels, colours, strict=True):
        if total.any():
            axes.step(run.frames.rows.time_s, total, where="post", color=colour, label=label)
    axes.set(xlabel="Time (s)", ylabel="Frames so far")
    axes.yaxis.set_major_locator(MaxNLocator("auto", integer=True))
    legend_above(axes)
    return figure
