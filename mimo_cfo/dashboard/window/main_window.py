"""The window: its parts, the timer that redraws them, and the layout that is remembered."""

import time
import traceback
from contextlib import suppress

from PyQt5.QtCore import QSettings, QSize, Qt, QTimer
from PyQt5.QtGui import QCloseEvent
from PyQt5.QtWidgets import QApplication, QWidget

from mimo_cfo.common.errors import MimoCfoError
from mimo_cfo.dashboard.controls.choosing import controls_for
from mimo_cfo.dashboard.state.monitor import AVERAGE_S, Monitor, Snapshot
from mimo_cfo.dashboard.state.run_files import RunFiles
from mimo_cfo.dashboard.state.session import OVER, Session
from mimo_cfo.dashboard.state.status import Status
from mimo_cfo.dashboard.widgets import theme
from mimo_cfo.dashboard.widgets.wording import describe, for_the_window
from mimo_cfo.dashboard.window.bars import Counts, LockBar, Messages, SourceLabel
from mimo_cfo.dashboard.window.commands import Commands
from mimo_cfo.dashboard.window.pages import Pages
from mimo_cfo.dashboard.window.readouts import Readouts

DEFAULT_SIZE = 1366, 768
REDRAW_MS = 40
BUSY_REDRAW_MS = 100
"""A redraw holds the GIL for some 5 ms. Above this load, the DSP cannot spare that 25 times a
second."""
LAYOUT_VERSION = 1
_LONGEST_SKIP_S = 1.0
_TITLE_BAR_PIXELS = 40
"""Room to leave for the frame, whose size is unknown until the window shows."""


