"""The toolbar and the keys: what the user can ask of the window."""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

from PyQt5.QtCore import Qt
from PyQt5.QtGui import QKeySequence
from PyQt5.QtWidgets import QAction, QMenu, QToolBar, QToolButton, QWidget

from mimo_cfo.dashboard.settings import transmit
from mimo_cfo.dashboard.settings.recording_form import ask_recording
from mimo_cfo.dashboard.state import saving
from mimo_cfo.dashboard.state.monitor import Monitor, Snapshot
from mimo_cfo.dashboard.state.run_files import RunFiles
from mimo_cfo.dashboard.state.session import OVER, Session
from mimo_cfo.dashboard.widgets import dialogs, theme
from mimo_cfo.dashboard.window.bars import Messages
from mimo_cfo.dashboard.window.pages import PANELS, Pages

if TYPE_CHECKING:
    from mimo_cfo.dashboard.settings.panel import SettingsPanel
    from mimo_cfo.hw_profiles.profile import Profile
    from mimo_cfo.radio.recordings.choice import RecordingChoice

_MORE_KEYS = {
    f"1 to {len(PANELS)}": "Choose a tab",
    "P": "Play or pause a recording",
    ", and .": "The previous and the next frame of a recording",
    "D": "The next damaged frame of a recording",
    "Wheel, drag": "Zoom and pan a plot",
    "Double click": "Fit a plot again",
    "Right click": "Markers, peak search, and enlarging a plot",
    "Click on a legend": "Hide or show that trace",
}


