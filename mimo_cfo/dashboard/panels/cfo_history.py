"""The CFO against time."""

from collections.abc import Sequence

import numpy as np
from PyQt5.QtWidgets import QComboBox

from mimo_cfo.dashboard.panels.base import Panel
from mimo_cfo.dashboard.plotting.axes import TimeAxis
from mimo_cfo.dashboard.plotting.marks import Band
from mimo_cfo.dashboard.plotting.plot import Plot
from mimo_cfo.dashboard.state.monitor import Snapshot
from mimo_cfo.dashboard.widgets import theme
from mimo_cfo.results.events import Event
from mimo_cfo.results.rows import Rows

SPANS_S = {
    "0.1 s": 0.1,
    "1 s": 1,
    "10 s": 10,
    "1 min": 60,
    "10 min": 600,
    "1 h": 3600,
    "All": np.inf,
}
_FEW_POINTS = 120
_MAX_COLUMNS = 1600
_MARK_COLUMNS = 4
_LEAST_SPAN_HZ = 1.0
_BAND_MARGIN_PIXELS = 1.0  # which thickens the line, as a wide pen would at far greater cost
_STEP_COLUMNS = 8
_GROWTH = 1.04
_BAD_EVENT, _EVENT = theme.blend(theme.TONES["bad"], 0.7), theme.blend(theme.ACCENT, 0.55)


class BandedLine:
    """One series: a line through each pixel column's mean, in a faint band out to its extremes."""

    def __init__(
        self, plot: Plot, series: str, entry: str, share: float, band_share: float
    ) -> None:
        """The line has `share` of the colour `entry`, and the band `band_share` of the line's."""
        self.series, colour = series, theme.blend(entry, share)
        self.band = plot.add(Band(theme.blend(colour, band_share)), entry)
        self.line = plot.curve(colour, smooth=False, entry=entry)
        self.dots = plot.dots(colour, entry=entry)

    def draw(self, rows: Rows, time_s: np.ndarray, width_s: float) -> None:
        mean_hz = rows.mean(self.series)
        known = np.isfinite(mean_hz)
        joined = rows.continues(width_s) & known & np.roll(known, -1)
        self.line.setData(time_s[known], mean_hz[known], connect=joined[known])
        extremes_hz = np.array([rows.low(self.series), rows.high(self.series)])
        self.band.put(time_s, extremes_hz, width_s, _BAND_MARGIN_PIXELS)
        alone = ~joined & ~np.roll(joined, 1) | (len(rows) <= _FEW_POINTS)
        self.dots.put(time_s[alone], mean_hz[alone])


