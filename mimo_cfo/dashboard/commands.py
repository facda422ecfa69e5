"""The toolbar and the keys: what the user can ask of the window."""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

from PyQt5.QtCore import QBuffer, Qt
from PyQt5.QtGui import QImage, QKeySequence
from PyQt5.QtWidgets import QAction, QMenu, QToolBar, QToolButton

from mimo_cfo.dashboard import dialogs, saving, theme
from mimo_cfo.dashboard.monitor import Snapshot
from mimo_cfo.dashboard.pages import PANELS
from mimo_cfo.dashboard.session import OVER
from mimo_cfo.receiver.pipeline.inputs import RecordingChoice

if TYPE_CHECKING:
    from mimo_cfo.dashboard.window import Dashboard
    from mimo_cfo.hw_profiles.profile import Profile

_MORE_KEYS = {
    f"1 to {len(PANELS)}": "Choose a tab",
    "P": "Play or pause a recording",
    "Wheel, drag": "Zoom and pan a plot",
    "Double click": "Fit a plot again",
}


def save_picture(path: Path, image: QImage) -> None:
    png = QBuffer()
    image.save(png, "PNG")
    saving.write_file(path, png.data().data())


class Commands(QToolBar):
    def __init__(self, window: "Dashboard") -> None:
        super().__init__()
        self._window, self._session = window, window.session
        self.setStyleSheet(theme.TOOLBAR_STYLE)
        self._keys: dict[str, str] = {}
        action = self._action
        self.open_recording = action("Open a recording…", "Ctrl+O", self._ask_recording)
        self.open_profile = action("Open a profile…", "Ctrl+P", self._ask_profile)
        self.start_stop = action("Stop", "F5", self._start_or_stop, "Start, stop or reconnect")
        self.freeze = action("Freeze", "Space", window.toggle_freeze, "Freeze the display")
        self.record = action("Record", "Ctrl+R", self._record, "Record the samples, or stop")
        self.clear_history = action(
            "Clear", "Ctrl+L", window.clear, "Clear the history and averages"
        )
        self.save_picture = action("Picture…", "Ctrl+S", self._save_picture, "Save a picture")
        self.save_history = action("CFO history…", "Ctrl+H", self._save_history, "Save the history")
        self.save_channel = action(
            "Channel estimate…", "Ctrl+E", self._save_channel, "Save the channel"
        )
        action("Longer history", "-", partial(self._step_span, 1))
        action("Shorter history", "+", partial(self._step_span, -1)).setShortcuts(["+", "="])
        action("Dismiss messages", "Esc", window.messages.clear)
        action("Full screen", "F11", self._toggle_full_screen)
        action("Quit", "Ctrl+Q", window.close)
        self.keys = action("Keys", "F1", self._show_keys, "This list")
        for index, name in enumerate(PANELS):
            action(name, str(index + 1), partial(window.pages.tabs.setCurrentIndex, index), "")
        self.freeze.setCheckable(True)
        self.record.setCheckable(True)

        self.sources = self._menu("Source")
        self.sources.aboutToShow.connect(self._list_sources)
        self.addSeparator()
        self.addActions([self.start_stop, self.freeze, self.clear_history])
        self.addSeparator()
        self.addAction(self.record)
        self._menu("Save").addActions([self.save_picture, self.save_history, self.save_channel])
        self.addSeparator()
        self.addAction(self.keys)

    def draw(self, latest: Snapshot) -> None:
        recording = self._session.recording
        self.start_stop.setText("Start" if latest.phase in OVER else "Stop")
        self.record.setEnabled(latest.phase == "running" and latest.info.kind != "recording")
        self.record.setChecked(recording)
        self.record.setText("\N{BLACK CIRCLE} Recording" if recording else "Record")
        self.save_history.setEnabled(len(self._window.shown.rows) > 0)
        self.save_channel.setEnabled(self._window.shown.detail is not None)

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
        offer("As on the command line", self._session.first_run.choice)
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

    def _ask_recording(self) -> None:
        def describe(paths: list[Path]) -> None:
            if all(".sigmf" in path.name.lower() for path in paths):
                self._session.open(RecordingChoice(tuple(paths)))
            else:
                dialogs.RecordingDialog(self._window, paths, self._session.open).open()

        title = "Open a recording, or one file per channel"
        dialogs.ask_files(self._window, title, "All files (*)", describe, many=True)

    def _start_or_stop(self) -> None:
        if self._session.active:
            self._session.stop()
        else:
            self._session.restart()

    def _record(self) -> None:
        session = self._session
        if session.recording:
            session.stop_recording()
        else:
            dialogs.ask_new_file(
                self._window, "Record", "capture", ".sigmf-meta", session.start_recording
            )

    def _save_picture(self) -> None:
        self._save("dashboard", ".png", partial(save_picture, image=self._window.grab().toImage()))

    def _save_history(self) -> None:
        self._save(
            "cfo-history", ".csv", partial(saving.save_history, rows=self._window.shown.rows)
        )

    def _save_channel(self) -> None:
        if detail := self._window.shown.detail:
            self._save("channel", ".npy", partial(saving.save_channel, detail=detail))

    def _save(self, stem: str, suffix: str, write: Callable[[Path], None]) -> None:
        """What is saved is what was on the screen when the user asked."""

        def job(path: Path) -> str:
            saving.check_new_files([path])
            write(path)
            return f"Saved {path}."

        def submit(path: Path) -> None:
            self._session.worker.submit(
                partial(job, path), partial(self._window.messages.say, tone="good")
            )

        dialogs.ask_new_file(self._window, "Save", stem, suffix, submit)

    def _step_span(self, step: int) -> None:
        span = self._window.pages.overview.history.span
        span.setCurrentIndex(min(max(span.currentIndex() + step, 0), span.count() - 1))

    def _toggle_full_screen(self) -> None:
        self._window.setWindowState(self._window.windowState() ^ Qt.WindowState.WindowFullScreen)

    def _show_keys(self) -> None:
        dialogs.show_keys(self._window, self._keys | _MORE_KEYS)
