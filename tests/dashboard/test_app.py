"""The dashboard as `mimo-cfo rx` runs it."""

import os
import shutil
import signal
import subprocess
import sys
import threading
import time

import pytest
from PyQt5.QtCore import QTimer
from PyQt5.QtGui import QImage

from mimo_cfo.common.errors import RadioLostError
from mimo_cfo.dashboard.app import run_dashboard
from mimo_cfo.dashboard.widgets import theme
from mimo_cfo.hw_profiles.loader import resolve_profile
from mimo_cfo.instrument.opening import connect
from mimo_cfo.instrument.request import Request
from mimo_cfo.instrument.run import Run
from tests.support.soapy import read_events, was_silenced_and_closed


def run(flags, *, frames=None, screenshot=None, on_open=lambda window: None):
    request, windows = Request(flags, {"frames": frames} if frames else {}), []
    ended = run_dashboard(
        Run(connect(request), watched=True),
        stopping=threading.Event(),
        close_when_done=frames is not None,
        screenshot=screenshot,
        on_open=lambda window: (windows.append(window), on_open(window)),
    )
    return ended, windows[0]


def test_a_run_of_three_frames_closes_with_them_in_the_screenshot(qapp, compiled, tmp_path):
    ended, window = run(
        resolve_profile(profile="sim-cable"), frames=3, screenshot=tmp_path / "a.png"
    )
    assert (ended.state, ended.error, window.isVisible()) == ("finished", None, False)
    assert window.lock.word.text() == "LOCKED"
    assert len(window.pages.overview.history.headline.dots.data) == 3
    picture, view = QImage(str(tmp_path / "a.png")), window.pages.overview.constellations.after[1]
    assert (picture.width(), picture.height()) == (1366, 768)
    lower = picture.copy(
        view.rect().translated(view.mapTo(window, view.rect().topLeft())).adjusted(0, 40, 0, 0)
    )
    colours = (lower.pixelColor(x, y) for x in range(lower.width()) for y in range(lower.height()))
    assert sum(colour.red() > colour.blue() + 60 for colour in colours) > 20  # stream 1's orange
    assert window.readouts.cfo.value.colour == theme.TEXT


def test_a_lost_radio_ends_a_limited_run_with_its_error(qapp, compiled, radio_flags):
    ended, _ = run(radio_flags(unplug_at=200_000), frames=10**6)
    assert isinstance(ended.error, RadioLostError)


@pytest.mark.qt_no_exception_capture
def test_an_error_in_a_handler_is_shown_and_closing_closes_the_radio(
    qapp, compiled, radio_flags, tmp_path
):
    def misbehave(window):
        QTimer.singleShot(0, lambda: [][0])
        timer = QTimer(window)
        timer.timeout.connect(
            lambda: window.messages.isVisible() and window.shown.detail and window.close()
        )
        timer.start(20)

    hook, interval_s = sys.excepthook, sys.getswitchinterval()
    ended, window = run(radio_flags(), on_open=misbehave)
    assert "IndexError" in window.messages.lines[0].text()
    assert (ended.state, ended.error) == ("finished", None)
    assert was_silenced_and_closed(tmp_path / "events.jsonl")
    assert (sys.excepthook, sys.getswitchinterval()) == (hook, pytest.approx(interval_s))


@pytest.fixture
def x_display():
    if not shutil.which("Xvfb"):
        pytest.skip("Xvfb is not installed")
    command = ["Xvfb", "-displayfd", "1", "-nolisten", "tcp", "-screen", "0", "1366x768x24"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL) as server:
        yield f":{int(server.stdout.readline())}"
        server.terminate()


@pytest.mark.parametrize(("number", "on_air"), [(signal.SIGINT, False), (signal.SIGTERM, True)])
def test_a_signal_stops_a_real_window_and_the_radio(
    compiled, x_display, radio_flags, tmp_path, number, on_air
):
    log, picture, events = (tmp_path / name for name in ("log.jsonl", "a.png", "events.jsonl"))
    command = [
        sys.executable,
        "-m",
        "mimo_cfo",
        "rx",
        "--device",
        radio_flags(on_air).device_string,
    ]
    command += ["--transmit", "--inject-cfo=-321"] * on_air
    command += ["--sample-rate", "2M", "--log", log, "--screenshot", picture]
    desktop = {"DISPLAY": x_display, "QT_QPA_PLATFORM": "xcb", "XDG_CONFIG_HOME": str(tmp_path)}
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    with subprocess.Popen(command, env=os.environ | desktop, **pipes) as process:
        try:
            while process.poll() is None and not (log.exists() and log.stat().st_size):
                time.sleep(0.05)
            process.send_signal(number)
            printed, complaints = process.communicate(timeout=120)
        finally:
            process.kill()
    assert process.returncode == 0 and "Traceback" not in complaints
    assert "-321." in printed or "-320.9" in printed
    assert was_silenced_and_closed(events)
    assert bool(read_events(events, "burst")) == on_air
    assert picture.read_bytes().startswith(b"\x89PNG")
    assert (tmp_path / "mimo-cfo" / "dashboard.conf").exists()  # which only a real window writes
