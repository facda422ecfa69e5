"""Find out whether a window can open, without loading Qt into this process."""

import os
import subprocess
import sys

from mimo_cfo.common import system
from mimo_cfo.common.installing import qt_advice

_TIMEOUT_S = 15
_TRY_QT = (
    "import sys; sys.path[:] = sys.argv[1:];"
    "from mimo_cfo.common.system import limit_process; limit_process(CORE=0);"
    "from PyQt5.QtWidgets import QApplication; QApplication(['probe'])"
)


def draw_off_screen() -> None:
    """Make Qt draw into memory. Call this before Qt starts."""
    os.environ["QT_QPA_PLATFORM"] = "offscreen"


def qt_problem() -> str | None:
    """Why the dashboard cannot open, with the fix; None if it can.

    Qt is tried in a child process, because it aborts when it cannot start. On Wayland with no
    Xwayland, this also tells Qt to use Wayland, which under GNOME or conda it would not try.
    """
    if os.environ.get("WAYLAND_DISPLAY") and not os.environ.get("DISPLAY"):
        os.environ["QT_QPA_PLATFORM"] = os.environ.get("QT_QPA_PLATFORM") or "wayland"
    named = any(map(os.environ.get, ("DISPLAY", "QT_QPA_PLATFORM")))
    if system.NAME == "Linux" and not named:
        return "There is no display: for the dashboard, use a desktop or connect with `ssh -X`."
    try:
        child = subprocess.Popen(
            [sys.executable, "-c", _TRY_QT, *map(str, sys.path)],
            stdin=subprocess.DEVNULL,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.PIPE,
            text=True,
            errors="replace",
            **system.DETACHED,  # Ctrl-C is for us, and would look like a broken Qt.
        )
    except OSError as error:
        return f"Qt could not be tried ({error.strerror}): check {sys.executable}."
    try:
        complaint = child.communicate(timeout=_TIMEOUT_S)[1]
    except subprocess.TimeoutExpired:
        return f"Qt did not start within {_TIMEOUT_S} s: check that the display responds."
    finally:  # On Windows `subprocess.run` would go on to wait for every holder of the pipe.
        child.kill()
        child.wait()
    return _explain(complaint) if child.returncode else None


def _explain(complaint: str) -> str:
    if "No module named" in complaint:
        return f"PyQt5 is missing: {qt_advice('PyQt5')}."
    if "Failed to create wl_display" in complaint:
        return (
            f"The Wayland display {os.environ.get('WAYLAND_DISPLAY', '')!r} does not answer: set "
            "WAYLAND_DISPLAY to one that does."
        )
    if "could not connect to display" in complaint:
        return (
            f"The display {os.environ.get('DISPLAY', '')!r} does not answer: set DISPLAY to one "
            "that does, or connect with `ssh -X`."
        )
    plugin = os.environ.get("QT_QPA_PLATFORM")
    if plugin == "wayland" and "Qt platform plugin" in complaint:
        return f"Qt cannot load its plugin for Wayland: {qt_advice('Wayland')}."
    if plugin and "Could not find the Qt platform plugin" in complaint:
        return f"Qt has no platform called {plugin!r}: unset QT_QPA_PLATFORM."
    lines = [line.strip() for line in complaint.splitlines() if line.strip()]
    telling = [line for line in lines if "Error" in line or "plugin" in line] or lines
    cause = telling[0].removeprefix("qt.qpa.plugin: ").rstrip(".") if telling else "it crashed"
    return f"Qt cannot start ({cause}): {qt_advice('libraries')}."
