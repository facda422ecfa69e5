"""The Stability tab: how steady the oscillators are, or how good the estimators."""

from PyQt5.QtWidgets import QButtonGroup, QStackedLayout

from mimo_cfo.dashboard.panels.base import Panel, stale_text
from mimo_cfo.dashboard.panels.stability_estimators import Estimators
from mimo_cfo.dashboard.panels.stability_oscillators import Oscillators
from mimo_cfo.dashboard.state.monitor import Snapshot
from mimo_cfo.dashboard.widgets.theme import Card, column, row
from mimo_cfo.dashboard.widgets.tile import small_button


class StabilityPanel(Panel):
    interval_s = 0.5

    def __init__(self, snapshot: Snapshot) -> None:
        super().__init__(snapshot)
        self._snapshot = snapshot
        self.oscillators, self.estimators = Oscillators(self._redraw), Estimators()
        self._views = self.oscillators, self.estimators
        self.buttons = (
            small_button("Oscillators", "Allan deviation, phase noise and phase", self._redraw),
            small_button("Estimators", "Scatter against the bound, and the ICFO", self._redraw),
        )
        self._group = QButtonGroup(self)
        self._strips, self._plots = QStackedLayout(), QStackedLayout()
        for index, (view, button) in enumerate(zip(self._views, self.buttons, strict=True)):
            button.setCheckable(True)
            button.setChecked(not index)
            self._group.addButton(button, index)
            self._strips.addWidget(view.strip)
            self._plots.addWidget(view.plots)
        top = row(column(*self.buttons, spacing=1), (self._strips, 1), spacing=16, margins=(8, 5))
        self.setLayout(column(Card(top), (self._plots, 1)))

    def draw(self, snapshot: Snapshot) -> None:
        self._snapshot, chosen = snapshot, self._group.checkedId()
        self.veil.put(stale_text(snapshot))
        for stack in (self._strips, self._plots):
            stack.setCurrentIndex(chosen)
        self._views[chosen].draw(snapshot)

    def _redraw(self) -> None:
        self.draw(self._snapshot)
