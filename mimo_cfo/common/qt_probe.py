"""Find out whether a window can open, without loading Qt into this process."""

import os
import platform
import subprocess
import sys

_TIMEOUT_S = 15
_TRY_QT = (
    "import resource; resource.setrlimit(resource.RLIMIT_CORE, (0, 0));"
    "from PyQt5.QtWidgets import QApplication; QApplication(['probe'])"
)


def draw_off_screen() -> None:
    """Make Qt draw into memory. Call this before Qt starts."""
    os.environ["QT_QPA_PLATFORM"] = "offscreen"


def qt_problem() -> str | None:
    """Why the dashboard cannot open, with the fix; None if it can.

    Qt is tried in a child process, because it aborts when it cannot start.
    """
    named = any(map(os.environ.get, ("DISPLAY", "WAYLAND_DISPLAY", "QT_QPA_PLATFORM")))
    if sys.platform != "darwin" and not named:
        return "There is no display: for the dashboard, use a desktop or connect with `ssh -X`."
    try:
        child = subprocess.run(
            [sys.executable, "-c", _TRY_QT],
            stdin=subprocess.DEVNULL,
            capture_output=True,
            text=True,
            errors="replace",
            timeout=_TIMEOUT_S,
            start_new_session=True,  # Ctrl-C is for us, and would look like a broken Qt.
        )
    except subprocess.TimeoutExpired:
        return f"Qt did not start within {_TIMEOUT_S} s: check that the display responds."
    except OSError as error:
        return f"Qt could not be tried ({error.strerror}): check {sys.executable}."
    return _explain(child.stderr) if child.returncode else None


def _explain(complaint: str) -> str:
    if "No module named" in complaint:
        if sys.platform == "linux" and platform.machine() != "x86_64":  # PyPI has no wheel.
            return (
                "PyQt5 is missing: install it with `sudo apt install python3-pyqt5`. Then run "
                "scripts/setup, or make an environment with `--system-site-packages`."
            )
        return "PyQt5 is missing: install it with `pip install PyQt5`."
    if "could not connect to display" in complaint:
        return (
            f"The display {os.environ.get('DISPLAY', '')!r} does not answer: set DISPLAY to one "
            "that does, or connect with `ssh -X`."
        )
    plugin = os.environ.get("QT_QPA_PLATFORM")
    if plugin and "Could not find the Qt platform plugin" in complaint:
        return f"Qt has no platform called {plugin!r}: unset QT_QPA_PLATFORM."
    lines = [line.strip() for line in complaint.splitlines() if line.strip()]
    telling = [line for line in lines if "Error" in line or "plugin" in line] or lines
    cause = telling[0].removeprefix("qt.qpa.plugin: ").rstrip(".") if telling else "it crashed"
    return (
        f"Qt cannot start ({cause}): install its system libraries with scripts/setup, or on "
        "Debian and Ubuntu with `sudo apt install libqt5gui5`."
    )
