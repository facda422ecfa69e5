import numpy as np
import pytest
from PyQt5.QtCore import QPoint, QSettings, Qt
from PyQt5.QtGui import QWheelEvent
from PyQt5.QtWidgets import QApplication, QComboBox, QFileDialog, QLineEdit

from mimo_cfo.common.settings import SETTINGS
from mimo_cfo.dashboard.state.session import Session
from mimo_cfo.dashboard.window.main_window import Dashboard
from mimo_cfo.hw_profiles.loader import resolve_profile
from mimo_cfo.instrument.opening import connect
from mimo_cfo.instrument.request import Request
from mimo_cfo.instrument.run import Run
from mimo_cfo.radio.soapy import api
from mimo_cfo.receiver.dsp.warm_up import warm_up
from mimo_cfo.transmitter.stream import frame_stream
from mimo_cfo.transmitter.waveform import Waveform
from tests.support.soapy import device_args

PATIENCE_MS = 120_000
"""Only ends a test that would hang, so it is far longer than a busy computer needs."""


class User:
    """Works a real window with the mouse and the keyboard."""

    def __init__(self, qtbot, window):
        self.qtbot, self.window, self.session = qtbot, window, window.session

    def until(self, condition):
        try:
            self.qtbot.waitUntil(lambda: bool(condition()), timeout=PATIENCE_MS)
        except self.qtbot.TimeoutError:
            lock = self.window.lock
            shown = f"{lock.word.text()}: {lock.text.text()} {self.told}"
            raise AssertionError(f"Waited in vain. The window says {shown}") from None

    def sees(self, word):
        self.until(lambda: self.window.lock.word.text() == word)

    def is_told(self, text):
        self.until(lambda: self.window.messages.isVisible() and text in self.told)

    @property
    def told(self):
        return "\n".join(line.text() for line in self.window.messages.lines).strip()

    def waits_redraws(self, count):
        target = self.window.redraws + count
        self.until(lambda: self.window.redraws >= target)

    def click(self, widget, share=0.5):
        """Click a widget that far along its width, or the toolbar's button for an action."""
        self.until(lambda: widget.isVisible() and widget.isEnabled())
        if not widget.isWidgetType():
            widget = self.window.commands.widgetForAction(widget)
        point = widget.rect().center()
        point.setX(round(share * widget.width()))
        self.qtbot.mouseClick(widget, Qt.LeftButton, pos=point)

    def press(self, key, modifier=Qt.NoModifier):
        self.window.activateWindow()
        self.until(self.window.isActiveWindow)
        self.qtbot.keyClick(self.window, key, modifier)

    def type(self, box, text):
        box.selectAll()
        self.qtbot.keyClicks(box, text)
        self.qtbot.keyClick(box, Qt.Key_Return)

    def fill(self, form, **texts):
        """Type into a form's fields, or choose from their lists. `__` in a name is a dot."""
        for name, text in texts.items():
            editor = form.fields[name.replace("__", ".")].editor
            if isinstance(editor, QComboBox) and not editor.isEditable():
                editor.setCurrentText(text)
                continue
            box = editor.lineEdit() if isinstance(editor, QComboBox) else editor
            box.selectAll()
            self.qtbot.keyClick(box, Qt.Key_Delete)
            self.qtbot.keyClicks(box, text)

    def pick(self, tile, text):
        """Choose an item from a plot's menu."""
        self.click(tile.tools)
        (item,) = [action for action in tile.menu.actions() if action.text() == text]
        self.qtbot.mouseClick(tile.menu, Qt.LeftButton, pos=tile.menu.actionGeometry(item).center())

    def turn_wheel(self, widget, notches, at=None):
        at = at or widget.rect().center()
        turn = QPoint(), QPoint(0, 120 * notches), Qt.NoButton, Qt.NoModifier, Qt.NoScrollPhase
        QApplication.sendEvent(widget, QWheelEvent(at, widget.mapToGlobal(at), *turn, False))

    def open_settings(self, tab="Source"):
        self.click(self.window.commands.settings)
        panel = self.window.commands.panel
        panel.tabs.setCurrentIndex(["Source", "Waveform", "Bench"].index(tab))
        self.waits_redraws(2)
        return panel

    def open_tab(self, name):
        tabs = self.window.pages.tabs
        index = [tabs.tabText(i) for i in range(tabs.count())].index(name)
        self.qtbot.mouseClick(tabs, Qt.LeftButton, pos=tabs.tabRect(index).center())
        self.waits_redraws(2)
        return self.window.pages.current

    def dialog(self, kind):
        (shown,) = [dialog for dialog in self.window.findChildren(kind) if dialog.isVisible()]
        return shown

    def choose_file(self, path):
        dialog = self.dialog(QFileDialog)
        dialog.findChild(QLineEdit, "fileNameEdit").setText(str(path))
        dialog.accept()

    @staticmethod
    def reads(label):
        """The number that a label starts with; NaN for a dash."""
        first = label.text().split()[0].replace("\N{MINUS SIGN}", "-").replace(",", "")
        return np.nan if first == "\N{EN DASH}" else float(first)

    @property
    def cfo_hz(self):
        return self.reads(self.window.readouts.cfo.value)


@pytest.fixture(scope="session", autouse=True)
def private_settings(tmp_path_factory):
    """Qt's file dialog remembers its folders; keep that out of the user's settings."""
    for kind in (QSettings.NativeFormat, QSettings.IniFormat):
        QSettings.setPath(kind, QSettings.UserScope, str(tmp_path_factory.mktemp("settings")))


@pytest.fixture(scope="session")
def compiled():
    warm_up(Waveform(), 2)


@pytest.fixture
def launch(qtbot, compiled):
    """Open a dashboard on a profile or a recording, or on the simulated link with `--sim` text."""
    users = []

    def launch_(choice, *, store=None, n_rx=2, **settings):
        if isinstance(choice, str):
            choice = resolve_profile(
                "sim-cable", sample_rate_hz=2e6, n_rx=n_rx, sim=SETTINGS["sim"].parse(choice)
            )
        run = Run(connect(Request(choice, settings)), watched=True)
        window = Dashboard(Session(run, slow_replay=True), store)
        users.append(User(qtbot, window))
        window.show()
        window.session.begin()
        return users[-1]

    yield launch_
    for user in users:
        said = user.told
        user.window.close()
        user.session.run.close()
        user.window.deleteLater()
        assert "Unexpected" not in said


@pytest.fixture
def frames_file(tmp_path):
    """Write default frames as interleaved cf32; `shape` alters the `(2, n)` samples first."""

    def write(n_frames=1, shape=lambda samples: samples, name="frames.cf32"):
        samples = shape(np.hstack(list(frame_stream(Waveform(), n_frames))))
        samples.T.astype(np.complex64).tofile(tmp_path / name)
        return tmp_path / name

    return write


@pytest.fixture
def radio_flags(soapy_driver, frames_file, tmp_path, monkeypatch):
    """A profile for the test driver, which logs to events.jsonl.

    It plays our frames at -321 Hz, or with `cabled` hears only what it sends.
    """
    monkeypatch.setattr(api, "QUIET_LIMIT_S", 0.5)

    def flags(cabled=False, **arguments):
        usual = {"noise_dbfs": -50, "cfo_hz": -321, "buffer_ms": 5000}
        usual |= {"playback": frames_file(), "log": tmp_path / "events.jsonl"}
        if cabled:
            del usual["playback"], usual["cfo_hz"]
        return resolve_profile(device=device_args(**usual | arguments), sample_rate_hz=2e6)

    return flags