class Commands(QToolBar):
    """`window` gets the keys and the dialogs, and is what a picture shows."""

    def __init__(
        self,
        window: QWidget,
        session: Session,
        monitor: Monitor,
        files: RunFiles,
        pages: Pages,
        messages: Messages,
    ) -> None:
        super().__init__()
        self._window, self._session, self._monitor = window, session, monitor
        self._files, self._pages, self._messages = files, pages, messages
        self.panel: SettingsPanel | None = None
        """Made when it is first asked for, since it loads the profiles' libraries."""
        self.setStyleSheet(theme.TOOLBAR_STYLE)
        self._keys: dict[str, str] = {}
        action = self._action
        self.open_recording = action(
            "Open a recording…", "Ctrl+O", partial(ask_recording, window, session)
        )
        self.open_profile = action("Open a profile…", "Ctrl+P", self._ask_profile)
        self.settings = action("Settings", "F2", self._show_settings)
        self.start_stop = action("Stop", "F5", self._start_or_stop, "Start, stop or reconnect")
        self.transmit = action("Transmit…", "Ctrl+T", self._transmit, "Transmit, or fall silent")
        self.freeze = action("Freeze", "Space", monitor.toggle_freeze, "Freeze the display")
        self.record = action("Record", "Ctrl+R", self._record, "Record the samples, or stop")
        self.clear_history = action(
            "Clear", "Ctrl+L", monitor.clear, "Clear the history and averages"
        )
        self.save_picture = action("Picture…", "Ctrl+S", self._save_picture, "Save a picture")
        self.save_history = action("CFO history…", "Ctrl+H", self._save_history, "Save the history")
        self.save_channel = action(
            "Channel estimate…", "Ctrl+E", self._save_channel, "Save the channel"
        )
        action("Longer history", "-", partial(self._step_span, 1))
        action("Shorter history", "+", partial(self._step_span, -1)).setShortcuts(["+", "="])
        action("Dismiss messages", "Esc", messages.clear)
        action("Full screen", "F11", self._toggle_full_screen)
        action("Quit", "Ctrl+Q", window.close)
        self.keys = action("Keys", "F1", self._show_keys, "This list")
        for index, name in enumerate(PANELS):
            action(name, str(index + 1), partial(pages.tabs.setCurrentIndex, index), "")
        self.freeze.setCheckable(True)
        self.record.setCheckable(True)

        self.sources = self._menu("Source")
        self.sources.aboutToShow.connect(self._list_sources)
        self.addAction(self.settings)
        self.addSeparator()
        self.addActions([self.start_stop, self.transmit, self.freeze, self.clear_history])
        self.addSeparator()
        self.addAction(self.record)
        self.saves = self._menu("Save")
        self.saves.addActions([self.save_picture, self.save_history, self.save_channel])
        self.addSeparator()
        self.addAction(self.keys)

    def draw(self, latest: Snapshot) -> None:
        recording, on_air, shown = self._files.recording, self._session.on_air, self._monitor.shown
        self.start_stop.setText("Start" if latest.phase in OVER else "Stop")
        self.transmit.setVisible(on_air or latest.info.kind == "radio")
        self.transmit.setEnabled(on_air or (latest.phase, latest.info.kind) == ("running", "radio"))
        self.transmit.setText("Stop transmitting" if on_air else "Transmit…")
        self.freeze.setChecked(self._monitor.frozen)
        self.record.setEnabled(latest.phase == "running" and latest.info.kind != "recording")
        self.record.setChecked(recording)
        self.record.setText("\N{BLACK CIRCLE} Recording" if recording else "Record")
        self.save_history.setEnabled(len(shown.rows) > 0)
        self.save_channel.setEnabled(shown.detail is not None)
        if self.panel and self.panel.isVisible():
            self.panel.draw(latest)

    def _action(
        self, text: str, key: str, run: Callable[[], Any], meaning: str | None = None
    ) -> QAction:
        """`meaning` goes in the list of keys, and defaults to `text`."""
        action = QAction(text, self)
        action.setShortcut(QKeySequence(key))
        action.triggered.connect(lambda: run())
        if meaning := text.rstrip("…") if meaning is None else meaning:
            action.setToolTip(f"{meaning} ({key})")
            self._keys[key] = meaning
        self._window.addAction(action)
        return action

    def _menu(self, text: str) -> QMenu:
        button = QToolButton()
        button.setText(f"{text} \N{BLACK DOWN-POINTING SMALL TRIANGLE}")
        button.setPopupMode(QToolButton.InstantPopup)
        menu = QMenu(button)
        button.setMenu(menu)
        self.addWidget(button)
        return menu

    def _list_sources(self) -> None:
        if not self.sources.isEmpty():
            return
        from mimo_cfo.hw_profiles.loader import builtin_names, load_profile

        def offer(text: str, choice: "Profile | RecordingChoice") -> None:
            item = QAction(text.replace("&", "&&"), self.sources)
            item.triggered.connect(lambda: self._session.open(choice))
            self.sources.addAction(item)

        self.sources.addActions([self.open_recording, self.open_profile])
        offer("As on the command line", self._session.first_run.request.source)
        profiles = [load_profile(name) for name in builtin_names()]
        for simulated in (True, False):
            self.sources.addSeparator()
            for profile in profiles:
                if (profile.link is not None) == simulated:
                    offer(f"{profile.name}:  {profile.description}", profile)

    def _ask_profile(self) -> None:
        from mimo_cfo.hw_profiles.loader import load_profile

        def load(paths: list[Path]) -> None:
            self._session.worker.submit(partial(load_profile, paths[0]), self._session.open)

        dialogs.ask_files(self._window, "Open a profile", "Profiles (*.toml);;All files (*)", load)

    def _show_settings(self) -> None:
        from mimo_cfo.dashboard.settings.panel import SettingsPanel

        if self.panel is None:
            self.panel = SettingsPanel(self._window, self._session, self._files)
            self.panel.addActions([self.start_stop, self.transmit])  # Silence is one key away.
        self.panel.show()
        self.panel.raise_()
        self.panel.activateWindow()

    def _start_or_stop(self) -> None:
        if self._session.active:
            self._session.stop()
        else:
            self._session.restart()

    def _transmit(self) -> None:
        if self._session.on_air:
            self._session.silence()
        else:
            transmit.ask_to_transmit(self._window, self._session)

    def _record(self) -> None:
        files = self._files
        if files.recording:
            files.stop_recording()
        else:
            dialogs.ask_new_file(
                self._window, "Record", "capture", [".sigmf-meta"], files.start_recording
            )

    def _save_picture(self) -> None:
        image = self._window.grab().toImage()
        self._save("dashboard", ".png", partial(saving.save_picture, image=image))

    def _save_history(self) -> None:
        rows = self._monitor.shown.rows
        self._save("cfo-history", ".csv", partial(saving.save_history, rows=rows))

    def _save_channel(self) -> None:
        if detail := self._monitor.shown.detail:
            self._save("channel", ".npy", partial(saving.save_channel, detail=detail))

    def _save(self, stem: str, suffix: str, write: Callable[[Path], None]) -> None:
        """What is saved is what was on the screen when the user asked."""

        def submit(path: Path) -> None:
            self._session.worker.submit(
                partial(saving.save_new, path, write), partial(self._messages.say, tone="good")
            )

        dialogs.ask_new_file(self._window, "Save", stem, [suffix], submit)

    def _step_span(self, step: int) -> None:
        span = self._pages.overview.history.span
        span.setCurrentIndex(min(max(span.currentIndex() + step, 0), span.count() - 1))

    def _toggle_full_screen(self) -> None:
        self._window.setWindowState(self._window.windowState() ^ Qt.WindowState.WindowFullScreen)

    def _show_keys(self) -> None:
        dialogs.show_keys(self._window, self._keys | _MORE_KEYS)
