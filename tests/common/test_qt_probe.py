import os

import pytest

from mimo_cfo.common.qt_probe import draw_off_screen, qt_problem


@pytest.fixture(autouse=True)
def no_display(monkeypatch):
    for name in ("DISPLAY", "WAYLAND_DISPLAY", "QT_QPA_PLATFORM"):
        monkeypatch.delenv(name, raising=False)


def test_without_a_display_only_drawing_off_screen_works():
    assert "no display" in qt_problem()
    draw_off_screen()
    assert qt_problem() is None


def test_a_qt_that_aborts_is_explained(monkeypatch):
    monkeypatch.setenv("QT_QPA_PLATFORM", "nonesuch")
    assert "'nonesuch': unset QT_QPA_PLATFORM" in qt_problem()


def test_a_missing_library_is_named_with_its_fix(monkeypatch, tmp_path):
    (tmp_path / "PyQt5.py").write_text("raise ImportError('libGL.so.1: cannot open')")
    monkeypatch.syspath_prepend(tmp_path)
    draw_off_screen()
    problem = qt_problem()
    assert "libGL.so.1" in problem and "scripts/setup" in problem


def test_with_no_xwayland_qt_is_sent_to_wayland_even_under_gnome(monkeypatch, tmp_path):
    variables = {"XDG_CURRENT_DESKTOP": "GNOME", "XDG_SESSION_TYPE": "wayland"}
    for name, value in (variables | {"WAYLAND_DISPLAY": str(tmp_path / "none")}).items():
        monkeypatch.setenv(name, value)
    assert "Wayland" in qt_problem()
    assert os.environ["QT_QPA_PLATFORM"] == "wayland"
