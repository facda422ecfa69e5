"""The first screen: the CFO's history beside the constellations."""

from PyQt5.QtWidgets import QSplitter

from mimo_cfo.dashboard.panels.base import Panel
from mimo_cfo.dashboard.panels.cfo_history import CfoHistory
from mimo_cfo.dashboard.panels.constellations import Constellations
from mimo_cfo.dashboard.state.monitor import Snapshot
from mimo_cfo.dashboard.widgets import theme


class OverviewPanel(Panel):
    def __init__(self, snapshot: Snapshot) -> None:
        super().__init__(snapshot)
        self.history, self.constellations = CfoHistory(snapshot), Constellations(snapshot)
        self.splitter = QSplitter()
        self.splitter.setHandleWidth(8)
        self.splitter.setChildrenCollapsible(False)
        self.splitter.addWidget(self.history)
        self.splitter.addWidget(self.constellations)
        share = {1: 2700, 2: 3400, 3: 4400}.get(snapshot.waveform.n_tx, 5000)
        self.splitter.setSizes([10_000 - share, share])
        self.setLayout(theme.row(self.splitter))

    def draw(self, snapshot: Snapshot) -> None:
        self.history.draw(snapshot)
        self.constellations.draw(snapshot)
