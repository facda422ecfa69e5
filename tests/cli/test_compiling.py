import sys

from mimo_cfo.cli.compiling import compile_bar
from mimo_cfo.receiver.dsp.warm_up import compiling_message


def shown(capsys, shares):
    with compile_bar() as advance:
        for share in shares:
            advance(share)
    return capsys.readouterr().err


def test_a_warm_start_shows_nothing(capsys):
    assert shown(capsys, []) == ""


def test_a_log_gets_a_line_for_each_quarter(capsys):
    lines = shown(capsys, [0, 0.1, 0.3, 0.4, 0.8, 1]).splitlines()
    assert lines == [compiling_message(), "Compiled 25 %.", "Compiled 75 %."]


def test_a_terminal_gets_a_bar_that_goes_even_after_a_stop(capsys, monkeypatch):
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    drawn = shown(capsys, [0.5]).split("\r\x1b[K")
    assert drawn[1:] == [f"[{'#' * 15}{'-' * 15}] 50 %", ""]
