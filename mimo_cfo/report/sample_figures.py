"""Figures that need a recording's samples. Each function returns None if it has nothing to show."""

import numpy as np
from matplotlib import mlab
from matplotlib.figure import Figure

from mimo_cfo.common.palette import COLOURS
from mimo_cfo.receiver.diagnosis.budget import PART_NAMES
from mimo_cfo.report.plotting import legend_above, new_figure
from mimo_cfo.report.subject import Subject
from mimo_cfo.results.responses import decibels, impulse_response

_MAX_POINTS = 12_000
_OVERSAMPLING = 4
_SPECTRUM_BINS = 1024
_SPECTRUM_SPAN_DB = 120
_BUDGET_SPAN_DB = 30
"""The bars start this far below the best stream's EVM, where a part no longer matters."""


def error_budget(run: Subject) -> Figure | None:
    budget = run.replay and run.replay.summary.budget
    if not budget or not (streams := budget.streams):
        return None
    table = np.array([[s.evm_db, *map(s.parts_db.get, PART_NAMES)] for s in streams], float)
    base_db = 5 * np.floor((table[:, 0].min() - _BUDGET_SPAN_DB) / 5)
    shown = (table > base_db).any(axis=0)
    names, table = np.array(["Measured EVM", *PART_NAMES.values()])[shown], table[:, shown]
    figure, ((axes,),) = new_figure(1, 1, 0.9 + len(names) * (0.1 + 0.15 * len(streams)))
    height = 0.8 / len(streams)
    for index, (stream, parts_db) in enumerate(zip(streams, table, strict=True)):
        (rows,) = np.nonzero(parts_db > base_db)
        style = {"color": COLOURS[stream.tx], "label": f"TX {stream.tx}"}
        places = rows - 0.4 + height * (index + 0.5)
        bars = axes.barh(places, parts_db[rows] - base_db, height, base_db, **style)
        axes.bar_label(bars, [f"{db:.1f}" for db in parts_db[rows]], padding=3, fontsize="small")
    axes.set_yticks(range(len(names)), names)
    axes.set(xlabel="EVM (dB)", xlim=(base_db, np.nanmax(table) + 3), ylim=(len(names) - 0.5, -0.5))
    axes.grid(False, axis="y")
    legend_above(axes)
    return figure


def spectrum(run: Subject) -> Figure | None:
    if not run.replay:
        return None
    pieces = [piece for piece in run.replay.pieces if piece.shape[1] > _SPECTRUM_BINS]
    if not pieces:
        return None
    figure, ((axes,),) = new_figure(1, 1, 3.0)
    rate_mhz = run.replay.info.sample_rate_hz / 1e6
    for rx in range(len(pieces[0])):
        powers = []
        for piece in pieces:
            samples = np.where(np.isfinite(piece[rx]), piece[rx], 0).astype(complex)
            power, offset_mhz = mlab.psd(samples, _SPECTRUM_BINS, rate_mhz, scale_by_freq=False)
            powers.append(power)
        mean = np.average(np.array(powers), axis=0, weights=[piece.shape[1] for piece in pieces])
        axes.plot(offset_mhz, decibels(mean), color=COLOURS[rx], linewidth=0.9, label=f"RX {rx}")
    low_db, high_db = axes.get_ylim()
    axes.set(ylim=(min(max(low_db, high_db - _SPECTRUM_SPAN_DB), high_db - 20), high_db + 3))
    axes.set(xlabel="Offset from the carrier (MHz)", ylabel="Power per bin (dBFS)")
    axes.set(xlim=(-rate_mhz / 2, rate_mhz / 2))
    legend_above(axes)
    return figure


def constellations(run: Subject) -> Figure | None:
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


def channel(run: Subject) -> Figure | None:
    if not run.replay or not (frame := run.replay.example):
        return None
    waveform, rate_hz = run.replay.summary.run.waveform, run.replay.info.sample_rate_hz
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
