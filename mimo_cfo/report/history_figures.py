"""Figures of each frame's results. Each function returns None when the run has nothing for it."""

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from mimo_cfo.common.palette import COLOURS
from mimo_cfo.report.plotting import ALARM, GREY, draw_trace, legend_above, new_figure
from mimo_cfo.report.run import EVM_TRACES, LOSS_TRACES, Run
from mimo_cfo.report.traces import Trace

_LEAST_FOR_HISTOGRAM = 10


def cfo_history(run: Run) -> Figure | None:
    typical, doubtful = run.frames.traces["cfo_hz"], run.frames.traces["doubtful_cfo_hz"]
    if not typical.time_s.size + doubtful.time_s.size:
        return None
    residual_hz = _without_drift(run)
    has_histogram = residual_hz.size >= _LEAST_FOR_HISTOGRAM and bool(np.ptp(residual_hz) > 1e-9)
    widths = (3, 1)[: 1 + has_histogram]
    figure, grid = new_figure(1, len(widths), 3.2, width_ratios=widths)
    axes, label = grid[0, 0], "damaged, ambiguous or hit by interference"
    draw_trace(axes, typical, COLOURS[0], "CFO")
    if typical.time_s.size:  # A damaged frame can be anywhere, and must not set the scale.
        doubtful = Trace(doubtful.time_s, *np.clip(doubtful[1:], *axes.get_ylim()))
        label += " (held within the plot)"
    draw_trace(axes, doubtful, ALARM, label)
    axes.set(xlabel="Time (s)", ylabel="CFO (Hz)")
    legend_above(axes)
    if has_histogram:
        bars = int(np.clip(np.sqrt(residual_hz.size), 5, 80))
        shares = np.full(residual_hz.size, 100 / residual_hz.size)
        grid[0, 1].hist(residual_hz, bars, weights=shares, color=COLOURS[0])
        grid[0, 1].set(xlabel="Less mean and drift (Hz)", ylabel="Frames (%)")
    return figure


def _without_drift(run: Run) -> np.ndarray:
    stretch, stability = run.frames.stretch, run.stability
    if not stretch or not stability or not stability.drift_hz_per_s:
        return np.zeros(0)
    time_s, cfo_hz = stretch.typical.sample
    residual_hz = cfo_hz - stability.drift_hz_per_s.value * time_s
    return np.asarray(residual_hz - residual_hz.mean())


def quality(run: Run) -> Figure | None:
    traces = run.frames.traces
    has_evm = any(traces[name].time_s.size for name in EVM_TRACES)
    if not has_evm and not traces["snr_db"].time_s.size:
        return None
    figure, grid = new_figure(1 + has_evm, 1, 2.4 + 2 * has_evm, sharex=True)
    top, bottom = grid[0, 0], grid[-1, 0]
    draw_trace(bottom, traces["snr_db"], GREY, "SNR")
    bottom.set(xlabel="Time (s)", ylabel="SNR (dB)")
    if has_evm:
        for stream, name in enumerate(EVM_TRACES):
            draw_trace(top, traces[name], COLOURS[stream], f"TX {stream}")
        top.set(ylabel="EVM (dB)")
        legend_above(top)
    return figure


def losses(run: Run) -> Figure | None:
    totals = [run.frames.traces[name] for name in LOSS_TRACES]
    if not any(total.high.any() for total in totals):
        return None
    figure, ((axes,),) = new_figure(1, 1, 2.4)
    labels, colours = ("missed", "damaged", "hit by interference"), (GREY, ALARM, COLOURS[0])
    for total, label, colour in zip(totals, labels, colours, strict=True):
        if total.high.any():
            axes.step(total.time_s, total.high, where="post", color=colour, label=label)
    axes.set(xlabel="Time (s)", ylabel="Frames so far")
    axes.yaxis.set_major_locator(MaxNLocator("auto", integer=True))
    legend_above(axes)
    return figure
