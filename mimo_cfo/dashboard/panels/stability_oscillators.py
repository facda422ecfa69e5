"""The Stability tab's view of the oscillators: Allan deviation, phase noise and phase."""

from collections.abc import Callable

import numpy as np
from PyQt5.QtWidgets import QComboBox

from mimo_cfo.dashboard.panels.stability_view import Figure, View, log10, signed
from mimo_cfo.dashboard.plotting.axes import Axis, TimeAxis
from mimo_cfo.dashboard.plotting.marks import ThinLine
from mimo_cfo.dashboard.plotting.plot import Plot
from mimo_cfo.dashboard.state.monitor import Snapshot
from mimo_cfo.dashboard.widgets import theme
from mimo_cfo.dashboard.widgets.theme import column, number, row
from mimo_cfo.results.drift import Estimate
from mimo_cfo.results.stability import Figures, words
from mimo_cfo.results.stability.accumulator import GATES_S
from mimo_cfo.results.stability.allan import Deviation
from mimo_cfo.results.stability.antennas import AntennaPhase
from mimo_cfo.results.stability.means import Gates
from mimo_cfo.results.stability.phase_noise import PhaseNoise

_BANDS_HZ = ((1.0, 100.0), (10.0, 1e3), (100.0, 5e3))
_MOST_POINTS = 600
"""Of a plot against time: about its width in pixels."""
_LOW_PLOT_TICK_PIXELS = 16
_FRESH_GATES = 3
"""A counter's reading is shown until it is this many gates old."""
_DASH = number(None, "")
_NOTHING = np.zeros(0)


def _choice(tip: str, changed: Callable[[], None], *names: str) -> QComboBox:
    box = QComboBox()
    box.addItems(names)
    box.setToolTip(tip)
    box.activated.connect(lambda: changed())
    return box


def _rename(axis: Axis, label: str) -> None:
    if axis.labelText != label:
        axis.setLabel(label)


class Oscillators(View):
    def __init__(self, changed: Callable[[], None]) -> None:
        """`changed` is called when the user makes a choice."""
        super().__init__()
        self.gate = _choice("The gate time", changed, *map(words.seconds_text, GATES_S))
        self.gate.setCurrentIndex(GATES_S.index(1.0))
        bands = (words.band_text(*band) for band in _BANDS_HZ)
        self.band = _choice("The offsets that the rms phase covers", changed, "All offsets", *bands)
        self.mean, self.drift = Figure("Mean CFO"), Figure("Drift")
        self.reading, self.rms = Figure("Last gate", self.gate), Figure("rms phase", self.band)
        self.strip.setLayout(
            row((self.mean, 60), (self.drift, 49), (self.reading, 62), (self.rms, 73))
        )

        self.allan, self.noise = AllanPlot(changed), NoisePlot()
        self.history, self.antennas = HistoryPlot(changed), AntennaPlot(changed)
        for plot in (self.history, self.antennas):
            plot.y_axis.tick_pixels = _LOW_PLOT_TICK_PIXELS
        over_time = column((self.history, 1), (self.antennas, 1))
        self.plots.setLayout(row((self.allan, 9), (self.noise, 7), (over_time, 11)))

    def draw(self, snapshot: Snapshot) -> None:
        if not (figures := snapshot.stability.figures()):
            return
        gates = figures.gates[self.gate.currentIndex()]
        span_s = figures.followed_s if figures.from_phase else figures.end_s - figures.start_s
        self.mean.caption.put(f"Mean CFO over {words.seconds_text(span_s)}, {figures.method}")
        self.mean.put(figures.mean_cfo_hz, "Hz")
        self.drift.put(figures.drift_hz_per_s, "Hz/s")
        fresh = np.flatnonzero(gates.time_s > figures.end_s - _FRESH_GATES * gates.gate_s)
        latest = Estimate(gates.cfo_hz[-1], gates.std_hz[-1]) if fresh.size else None
        self.reading.put(latest, "Hz")
        self._draw_rms(figures.noise)
        self.allan.draw(figures)
        self.noise.draw(figures)
        self.history.draw(figures, gates)
        self.antennas.draw(figures.antennas)

    def _draw_rms(self, noise: PhaseNoise | None) -> None:
        if noise is None:
            self.rms.caption.put("rms phase")
            self.rms.value.put(_DASH)
            return
        band_hz = (noise.band_hz, *_BANDS_HZ)[self.band.currentIndex()]
        self.rms.caption.put(f"rms phase, {words.band_text(*band_hz)}")
        self.rms.value.put(words.rms_phase_text(noise, *band_hz))


class AllanPlot(Plot):
    """Each deviation with its confidence intervals, and dashed, its floor."""

    def __init__(self, changed: Callable[[], None]) -> None:
        self.unit = _choice("In hertz, or as a fraction of the carrier", changed, "Hz", "Δf/f")
        tau = Axis("bottom", "Averaging time (s)", decades=True)
        super().__init__("Allan", tau, Axis("left", "Deviation (Hz)", decades=True), self.unit)
        self.setToolTip("Bars are 68 % confidence intervals. Dashed is the measurement's floor.")
        self.traces = [
            (self.curve(c), self.dots(c, 5), self.curve(c), self.curve(c, dashed=True))
            for c in (theme.HEADLINE, theme.TS0)
        ]
        for _, _, bars, _ in self.traces:
            bars.markable = False

    def draw(self, figures: Figures) -> None:
        self.unit.setEnabled(figures.frequency_hz is not None)
        carrier_hz = figures.frequency_hz if self.unit.currentIndex() else None
        _rename(self.y_axis, "Deviation over the carrier" if carrier_hz else "Deviation (Hz)")
        if figures.from_phase:
            self.name([("Overlapping", theme.HEADLINE), ("Modified", theme.TS0)])
        else:
            self.name([("From each frame's own CFO", theme.HEADLINE)])
        shown = []
        for (line, dots, bars, floor), deviation in zip(
            self.traces, (figures.allan, figures.modified), strict=True
        ):
            tau, *levels = _in_decades(deviation, carrier_hz or 1.0)
            measured, low, high, floor_level = levels
            line.setData(tau, measured)
            dots.put(tau, measured)
            bars.setData(np.repeat(tau, 2), np.column_stack([low, high]).ravel(), connect="pairs")
            floor.setData(tau, floor_level)
            shown += levels
        self.fit(0, log10(figures.allan.tau_s), 2)
        self.fit(1, np.concatenate(shown), 2)