class CfoHistory(Panel):
    def __init__(self, snapshot: Snapshot) -> None:
        super().__init__(snapshot)
        self.span = QComboBox()
        self.span.addItems(SPANS_S)
        self.span.setCurrentText("10 s")
        self.span.setToolTip("Time shown (+ and -)")
        self.plot = plot = Plot("CFO history", TimeAxis(), "CFO (Hz)", self.span)
        plot.unzoom.setText("Zoomed, not following: follow")
        plot.set_range(1, -100, 100)
        self.rpbe = BandedLine(plot, "rpbe", theme.RPBE, 0.6, 0.5)
        self.own = BandedLine(plot, "own", theme.OWN, 0.9, 0.4)
        self.headline = BandedLine(plot, "cfo", theme.HEADLINE, 1.0, 0.7)
        self.truth = plot.curve(theme.REFERENCE, dashed=True, smooth=False)
        self.suspects = plot.dots(theme.TONES["bad"], 6, "x")
        self.gaps = plot.dots(theme.MUTED, 8, "t1")
        self.suspects.markable = self.gaps.markable = False  # They are held within the plot.
        self.events = {
            True: plot.curve(_BAD_EVENT, smooth=False),
            False: plot.curve(_EVENT, smooth=False),
        }
        """The bad ones and the others."""
        for is_bad, marks in self.events.items():
            marks.markable = False
            marks.setZValue(-1 if is_bad else -2)
        self.setLayout(theme.row(plot))
        self.span.currentIndexChanged.connect(plot.reset_zoom)
        self._drawn: tuple = ()
        self._news: object = None

    @property
    def shows_rpbe(self) -> bool:
        return theme.RPBE not in self.plot.legend.hidden

    def show_rpbe(self, shown: bool) -> None:
        if shown != self.shows_rpbe:
            self.plot.legend.toggle(theme.RPBE)

    def draw(self, snapshot: Snapshot) -> None:
        plot = self.plot
        self.veil.put("No frame yet" if snapshot.age_s is None else "")
        columns = int(np.clip(plot.box.width() * self.devicePixelRatioF(), 100, _MAX_COLUMNS))
        self._follow(snapshot, columns)
        start_s, end_s = plot.box.viewRange()[0]
        # This is the costliest plot, so new frames wait for its next step or the readouts' pace.
        view = start_s, end_s, columns, *plot.box.viewRange()[1]
        news, step = (
            snapshot.average,
            snapshot.now_s * columns // (_STEP_COLUMNS * (end_s - start_s)),
        )
        state = (
            view,
            step,
            frozenset(plot.legend.hidden),
            snapshot.status.stale,
            snapshot.events[-1:],
        )
        if news is self._news and state == self._drawn:
            return
        self._drawn, self._news = state, news
        # Rounded, so that columns hold the same frames from one redraw to the next.
        width_s = float(f"{(end_s - start_s) / columns:.6g}")
        rows = snapshot.rows.between(start_s, end_s).binned(width_s)
        time_s = (np.floor(rows.first_s / width_s) + 0.5) * width_s
        own_rows = rows.having("own")
        in_view = self._fit(rows, snapshot.spacing_hz)
        low_hz, high_hz = plot.box.viewRange()[1]
        pixel_hz = (high_hz - low_hz) / max(plot.box.height(), 1)
        self.headline.draw(rows, time_s, width_s)
        shown = slice(None if self.shows_rpbe else 0)
        self.rpbe.draw(rows[shown], time_s[shown], width_s)
        own_time_s = (np.floor(own_rows.first_s / width_s) + 0.5) * width_s
        self.own.draw(own_rows, own_time_s, width_s)
        self._draw_truth(time_s, rows.mean("true"), pixel_hz)

        marks = rows.binned(_MARK_COLUMNS * width_s) if self._has_marks(rows) else rows[:0]
        edge_hz = 4 * pixel_hz
        suspect_hz = np.clip(marks.mean("suspect"), low_hz + 3 * edge_hz, high_hz - edge_hz)
        self.suspects.put(marks.time_s, suspect_hz)
        self.gaps.put(marks.first_s, np.where(marks.gaps, low_hz + edge_hz, np.nan))
        self._draw_events(snapshot.events, width_s)
        names = {
            ("Whole frame", theme.HEADLINE): True,
            ("RPBE" if in_view["rpbe"] else "RPBE, off scale", theme.RPBE): True,
            ("Yours" if in_view["own"] else "Yours, off scale", theme.OWN): len(own_rows),
            ("True", theme.REFERENCE): len(self.truth.getData()[0]),
            ("Left out", theme.TONES["bad"]): len(self.suspects.data),
            ("Gap", theme.MUTED): len(self.gaps.data),
            ("Bad event", _BAD_EVENT): len(self.events[True].getData()[0]),
            ("Event", _EVENT): len(self.events[False].getData()[0]),
        }
        plot.name(name for name, present in names.items() if present)

    def _follow(self, snapshot: Snapshot, columns: int) -> None:
        """Show the chosen span, or less while the history is shorter, in whole columns."""
        rows, end_s = snapshot.rows, snapshot.now_s
        held_s = end_s - (rows.first_s[0] if len(rows) else 0.0)
        steps = np.ceil(np.log(1.02 * max(held_s, 1e-3)) / np.log(_GROWTH))
        span_s = min(SPANS_S[self.span.currentText()], _GROWTH**steps)
        width_s = float(f"{span_s / columns:.6g}")
        start_s = np.floor((end_s - min(held_s + 0.01 * span_s, span_s)) / width_s + 1)
        start_s += -start_s % _STEP_COLUMNS if held_s + 0.01 * span_s > span_s else 0
        start_s *= width_s
        self.plot.set_range(0, start_s, start_s + columns * width_s)

    def _draw_events(self, events: Sequence[Event], width_s: float) -> None:
        """An upright line in each column that has one. The start and first lock need none."""
        span_s, span_hz = self.plot.box.viewRange()
        marked = (event for n, event in enumerate(events) if n > 1 or event.is_bad)
        shown = [event for event in marked if span_s[0] <= event.time_s <= span_s[1]]
        for is_bad, marks in self.events.items():
            columns = np.unique([e.time_s // width_s for e in shown if e.is_bad == is_bad])
            time_s = np.repeat((columns + 0.5) * width_s, 2)
            marks.setData(time_s, np.tile(span_hz, len(columns)), connect="pairs")

    def _draw_truth(self, time_s: np.ndarray, true_hz: np.ndarray, pixel_hz: float) -> None:
        """Only where its slope changes, since dashes are slow to draw along many short pieces."""
        known = np.isfinite(true_hz)
        time_s, true_hz = time_s[known], true_hz[known]
        corners = np.ones(len(time_s), bool)
        if len(time_s) > 2:
            corners[1:-1] = np.abs(np.diff(true_hz, 2)) > pixel_hz / 3
            corners[::16] = True
        self.truth.setData(time_s[corners], true_hz[corners])

    def _fit(self, rows: Rows, spacing_hz: float) -> dict[str, bool]:
        """Scale to the headline, the truth, and each estimator that has not wrapped or failed.

        Returns which of those estimators are mostly in view.
        """
        values_hz = [rows.low("cfo"), rows.high("cfo"), rows.mean("true")]
        if not np.isfinite(values_hz[0]).any():
            values_hz.append(rows.mean("suspect"))
        in_view = {}
        for series, entry in (("rpbe", theme.RPBE), ("own", theme.OWN)):
            extremes_hz = np.array([rows.low(series), rows.high(series)])
            error_hz = np.abs(extremes_hz - values_hz[:2])
            near = error_hz < spacing_hz / 2
            if entry not in self.plot.legend.hidden:
                values_hz.append(extremes_hz[near])
            in_view[series] = bool(2 * near.sum() >= np.isfinite(error_hz).sum())
        self.plot.fit(1, np.concatenate(values_hz), _LEAST_SPAN_HZ)
        return in_view

    @staticmethod
    def _has_marks(rows: Rows) -> bool:
        return bool(rows.gaps.any() or np.isfinite(rows.low("suspect")).any())
