"""Figures of one frame of a recording. Each function returns None without such a frame."""

import numpy as np
from matplotlib.figure import Figure

from mimo_cfo.palette import COLOURS
from mimo_cfo.report.plotting import legend_above, new_figure
from mimo_cfo.report.run import Run
from mimo_cfo.results.responses import decibels, impulse_response

_MAX_POINTS = 12_000
_OVERSAMPLING = 4


def constellations(run: Run) -> Figure | None:
    frame = run.replay and run.replay.example
    if not frame or not np.isfinite(frame.sent).any():
        return None
    streams = np.flatnonzero(np.isfinite(frame.sent).any(axis=(0, 2)))
    columns = 4 if len(streams) > 1 else 2
    rows = -(-2 * len(streams) // columns)
    figure, grid = new_figure(rows, columns, 0.6 + 2.5 * rows, sharex=True, sharey=True)
    panels = iter(grid.flat)
    for stream in streams:
        used = np.isfinite(frame.sent[:, stream])
        ideal = np.unique(frame.sent[:, stream][used])
        for title, points in (("before", frame.uncorrected), ("after", frame.corrected)):
            axes, shown = next(panels), points[:, stream][used]
            shown = shown[:: -(-len(shown) // _MAX_POINTS)]
            axes.plot(shown.real, shown.imag, ".", color=COLOURS[stream], markersize=1, alpha=0.5)
            axes.plot(ideal.real, ideal.imag, "k+", markersize=10 / len(ideal) ** 0.25, mew=0.6)
            axes.set_title(f"Stream {stream}, {title} correction", fontsize="medium")
            axes.set(xlabel="I", ylabel="Q", xlim=(-1.7, 1.7), ylim=(-1.7, 1.7), aspect="equal")
            axes.set(xticks=(-1, 0, 1), yticks=(-1, 0, 1))
            axes.label_outer()
    for axes in panels:
        axes.set_visible(False)
    return figure


def channel(run: Run) -> Figure | None:
    if not run.replay or not (frame := run.replay.example):
        return None
    waveform, rate_hz = run.replay.waveform, run.replay.info.sample_rate_hz
    offset_mhz = frame.subcarriers * rate_hz / waveform.fft_size / 1e6
    delays = np.arange(-waveform.prefix * _OVERSAMPLING // 4, waveform.prefix * _OVERSAMPLING)
    n_rx = len(frame.channel)
    figure, grid = new_figure(n_rx, 2, 0.7 + 1.8 * n_rx, sharex="col", sharey="col")
    peak_db = -np.inf
    for rx, (left, right) in enumerate(grid):
        for tx in frame.result.tx_heard:
            response = frame.channel[rx, tx]
            taps = impulse_response(response, frame.subcarriers, waveform.fft_size, _OVERSAMPLING)
            impulse_db = decibels(np.abs(taps[delays]) ** 2)
            peak_db = max(peak_db, impulse_db.max())
            style = {"color": COLOURS[tx], "linewidth": 1.1, "label": f"TX {tx}"}
            left.plot(offset_mhz, decibels(np.abs(response) ** 2), **style)
            right.plot(delays / _OVERSAMPLING / rate_hz * 1e6, impulse_db, **style)
        left.set(ylabel=f"RX {rx} gain (dB)")
        right.set(ylabel=f"RX {rx} impulse (dB)")
    low_db, high_db = grid[0, 0].get_ylim()
    grid[-1, 0].set(xlabel="Offset from the carrier (MHz)")
    grid[-1, 0].set(ylim=(min(max(low_db, high_db - 80), high_db - 4), high_db + 1))
    grid[-1, 1].set(xlabel="Delay (\N{MICRO SIGN}s)", ylim=(peak_db - 60, peak_db + 5))
    legend_above(grid[0, 0])
    return figure
