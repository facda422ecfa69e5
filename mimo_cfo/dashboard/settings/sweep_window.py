"""Ask what a sweep of the cable test should vary, and draw its points as they come."""

from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import Any

import numpy as np
from PyQt5.QtCore import QTimer
from PyQt5.QtWidgets import QDialog, QGridLayout, QWidget

from mimo_cfo.common.errors import InputError
from mimo_cfo.common.settings import SETTINGS
from mimo_cfo.common.units import parse_db
from mimo_cfo.dashboard.plotting.plot import Plot
from mimo_cfo.dashboard.settings.transmit import WarningDialog
from mimo_cfo.dashboard.state.task import Task
from mimo_cfo.dashboard.widgets import theme
from mimo_cfo.dashboard.widgets.dialogs import FormDialog
from mimo_cfo.dashboard.widgets.fields import FieldError, Form, button, wrapped
from mimo_cfo.dashboard.widgets.wording import describe, for_the_window
from mimo_cfo.hw_profiles.profile import Profile
from mimo_cfo.loopback.charts import Chart, charts
from mimo_cfo.loopback.outcome import Outcome
from mimo_cfo.loopback.plan import CablePlan, parse_values
from mimo_cfo.loopback.points import OperatingPoint, best_points, worst

_HINTS = {
    "tx_gain_db": "like 0:60:5; or one gain is found",
    "rx_gain_db": "like 20,30,40; or as it is set",
    "frequency_hz": "like 1G:6G:500M; or as it is set",
}
_COLUMNS = 3
_REDRAW_MS = 250
_LEAST_SPAN_DB = 2.0


def ask_sweep(parent: QWidget, profile: Profile, then: Callable[[CablePlan], None]) -> None:
    form = Form()
    for name, hint in _HINTS.items():
        form.box(name, SETTINGS[name].label, partial(parse_values, name), hint)
    form.box("ceiling_db", "Highest TX gain", parse_db, "the highest above, or the usual ceiling")

    def start(ceiling_db: float | None, **values: list[float] | None) -> None:
        varied = {name: listed for name, listed in values.items() if listed}
        if not varied:
            form.refuse("tx_gain_db", "Give values for at least one of the three.")
        try:
            plan = CablePlan(ceiling_db=ceiling_db, varied=varied)
        except InputError as error:
            form.refuse("tx_gain_db", describe(error))
        then(plan)

    if profile.link is None:
        what = (
            f"{profile.name} will send at each of these frequencies. Its TX gain rises from the "
            "lowest, and stops rising when an input clips."
        )
        WarningDialog(parent, "Transmit and sweep", what, form, start).open()
    else:
        SimulatedSweepDialog(parent, form, start).open()


class SimulatedSweepDialog(FormDialog):
    def __init__(self, parent: QWidget, form: Form, then: Callable[..., None]) -> None:
        heading = wrapped(theme.TEXT, "Give a list or FIRST:LAST:STEP. Nothing goes on air.", 13)
        super().__init__(parent, "Sweep", "Sweep", [heading], form)
        self._then = then

    def accept(self) -> None:
        with suppress(FieldError):  # which the form shows
            self._then(**self.form.values())
            super().accept()


class SweepWindow(QDialog):
    """The sweep's thread appends to `points`, and sets `outcome` when it has ended."""

    def __init__(self, parent: QWidget, plan: CablePlan, save: Callable[[Outcome], None]) -> None:
        super().__init__(parent)
        self.setWindowTitle("Sweep of the cable test")
        self.resize(1320, 740)
        self.rejected.connect(self._stop)  # Closing the window must not leave a radio on air.
        theme.fill(self, theme.WINDOW)
        self.task: Task | None = None
        self.points: list[OperatingPoint] = []
        self.outcome: Outcome | None = None
        self.plots: dict[str, Plot] = {}
        self._plan, self._drawn = plan, 0
        self._marks: dict[tuple[str, str], tuple[Any, Any, Any]] = {}
        self.status = wrapped(theme.TEXT, pixels=14)
        self.stop = button("Stop", self._stop)
        self.save = button("Save…", lambda: save(self.outcome) if self.outcome else None)
        self.save.setToolTip("The result as JSON, and its data sheet beside it.")
        self._grid = QGridLayout()
        top = theme.row((self.status, 1), self.stop, self.save)
        self.setLayout(theme.column(top, (self._grid, 1), margins=(10, 8)))
        self._timer = QTimer(self)
        self._timer.timeout.connect(self._redraw)

    def watch(self, task: Task) -> None:
        """Show how this task goes: the sweep itself, and later the saving of it."""
        self.task = task
        self._timer.start(_REDRAW_MS)
        self._redraw()

    def _stop(self) -> None:
        if self.task:
            self.task.stopping.set()

    def _redraw(self) -> None:
        if (task := self.task) is None:
            return
        finished, points = task.finished, list(self.points)
        self.stop.setEnabled(not finished)
        self.save.setEnabled(finished and bool(points))
        if len(points) > self._drawn:
            self._drawn = len(points)
            for chart in charts([points], self._plan.varied):
                self._draw(chart)
        if not finished:
            self.status.put(for_the_window(task.lines[-1]) if task.lines else "Starting.")
            return
        self._timer.stop()
        if task.error:
            self.status.put(describe(task.error), theme.TONES["bad"])
        elif task.value:
            best = min(best_points(points), key=lambda point: point.rank, default=None)
            where = f" Lowest EVM: {worst(best.evm_db):.1f} dB at {best.setting}." if best else ""
            text = for_the_window(task.value.text).rstrip(".")
            self.status.put(f"{text}.{where}", theme.TONES[task.value.tone])

    def _draw(self, chart: Chart) -> None:
        if (plot := self.plots.get(chart.title)) is None:
            plot = Plot(chart.figure.label, chart.x_label, chart.figure.unit)
            self._grid.addWidget(plot, *divmod(len(self.plots), _COLUMNS))
            self.plots[chart.title] = plot
        colours = theme.CHANNELS[: len(chart.lines)]
        plot.name(zip(chart.names, colours, strict=False))
        # Marks go by colour, since the frequencies that are shown change as the sweep goes on.
        for line, colour in zip(chart.lines, colours, strict=False):
            if (key := (chart.title, colour)) not in self._marks:
                crosses = plot.dots(theme.TEXT, 13, "x", entry=colour)
                self._marks[key] = plot.curve(colour), plot.dots(colour, 6), crosses
            curve, dots, crosses = self._marks[key]
            curve.setData(line.x, line.y, connect="finite")
            dots.put(line.x, line.y)
            crosses.put(line.x[line.doubtful], line.y[line.doubtful])
        plot.fit(0, np.concatenate([line.x for line in chart.lines]), 1.0)
        plot.fit(1, np.concatenate([line.y for line in chart.lines]), _LEAST_SPAN_DB)