class Dashboard(QWidget):
    """Shows a session, and closes it when it is closed. `layout_store` None remembers nothing."""

    def __init__(self, session: Session, layout_store: QSettings | None = None) -> None:
        theme.apply_theme()
        super().__init__()
        self.redraws = 0
        self.redraws_skipped = 0
        """Given up so that the DSP could catch up."""
        self.session = session
        self._store = layout_store
        self._monitor = Monitor(session)
        self._files = RunFiles(session)
        self._run, self._epoch = session.run, self.shown.epoch
        self._drawn_at = self._counted_at = 0.0
        self._faults: set[str] = set()

        self.setWindowTitle("mimo-cfo")
        self.setFocusPolicy(Qt.FocusPolicy.ClickFocus)
        self.messages, self.lock, self.readouts = Messages(), LockBar(), Readouts()
        self.pages, self.counts = Pages(self.shown), Counts()
        self.controls = controls_for(session)
        self.commands = Commands(
            self, session, self._monitor, self._files, self.pages, self.messages
        )
        self.source = SourceLabel()
        self.lock.remedy.clicked.connect(session.remedy)
        self._body = theme.column(
            self.messages, self.lock, self.readouts, (self.pages, 1), self.controls, margins=(8, 2)
        )
        top = theme.row(self.commands, (self.source, 1), margins=(8, 2))
        self.setLayout(theme.column(top, (self._body, 1), self.counts, spacing=2))
        self.setFocus()
        self._restore_layout()
        self._say_notes()
        self.timer = QTimer(self)
        self.timer.setTimerType(Qt.TimerType.PreciseTimer)
        self.timer.timeout.connect(self._tick)
        self.timer.start(REDRAW_MS)

    @property
    def shown(self) -> Snapshot:
        return self._monitor.shown

    def report(self, error: BaseException) -> None:
        """Show a failure. A bug also silences the transmitter, and prints its traceback once."""
        text = describe(error)
        self.messages.say(text, "bad")
        if not isinstance(error, MimoCfoError):
            self.session.silence()
            if text not in self._faults:
                self._faults.add(text)
                traceback.print_exception(error)

    def draw_final(self) -> None:
        """Draw the last results of a session that has closed, for a screenshot."""
        self.timer.stop()
        self._collect()
        for _ in range(2):  # The first pass can move the layout, which the second then fills.
            self._draw(self._monitor.snapshot(final=True), now=True)
            QApplication.processEvents()

    def closeEvent(self, _event: QCloseEvent | None) -> None:
        self.timer.stop()
        self._save_layout()
        self.session.close()

    def _tick(self) -> None:
        run = self.session.run
        if (
            interval_ms := BUSY_REDRAW_MS if run.processor.busy else REDRAW_MS
        ) != self.timer.interval():
            self.timer.setInterval(interval_ms)
        behind = run.state == "running" and run.processor.behind
        if behind and time.monotonic() < self._drawn_at + _LONGEST_SKIP_S:
            self.redraws_skipped += 1  # The results wait in the run.
            return
        try:
            self._collect()
            if self.isMinimized():
                self._drawn_at = time.monotonic()
            else:
                self._draw(self._monitor.snapshot())
        except Exception as error:
            self.report(error)

    def _collect(self) -> None:
        connection = self.session.run.connection
        self.session.poll()
        if self.session.run.connection is not connection:  # What was said concerned the last one.
            self.messages.clear()
        self._files.poll()
        self._monitor.collect()
        while self.session.news:
            news = self.session.news.pop(0)
            if isinstance(news, str):
                self.messages.say(for_the_window(news), "caution")
            else:
                self.report(news)

    def _draw(self, latest: Snapshot, *, now: bool = False) -> None:
        session = self.session
        self._drawn_at = time.monotonic()
        self._follow_changes(latest)
        status = latest.status
        self._monitor.show(latest)
        if self._monitor.frozen and latest.phase not in OVER:
            status = Status(
                "FROZEN", "idle", f"The display is held. Behind it: {status.word.lower()}."
            )
        self.lock.draw(status, _describe_link(latest))
        self.readouts.draw(self.shown)
        self.pages.draw(self.shown, now=now)
        self.controls.draw(latest.phase)
        self.commands.draw(latest)
        self.source.draw(session)
        self.setWindowTitle("ON AIR: mimo-cfo" if session.on_air else "mimo-cfo")
        if now or self._drawn_at >= self._counted_at + AVERAGE_S:
            self._counted_at = self._drawn_at
            self.counts.draw(session.run, self.redraws_skipped, self._files.describe())
        session.run.processor.detail = "first"
        self.redraws += 1

    def _follow_changes(self, latest: Snapshot) -> None:
        if self.session.run is not self._run:
            self._run = self.session.run
            self._say_notes()
            old, self.controls = self.controls, controls_for(self.session)
            self._body.replaceWidget(old, self.controls)
            old.hide()
            old.deleteLater()
        if latest.epoch != self._epoch:
            self._epoch = latest.epoch
            self.pages.start_afresh(latest)

    def _say_notes(self) -> None:
        """What was taken from a recording's name or data."""
        for note in self.session.info.notes:
            self.messages.say(for_the_window(note), "idle")

    def _restore_layout(self) -> None:
        self.resize(*DEFAULT_SIZE)
        if (store := self._store) is None:
            return
        overview = self.pages.overview
        with suppress(TypeError, ValueError):  # A damaged file costs only the layout.
            if store.value("version", 0, int) == LAYOUT_VERSION:
                self.restoreGeometry(store.value("geometry"))
                self.pages.tabs.setCurrentIndex(store.value("tab", 0, int))
                overview.history.span.setCurrentText(store.value("span", "", str))
                overview.history.show_rpbe(store.value("rpbe", True, bool))
                overview.splitter.restoreState(store.value(self._split_key()))
        if screen := self.screen():
            room = screen.availableSize() - QSize(0, _TITLE_BAR_PIXELS)
            if self.size() != self.size().boundedTo(room):
                self.resize(self.size().boundedTo(room))
                self.setWindowState(Qt.WindowState.WindowMaximized)

    def _save_layout(self) -> None:
        if (store := self._store) is not None:
            overview = self.pages.overview
            store.setValue("version", LAYOUT_VERSION)
            store.setValue("geometry", self.saveGeometry())
            store.setValue("tab", self.pages.tabs.currentIndex())
            store.setValue("span", overview.history.span.currentText())
            store.setValue("rpbe", overview.history.shows_rpbe)
            store.setValue(self._split_key(), overview.splitter.saveState())
            store.sync()

    def _split_key(self) -> str:
        return f"split_for_{self.shown.waveform.n_tx}_tx"


def _describe_link(snapshot: Snapshot) -> str:
    waveform = snapshot.waveform
    payload = f"{waveform.modulation.upper().replace('QAM', '-QAM')}, {waveform.payload}"
    unmeasured = "own payload" if waveform.own_samples else "no payload"
    return "   ·   ".join(
        [
            f"{waveform.n_tx} TX \N{MULTIPLICATION SIGN} {snapshot.info.n_channels} RX",
            f"{waveform.training.upper()} on combs {', '.join(map(str, waveform.combs))}",
            payload if waveform.n_symbols > 2 else unmeasured,
            f"spacing {snapshot.spacing_hz:,.7g} Hz",
        ]
    )