def _in_decades(deviation: Deviation | None, unit_hz: float) -> np.ndarray:
    """Rows of the averaging time, the deviation, its interval's two ends and its floor."""
    if deviation is None:
        return np.zeros((5, 0))
    levels = np.array([deviation.hz, deviation.low_hz, deviation.high_hz, deviation.floor_hz])
    return log10([deviation.tau_s, *levels / unit_hz])


class NoisePlot(Plot):
    def __init__(self) -> None:
        offset = Axis("bottom", "Offset from the carrier (Hz)", decades=True)
        super().__init__("Phase noise", offset, "Single sideband (dBc/Hz)")
        self.setToolTip(words.PATH_CAVEAT)
        self.floor = self.curve(theme.REFERENCE, dashed=True)
        self.level = self.curve(theme.HEADLINE)
        self.set_range(0, 0, 4)
        self.set_range(1, -120, -40)

    def draw(self, figures: Figures) -> None:
        if not (noise := figures.noise):
            reason = "too few frames" if figures.from_phase else "needs a steady phase"
            self.legend.put("needs a full log" if figures.thinned else reason)
            self.legend.setToolTip("" if figures.from_phase else words.NO_PHASE)
            for curve in (self.level, self.floor):
                curve.setData(_NOTHING, _NOTHING)
            return
        self.name([("Ends and path", theme.HEADLINE), ("Floor", theme.REFERENCE)])
        self.legend.setToolTip("")
        offset = log10(noise.offset_hz)
        self.level.setData(offset, noise.dbc_hz)
        self.floor.setData(offset, noise.floor_dbc_hz)
        self.fit(0, offset, 2)
        self.fit(1, [noise.dbc_hz, noise.floor_dbc_hz], 20)


class HistoryPlot(Plot):
    """The latest run's phase less its straight line, or a counter's readings."""

    def __init__(self, changed: Callable[[], None]) -> None:
        tip = "The phase less the straight line of the CFO, or the CFO over each gate"
        self.shown = _choice(tip, changed, "Phase", "Gated CFO")
        super().__init__("Carrier", TimeAxis(), "Phase (°)", self.shown)
        self.line = self.curve(theme.HEADLINE, smooth=False)

    def draw(self, figures: Figures, gates: Gates) -> None:
        self.shown.setVisible(figures.from_phase)
        if figures.from_phase and figures.latest_run and not self.shown.currentIndex():
            time_s, phase_rad = figures.latest_run.wander(_MOST_POINTS)
            values, label, least_span = np.degrees(phase_rad), "Phase (°)", 0.1
            self.legend.put(f"less its slope; followed for {words.runs_text(figures)}")
        else:
            time_s, values = gates.time_s[-_MOST_POINTS:], gates.cfo_hz[-_MOST_POINTS:]
            label, least_span = "CFO (Hz)", 6 * gates.std_hz[-_MOST_POINTS:].max(initial=1e-6)
            self.legend.put(f"CFO over each gate of {words.seconds_text(gates.gate_s)}")
        _rename(self.y_axis, label)
        self.line.setData(time_s, values)
        self.fit(0, time_s, 1e-3)
        self.fit(1, values, least_span)


class AntennaPlot(Plot):
    """How each antenna's phase against the first has changed, and one antenna's figures."""

    def __init__(self, changed: Callable[[], None]) -> None:
        self.chosen = _choice("The antenna whose phase and drift are given", changed)
        self.chosen.setSizeAdjustPolicy(QComboBox.SizeAdjustPolicy.AdjustToContents)
        super().__init__("Channels", TimeAxis(), "Change (°)", self.chosen)
        self.curves: dict[tuple[str, int], ThinLine] = {}

    def draw(self, antennas: list[AntennaPhase]) -> None:
        names = [antenna.name for antenna in antennas]
        if names != [self.chosen.itemText(index) for index in range(self.chosen.count())]:
            self.chosen.clear()
            self.chosen.addItems(names)
            for curve in self.curves.values():
                curve.setData(_NOTHING, _NOTHING)
        self.chosen.setVisible(bool(antennas))
        if not antennas:
            self.legend.put("needs full frames, and two antennas at one end")
            return
        chosen = antennas[self.chosen.currentIndex()]
        texts = words.antenna_text(chosen), words.antenna_drift_text(chosen)
        self.legend.put(signed(", drift ".join(filter(None, texts))))
        self.setToolTip(f"{chosen.name} against {chosen.reference}. The others are faint.")
        for antenna in antennas:
            key = antenna.side, antenna.number
            if key not in self.curves:
                self.curves[key] = self.curve(theme.CHANNELS[antenna.number], smooth=False)
            colour = theme.CHANNELS[antenna.number]
            self.curves[key].setPen(colour if antenna is chosen else theme.blend(colour, 0.35))
            self.curves[key].setZValue(antenna is chosen)
            self.curves[key].setData(antenna.time_s, antenna.change_deg)
        self.fit(0, chosen.time_s, 1e-3)
        self.fit(1, np.concatenate([antenna.change_deg for antenna in antennas]), 0.5)
