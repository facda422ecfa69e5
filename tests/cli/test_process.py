"""The command under a limit on memory, and as a shell asks it for completions."""

import os
import resource

import pytest

from mimo_cfo.cli import app
from tests.support.command import run


def limited(n_bytes):
    return {"preexec_fn": lambda: resource.setrlimit(resource.RLIMIT_AS, (n_bytes, n_bytes))}


def test_a_limit_on_memory_is_kept_to_or_named():
    command = "rx", "--no-gui", "--frames", 3
    run(*command)  # This one may have to compile.
    assert "CFO" in run(*command, **limited(1_300_000_000))
    assert "`ulimit -v` allows 0.4 GB" in run(*command, status=1, **limited(400_000_000))


def test_running_out_of_memory_is_said_in_words(monkeypatch, capsys):
    monkeypatch.setattr(app, "_app", lambda _: bytearray(1 << 60))
    assert app.run(["rx"]) == 1
    assert capsys.readouterr().err.startswith("Error: There is not enough memory.")


@pytest.mark.parametrize(("typed", "offered"), [("lo", "loopback"), ("rx --no-g", "--no-gui")])
def test_a_shell_can_complete_commands_and_flags(typed, offered):
    asked = {"COMP_WORDS": f"mimo-cfo {typed}", "COMP_CWORD": str(len(typed.split()))}
    variables = os.environ | asked | {"_MIMO_CFO_COMPLETE": "complete_bash"}
    assert run(env=variables).split() == [offered]
