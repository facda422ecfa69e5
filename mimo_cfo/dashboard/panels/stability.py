"""How good the estimate is and how steady the offset: scatter, drift, Allan deviation, ICFO."""

import numpy as np
from PyQt5.QtWidgets import QWidget

from mimo_cfo.dashboard import theme
from mimo_cfo.dashboard.analysis import (
    history_allan_deviation,
    scatter_and_bound_hz,
    scatter_by_snr,
)
from mimo_cfo.dashboard.axes import Axis
from mimo_cfo.dashboard.history import Rows
from mimo_cfo.dashboard.monitor import Snapshot
from mimo_cfo.dashboard.panels.base import Panel, age_text, stale_text
from mimo_cfo.dashboard.plot import Plot, pg
from mimo_cfo.dashboard.theme import Card, Label, column, number, row
from mimo_cfo.results.record import FrameDetail
from mimo_cfo.results.stability import drift_hz_per_s

_ESTIMATORS = {
    "cfo_hz": ("Whole frame", theme.HEADLINE, "o", 8),
    "cfo_ts0_hz": ("TS0", theme.TS0, "s", 11),
    "cfo_rpbe_hz": ("RPBE", theme.RPBE, "t", 10),
}
_RECENT_DRIFT_S = 10.0
_DRIFT_BINS = 1024


class Figure(QWidget):
    """A caption over a value."""

    def __init__(self, caption: str) -> None:
        super().__init__()
        self.name = caption
        self.caption = Label(caption, 12, theme.MUTED, elastic=True)
        self.value = Label(pixels=18, elastic=True)
        self.setLayout(column(self.caption, self.value, spacing=1))


