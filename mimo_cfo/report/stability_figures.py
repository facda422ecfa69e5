"""Figures of the oscillators. Each function returns None when the run has nothing for it."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from mimo_cfo.common.palette import COLOURS
from mimo_cfo.report.plotting import GREY, legend_above, new_figure
from mimo_cfo.report.subject import Subject
from mimo_cfo.results.stability.allan import Deviation
from mimo_cfo.results.stability.words import seconds_text

_PHASE_POINTS = 4000
_FEWEST_GATES_DRAWN, _MOST_GATES_DRAWN = 5, 1000
"""The shortest gate that gives so many readings is the one drawn."""


def allan(run: Subject) -> Figure | None:
    figures = run.stability
    if not figures or not figures.allan.hz.any():
        return None
    figure, ((axes,),) = new_figure(1, 1, 3.8)
    axes.set(xscale="log", yscale="log", xlabel="Averaging time (s)", ylabel="Deviation (Hz)")
    _draw_deviation(axes, figures.allan, COLOURS[0], f"overlapping, {figures.method}")
    if figures.modified:
        _draw_deviation(axes, figures.modified, COLOURS[1], "modified")
    # Whole decades, so that a short run's labels do not crowd.
    axes.set(xlim=_decades(axes.get_xlim()), ylim=_decades(axes.get_ylim()))
    axes.tick_params(which="minor", labelbottom=False, labelleft=False)
    if carrier_hz := figures.frequency_hz:
        scales = (lambda hz: hz / carrier_hz, lambda share: share * carrier_hz)
        fractional = axes.secondary_yaxis("right", functions=scales)
        fractional.set_ylabel("As a fraction of the carrier")
        fractional.tick_params(which="minor", labelright=False)
    legend_above(axes)
    return figure


def _draw_deviation(axes: Axes, deviation: Deviation, colour: str, label: str) -> None:
    tau_s = deviation.tau_s
    axes.plot(tau_s, deviation.hz, "o-", color=colour, markersize=3.5, linewidth=1, label=label)
    axes.vlines(tau_s, deviation.low_hz, deviation.high_hz, colour, linewidth=1)
    if deviation.floor_hz.any():
        axes.plot(tau_s, deviation.floor_hz, "--", color=colour, linewidth=0.9, label="its floor")


def _decades(limits: tuple[float, float]) -> tuple[float, float]:
    low, high = np.log10(limits)
    return 10 ** np.floor(low), 10 ** np.ceil(high)


def phase_noise(run: Subject) -> Figure | None:
    if not run.stability or not (noise := run.stability.noise):
        return None
    figure, ((axes,),) = new_figure(1, 1, 3.4)
    offset_hz, level, error = noise.offset_hz, noise.dbc_hz, noise.error_db
    axes.semilogx(offset_hz, level, color=COLOURS[0], linewidth=1.2, label="measured")
    axes.fill_between(offset_hz, level - error, level + error, color=COLOURS[0], alpha=0.2, lw=0)
    axes.plot(offset_hz, noise.floor_dbc_hz, "--", color=GREY, linewidth=0.9, label="floor")
    axes.set(xlabel="Offset from the carrier (Hz)", ylabel="Phase noise (dBc/Hz)")
    axes.tick_params(which="minor", labelbottom=False)
    legend_above(axes)
    return figure


def phase(run: Subject) -> Figure | None:
    figures = run.stability
    if not figures or not figures.from_phase or not figures.longest_run:
        return None
    gates = next(
        (g for g in figures.gates if _FEWEST_GATES_DRAWN <= g.cfo_hz.size <= _MOST_GATES_DRAWN),
        None,
    )
    figure, grid = new_figure(1 + bool(gates), 1, 2.6 + 2 * bool(gates), sharex=True)
    time_s, phase_rad = figures.longest_run.wander(_PHASE_POINTS)
    grid[0, 0].plot(time_s, np.degrees(phase_rad), color=COLOURS[0], linewidth=0.9)
    grid[0, 0].set(ylabel="Phase (\N{DEGREE SIGN})")
    grid[-1, 0].set(xlabel="Time (s)")
    if gates:
        style = {"fmt": ".", "color": COLOURS[0], "markersize": 3, "elinewidth": 0.6}
        grid[1, 0].errorbar(gates.time_s, gates.cfo_hz, gates.std_hz, **style)
        grid[1, 0].set(ylabel=f"CFO over {seconds_text(gates.gate_s)} (Hz)")
    return figure


def antennas(run: Subject) -> Figure | None:
    known = run.stability.antennas if run.stability else []
    steady = [antenna for antenna in known if not antenna.is_random and antenna.time_s.size > 1]
    if not steady:
        return None
    references = list(dict.fromkeys(antenna.reference for antenna in steady))
    figure, grid = new_figure(1, len(references), 2.8)
    for axes, reference in zip(grid[0], references, strict=True):
        for antenna in (antenna for antenna in steady if antenna.reference == reference):
            style = {"color": COLOURS[antenna.number % len(COLOURS)], "label": antenna.name}
            axes.plot(antenna.time_s, antenna.change_deg, ".", markersize=2.5, **style)
        axes.set(xlabel="Time (s)", ylabel=f"Change against {reference} (\N{DEGREE SIGN})")
        legend_above(axes, columns=8 // len(references))
    return figure
