"""The tabs. A panel is made when it is first shown, and drawn only while it is."""

import time
from collections.abc import Iterable

from PyQt5.QtCore import Qt
from PyQt5.QtWidgets import QStackedLayout, QTabBar, QWidget

from mimo_cfo.dashboard.panels.base import Panel
from mimo_cfo.dashboard.panels.channel import ChannelPanel
from mimo_cfo.dashboard.panels.diagnosis import DiagnosisPanel
from mimo_cfo.dashboard.panels.events import EventsPanel
from mimo_cfo.dashboard.panels.evm import EvmPanel
from mimo_cfo.dashboard.panels.mimo import MimoPanel
from mimo_cfo.dashboard.panels.overview import OverviewPanel
from mimo_cfo.dashboard.panels.power import PowerPanel
from mimo_cfo.dashboard.panels.spectrum import SpectrumPanel
from mimo_cfo.dashboard.panels.stability import StabilityPanel
from mimo_cfo.dashboard.state.monitor import Snapshot
from mimo_cfo.dashboard.widgets import theme

PANELS: dict[str, type[Panel]] = {
    "Overview": OverviewPanel,
    "Stability": StabilityPanel,
    "Spectrum": SpectrumPanel,
    "Channel": ChannelPanel,
    "MIMO": MimoPanel,
    "EVM": EvmPanel,
    "Power": PowerPanel,
    "Diagnosis": DiagnosisPanel,
    "Events": EventsPanel,
}


def tab_bar(names: Iterable[str]) -> QTabBar:
    tabs = QTabBar()
    tabs.setStyleSheet(theme.TABS_STYLE)
    tabs.setDrawBase(False)
    tabs.setExpanding(False)
    tabs.setFocusPolicy(Qt.FocusPolicy.NoFocus)
    for index, name in enumerate(names):
        tabs.addTab(name)
        tabs.setTabToolTip(index, f"Key {index + 1}")
    return tabs


class Pages(QWidget):
    def __init__(self, snapshot: Snapshot) -> None:
        super().__init__()
        self.tabs = tab_bar(PANELS)
        self._stack = QStackedLayout()
        self.setLayout(theme.column(self.tabs, (self._stack, 1), spacing=4))
        self.overview = OverviewPanel(snapshot)
        self._stack.addWidget(self.overview)
        self._panels: dict[str, Panel] = {"Overview": self.overview}
        self._due = 0.0

    @property
    def current(self) -> Panel:
        return self._stack.currentWidget()  # type: ignore[return-value]

    def draw(self, snapshot: Snapshot, *, now: bool = False) -> None:
        """Draw the chosen tab if it is due, or `now`."""
        name = self.tabs.tabText(self.tabs.currentIndex())
        if name not in self._panels:
            self._panels[name] = PANELS[name](snapshot)
            self._stack.addWidget(self._panels[name])
        panel = self._panels[name]
        if now or panel is not self.current or time.monotonic() >= self._due:
            self._due = time.monotonic() + 0.9 * panel.interval_s
            self._stack.setCurrentWidget(panel)
            panel.draw(snapshot)

    def start_afresh(self, snapshot: Snapshot) -> None:
        """Make the panels anew, keeping the user's choices on the first screen."""
        old, self.overview = self.overview, OverviewPanel(snapshot)
        self.overview.history.span.setCurrentText(old.history.span.currentText())
        self.overview.history.show_rpbe(old.history.shows_rpbe)
        if len(old.constellations.after) == snapshot.waveform.n_tx:
            self.overview.splitter.restoreState(old.splitter.saveState())
        self._stack.addWidget(self.overview)
        for panel in self._panels.values():
            self._stack.removeWidget(panel)
            panel.deleteLater()
        self._panels, self._due = {"Overview": self.overview}, 0.0
