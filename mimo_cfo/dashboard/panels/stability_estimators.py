"""The Stability tab's view of the estimators: their noise against the bound, and the ICFO."""

import numpy as np

from mimo_cfo.dashboard.calculations.analysis import noise_by_snr
from mimo_cfo.dashboard.panels.stability_view import Figure, View, log10
from mimo_cfo.dashboard.plotting.axes import Axis
from mimo_cfo.dashboard.plotting.plot import Plot, pg
from mimo_cfo.dashboard.state.monitor import Snapshot
from mimo_cfo.dashboard.widgets import theme
from mimo_cfo.dashboard.widgets.theme import number, row
from mimo_cfo.results.drift import fit_drift
from mimo_cfo.results.record import FrameDetail
from mimo_cfo.results.rows import Rows
from mimo_cfo.results.stability.words import seconds_text

_ESTIMATORS = {
    "cfo_hz": ("Whole frame", theme.HEADLINE, "o", 8),
    "cfo_ts0_hz": ("TS0", theme.TS0, "s", 11),
    "cfo_rpbe_hz": ("RPBE", theme.RPBE, "t", 10),
}
_RECENT_DRIFT_S = 10.0
_DRIFT_BINS = 1024


class Estimators(View):
    def __init__(self) -> None:
        super().__init__()
        self.noise, self.bound = Figure("Noise per frame"), Figure("Cramér-Rao bound")
        self.recent_drift = Figure("Recent drift")
        self.paper = Figure("The paper's ICFO and FCFO (spacings)")
        figures = self.noise, self.bound, self.recent_drift, self.paper

        deviation = Axis("left", "Standard deviation (Hz)", decades=True)
        self.noise_plot = plot = Plot("Noise per frame", "SNR (dB)", deviation)
        plot.name([*(entry[:2] for entry in _ESTIMATORS.values()), ("Bound", theme.REFERENCE)])
        self.noise_dots = {
            name: plot.dots(colour, size, symbol)
            for name, (_, colour, symbol, size) in _ESTIMATORS.items()
        }
        self.bound_line = plot.curve(theme.REFERENCE, dashed=True)
        self._by_snr: dict[int, dict[str, float]] = {}
        self._drawn_until_s = -np.inf

        self.icfo_plot = plot = Plot(
            "ICFO metric", "Candidate (spacings)", "Energy on the combs (%)"
        )
        plot.name([("Chosen", theme.RPBE)])
        plot.set_range(1, 0, 104)
        self.icfo_bars = plot.add(pg.BarGraphItem(x=[0], height=[0], width=0.7, pen=pg.mkPen(None)))
        self.strip.setLayout(row(*((figure, 1) for figure in figures)))
        self.plots.setLayout(row((self.noise_plot, 4), (self.icfo_plot, 3)))

    def draw(self, snapshot: Snapshot) -> None:
        recent, rows = snapshot.recent, snapshot.rows
        self._draw_noise(recent)
        level_db, latest = next(reversed(self._by_snr.items()), (None, {}))
        measured_hz, bound_hz = latest.get("cfo_hz", np.nan), latest.get("cfo_bound_hz", np.nan)
        at_level = "" if level_db is None else f" at {number(level_db, 'd', 'dB')} of SNR"
        self.noise.caption.put(f"Noise per frame{at_level}")
        excess_db = 20 * log10(measured_hz / bound_hz)
        excess = f"  ({number(float(excess_db), '+.1f', 'dB')})" if np.isfinite(excess_db) else ""
        self.noise.value.put(number(measured_hz, ".3g", "Hz") + excess)
        self.bound.value.put(number(bound_hz, ".3g", "Hz"))
        self._draw_drift(rows.between(snapshot.now_s - _RECENT_DRIFT_S, np.inf))
        if snapshot.detail:
            self._draw_icfo(snapshot.detail)

    def _draw_drift(self, rows: Rows) -> None:
        span_s = rows.last_s[-1] - rows.first_s[0] if len(rows) else 0.0
        bins = rows.binned(span_s / _DRIFT_BINS or 1.0)
        self.recent_drift.caption.put(f"Drift of the frames' CFO, last {seconds_text(span_s)}")
        self.recent_drift.put(fit_drift(bins.time_s, bins.mean("cfo")), "Hz/s")

    def _draw_noise(self, recent: np.ndarray) -> None:
        """Each SNR keeps its last points, so that sweeping the level draws the whole curve."""
        fresh = noise_by_snr(recent, self._drawn_until_s)
        self._by_snr = {k: row for k, row in self._by_snr.items() if k not in fresh} | fresh
        self._drawn_until_s = recent["time_s"][-1] if len(recent) else -np.inf
        snr_db = np.array(sorted(self._by_snr), float)
        logs = {
            name: log10([self._by_snr[level][name] for level in sorted(self._by_snr)])
            for name in (*_ESTIMATORS, "cfo_bound_hz")
        }
        for name, dots in self.noise_dots.items():
            dots.put(snr_db, logs[name])
        bound = logs["cfo_bound_hz"]
        if len(snr_db):  # Carried a little past the points, at its slope of 1 dB per dB.
            snr_db = np.array([snr_db[0] - 2, *snr_db, snr_db[-1] + 2])
            bound = np.array([bound[0] + 0.1, *bound, bound[-1] - 0.1])
        self.bound_line.setData(snr_db, bound)
        self.noise_plot.fit(0, snr_db, 10)
        self.noise_plot.fit(1, list(logs.values()), 2)

    def _draw_icfo(self, detail: FrameDetail) -> None:
        candidates, result = detail.icfo_candidates, detail.result
        brushes = [theme.RPBE if c == result.icfo else theme.LINE for c in candidates]
        self.icfo_bars.setOpts(x=candidates, height=100 * detail.icfo_metric, brushes=brushes)
        self.icfo_plot.set_range(0, candidates.min() - 0.7, candidates.max() + 0.7)
        self.paper.value.put(f"{number(result.icfo, '+d')}   {number(result.fcfo, '+.4f')}")
