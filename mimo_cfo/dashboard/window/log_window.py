"""The window for a log: those of the dashboard's parts that need no samples."""

from functools import partial

from PyQt5.QtCore import Qt, QTimer
from PyQt5.QtGui import QCloseEvent, QKeySequence
from PyQt5.QtWidgets import QShortcut, QSplitter, QStackedLayout, QWidget

from mimo_cfo.dashboard.panels.cfo_history import CfoHistory
from mimo_cfo.dashboard.panels.events import EventsPanel
from mimo_cfo.dashboard.panels.stability import StabilityPanel
from mimo_cfo.dashboard.state.followed_log import FollowedLog
from mimo_cfo.dashboard.widgets import theme
from mimo_cfo.dashboard.widgets.theme import Label
from mimo_cfo.dashboard.widgets.wording import describe
from mimo_cfo.dashboard.window.bars import LockBar
from mimo_cfo.dashboard.window.main_window import DEFAULT_SIZE
from mimo_cfo.dashboard.window.pages import tab_bar
from mimo_cfo.dashboard.window.readouts import Readouts

_REDRAW_MS = 200


class LogWindow(QWidget):
    def __init__(self, log: FollowedLog) -> None:
        theme.apply_theme()
        super().__init__()
        self.log, snapshot = log, log.snapshot()
        self.setWindowTitle(f"{log.path.name}: mimo-cfo")
        self.lock, self.readouts = LockBar(), Readouts(levels=False)
        self.history, self.events = CfoHistory(snapshot), EventsPanel(snapshot)
        self.stability = StabilityPanel(snapshot)
        self.history.span.setCurrentText("All")
        self.counts = Label(colour=theme.MUTED, elastic=True)

        overview = QSplitter(Qt.Orientation.Vertical)
        overview.addWidget(self.history)
        overview.addWidget(self.events)
        overview.setSizes([6000, 4000])
        self.tabs, stack = tab_bar(["Overview", "Stability"]), QStackedLayout()
        stack.addWidget(overview)
        stack.addWidget(self.stability)
        parts = self.lock, self.readouts, self.tabs, (stack, 1), self.counts
        self.setLayout(theme.column(*parts, margins=(8, 6)))
        self.tabs.currentChanged.connect(stack.setCurrentIndex)
        for index in range(self.tabs.count()):
            choose = partial(self.tabs.setCurrentIndex, index)
            QShortcut(QKeySequence(str(index + 1)), self).activated.connect(choose)
        QShortcut(QKeySequence("Ctrl+Q"), self).activated.connect(self.hide)
        self.resize(*DEFAULT_SIZE)
        self.timer = QTimer(self)
        self.timer.timeout.connect(self.draw)
        self.timer.start(_REDRAW_MS)

    def draw(self) -> None:
        log, snapshot = self.log, self.log.snapshot()
        self.lock.draw(snapshot.status, "")
        self.readouts.draw(snapshot)
        for panel in (self.history, self.events, self.stability):
            if panel.isVisible():
                panel.draw(snapshot)
        if not snapshot.events:
            missing = log.events_error and describe(log.events_error)
            self.events.note.put(missing or "This log names no events file")
        is_simulated = log.described and log.described.source == "simulated"
        source = f"LOG{' of a SIMULATED run' if is_simulated else ''}: {log.path.name}"
        counts = f"Frames {log.totals.frames:,}", f"Missed {log.totals.missed:,}"
        self.counts.put("      ".join([source, *counts]))

    def closeEvent(self, _event: QCloseEvent | None) -> None:
        self.timer.stop()
        self.log.close()
