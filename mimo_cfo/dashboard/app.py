"""Run the dashboard until its window closes."""

import gc
import os
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from functools import cache
from pathlib import Path

from PyQt5.QtCore import QEventLoop, QSettings, Qt, QTimer, qInstallMessageHandler
from PyQt5.QtGui import QIcon
from PyQt5.QtWidgets import QApplication, QWidget

from mimo_cfo.common.desktop_entry import ENTRY_NAME, ICON
from mimo_cfo.dashboard.state.saving import save_picture
from mimo_cfo.dashboard.state.session import Session
from mimo_cfo.dashboard.window.main_window import Dashboard
from mimo_cfo.instrument.run import Run

_HARMLESS = ("propagateSizeHints", "XDG_RUNTIME_DIR")
_WATCH_MS = 50
# The capture and DSP threads take the GIL several times in every 3 ms block. At Python's usual
# 5 ms, each of those would wait that long during a redraw.
_SWITCH_INTERVAL_S = 0.001


def run_dashboard(
    run: Run,
    *,
    stopping: threading.Event,
    close_when_done: bool,
    screenshot: Path | None,
    on_open: Callable[[Dashboard], None] | None = None,
) -> Run:
    """Start `run` and show it until the window closes or `stopping` is set.

    Returns the last source's run, stopped and for the caller to close. With `close_when_done` the
    window closes when the given run ends by itself. `on_open` gets the window before the first
    sample is read.
    """
    _application()
    session = Session(run, slow_replay=not close_when_done)
    try:
        on_screen = QApplication.platformName() != "offscreen"
        store = QSettings("mimo-cfo", "dashboard")
        window = Dashboard(session, store if on_screen else None)

        def is_over() -> bool:
            done = session.run is run and session.phase in ("ended", "failed")
            return stopping.is_set() or (close_when_done and done)

        with _sharing_the_interpreter(window):
            window.show()
            QApplication.processEvents()
            if on_open:
                on_open(window)
            gc.freeze()  # or a full collection would walk the whole window, holding the GIL
            session.begin()
            _show_until(window, is_over)
            session.close()
            if screenshot:
                _take_screenshot(window, screenshot)
            window.close()
    finally:
        session.close()
    return session.run


def show_log(
    path: Path, *, stopping: threading.Event, close_when_read: bool, screenshot: Path | None
) -> None:
    """Show a log and its events, and follow them until the window closes or `stopping` is set."""
    from mimo_cfo.dashboard.state.followed_log import FollowedLog
    from mimo_cfo.dashboard.window.log_window import LogWindow

    _application()
    with closing(FollowedLog(path)) as log:
        window = LogWindow(log)
        window.show()
        _show_until(window, lambda: stopping.is_set() or (close_when_read and log.caught_up))
        if screenshot:
            for _ in range(2):  # The first pass can move the layout, which the second then fills.
                window.draw()
                QApplication.processEvents()
            save_picture(screenshot, window.grab().toImage())
        window.close()
    if log.error:
        raise log.error


def _show_until(window: QWidget, is_over: Callable[[], bool]) -> None:
    """Run Qt's loop until that holds, or the user closes the window."""
    loop, watch = QEventLoop(), QTimer()

    def quit_when_over() -> None:
        if is_over() or not window.isVisible():
            if menu := QApplication.activePopupWidget():  # It runs a loop inside ours.
                menu.close()
            loop.quit()

    watch.timeout.connect(quit_when_over)
    watch.start(_WATCH_MS)
    loop.exec()
    watch.stop()


@cache
def _application() -> object:
    """Qt's one application, which has to outlive every widget."""
    if existing := QApplication.instance():
        return existing
    on_screen = os.environ.get("QT_QPA_PLATFORM") != "offscreen"  # which claims to be 100 dpi
    QApplication.setAttribute(Qt.ApplicationAttribute.AA_EnableHighDpiScaling, on_screen)
    QApplication.setHighDpiScaleFactorRoundingPolicy(
        Qt.HighDpiScaleFactorRoundingPolicy.PassThrough
    )
    qInstallMessageHandler(_relay)
    application = QApplication([ENTRY_NAME])
    application.setDesktopFileName(ENTRY_NAME)
    application.setWindowIcon(QIcon(str(ICON)))
    return application


def _relay(_kind: object, _context: object, message: str | None) -> None:
    """Print Qt's warnings, but for those that every run off screen or without a desktop causes."""
    if message and not any(part in message for part in _HARMLESS):
        print(message, file=sys.stderr)


@contextmanager
def _sharing_the_interpreter(window: Dashboard) -> Iterator[None]:
    """Hand over the GIL promptly, and show an uncaught error, at which PyQt would abort."""
    interval_s, hook = sys.getswitchinterval(), sys.excepthook
    sys.setswitchinterval(_SWITCH_INTERVAL_S)
    sys.excepthook = lambda _kind, error, _traceback: window.session.news.append(error)
    try:
        yield
    finally:
        sys.setswitchinterval(interval_s)
        sys.excepthook = hook


def _take_screenshot(window: Dashboard, path: Path) -> None:
    window.draw_final()
    window.session.run.attempt(lambda: save_picture(path, window.grab().toImage()))