class Stability(Panel):
    interval_s = 0.5

    def __init__(self, snapshot: Snapshot) -> None:
        super().__init__(snapshot)
        self.scatter, self.bound = Figure("Scatter per frame"), Figure("Cramér-Rao bound")
        self.recent_drift, self.whole_drift = Figure("Recent drift"), Figure("Overall drift")
        self.paper = Figure("The paper's ICFO and FCFO (spacings)")
        figures = self.scatter, self.bound, self.recent_drift, self.whole_drift, self.paper

        deviation = Axis("left", "Standard deviation (Hz)", decades=True)
        self.scatter_plot = plot = Plot("Scatter", "SNR (dB)", deviation)
        plot.name([*(entry[:2] for entry in _ESTIMATORS.values()), ("Bound", theme.REFERENCE)])
        self.scatter_dots = {
            name: plot.dots(colour, size, symbol)
            for name, (_, colour, symbol, size) in _ESTIMATORS.items()
        }
        self.bound_line = plot.curve(theme.REFERENCE, dashed=True)
        self._by_snr: dict[int, dict[str, float]] = {}
        self._scattered_s = -np.inf

        tau = Axis("bottom", "Averaging time (s)", decades=True)
        self.allan_plot = plot = Plot(
            "Allan deviation", tau, Axis("left", "Deviation (Hz)", decades=True)
        )
        plot.name([("Measured", theme.HEADLINE), ("Bound", theme.REFERENCE)])
        self.allan_floor = plot.curve(theme.REFERENCE, dashed=True)
        self.allan_line, self.allan_dots = plot.curve(theme.HEADLINE), plot.dots(theme.HEADLINE, 6)

        self.icfo_plot = plot = Plot(
            "ICFO metric", "Candidate (spacings)", "Energy on the combs (%)"
        )
        plot.name([("Chosen", theme.RPBE)])
        plot.set_range(1, 0, 104)
        self.icfo_bars = plot.add(pg.BarGraphItem(x=[0], height=[0], width=0.7, pen=pg.mkPen(None)))
        plots = row((self.scatter_plot, 9), (self.allan_plot, 8), (self.icfo_plot, 7))
        self.setLayout(column(Card(row(*((f, 1) for f in figures), margins=(12, 8))), (plots, 1)))

    def draw(self, snapshot: Snapshot) -> None:
        self.veil.put(stale_text(snapshot))
        recent, rows = snapshot.recent, snapshot.rows
        measured_hz, bound_hz = scatter_and_bound_hz(recent)
        excess_db = 20 * _log(measured_hz / bound_hz)
        excess = f"  ({number(float(excess_db), '+.1f', 'dB')})" if np.isfinite(excess_db) else ""
        self.scatter.value.put(number(measured_hz, ".3g", "Hz") + excess)
        self.bound.value.put(number(bound_hz, ".3g", "Hz"))
        self._draw_drift(self.recent_drift, rows.between(snapshot.now_s - _RECENT_DRIFT_S, np.inf))
        self._draw_drift(self.whole_drift, rows)
        self._draw_scatter(recent)
        self._draw_allan(snapshot, bound_hz)
        if snapshot.detail:
            self._draw_icfo(snapshot.detail)

    @staticmethod
    def _draw_drift(figure: Figure, rows: Rows) -> None:
        span_s = rows.last_s[-1] - rows.first_s[0] if len(rows) else 0.0
        bins = rows.binned(span_s / _DRIFT_BINS or 1.0)
        span = age_text(span_s) if span_s >= 1 else f"{span_s:.2g} s"
        figure.caption.put(f"{figure.name}, over {span}")
        figure.value.put(number(drift_hz_per_s(bins.time_s, bins.mean_hz("cfo")), "+,.4g", "Hz/s"))

    def _draw_scatter(self, recent: np.ndarray) -> None:
        """Each SNR keeps its last points, so that sweeping the level draws the whole curve."""
        self._by_snr |= scatter_by_snr(recent, self._scattered_s)
        self._scattered_s = recent["time_s"][-1] if len(recent) else -np.inf
        snr_db = np.array(sorted(self._by_snr), float)
        logs = {
            name: _log([self._by_snr[level][name] for level in sorted(self._by_snr)])
            for name in (*_ESTIMATORS, "cfo_bound_hz")
        }
        for name, dots in self.scatter_dots.items():
            dots.put(snr_db, logs[name])
        bound = logs["cfo_bound_hz"]
        if len(snr_db):  # Carried a little past the points, at its slope of 1 dB per dB.
            snr_db = np.array([snr_db[0] - 2, *snr_db, snr_db[-1] + 2])
            bound = np.array([bound[0] + 0.1, *bound, bound[-1] - 0.1])
        self.bound_line.setData(snr_db, bound)
        self.scatter_plot.fit(0, snr_db, 10)
        self.scatter_plot.fit(1, list(logs.values()), 2)

    def _draw_allan(self, snapshot: Snapshot, bound_hz: float) -> None:
        allan = history_allan_deviation(snapshot.rows, snapshot.recent)
        tau, deviation = _log(allan.tau_s), _log(allan.deviation_hz)
        floor = _log([bound_hz]) - (tau - tau[:1]) / 2
        self.allan_line.setData(tau, deviation)
        self.allan_dots.put(tau, deviation)
        self.allan_floor.setData(tau, floor)
        self.allan_plot.fit(0, tau, 2)
        self.allan_plot.fit(1, [deviation, floor], 2)

    def _draw_icfo(self, detail: FrameDetail) -> None:
        candidates, result = detail.icfo_candidates, detail.result
        brushes = [theme.RPBE if c == result.icfo else theme.LINE for c in candidates]
        self.icfo_bars.setOpts(x=candidates, height=100 * detail.icfo_metric, brushes=brushes)
        self.icfo_plot.set_range(0, candidates.min() - 0.7, candidates.max() + 0.7)
        self.paper.value.put(f"{number(result.icfo, '+d')}   {number(result.fcfo, '+.4f')}")


def _log(values: object) -> np.ndarray:
    """log10, and NaN for what has none."""
    values = np.asarray(values, float)
    return np.log10(np.where(values > 0, values, np.nan))
