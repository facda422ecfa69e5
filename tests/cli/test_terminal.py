"""Commands in pipes, on full disks, under signals and with awkward file names."""

import json
import signal
import subprocess
import sys
from pathlib import Path

import pytest

from tests.support.command import COMMAND, start

ENDLESS = ("rx", "--no-gui", "--sample-rate", "1M")


def test_the_log_goes_to_standard_output_alone():
    process = start("rx", "--no-gui", "--frames", 5, "--log", "-")
    out, errors = process.communicate(timeout=400)
    assert [round(json.loads(line)["cfo_hz"], -2) for line in out.splitlines()] == [47_300] * 5
    assert (process.returncode, "5 found" in errors) == (0, True)


@pytest.mark.parametrize("flags", [("--log", "-"), ()])
def test_an_endless_run_ends_with_the_program_that_reads_it(flags):
    process = start(*ENDLESS, *flags)
    assert (process.stdout if flags else process.stderr).readline()
    process.stdout.close()
    try:
        assert process.wait(400) == 0
    finally:
        process.kill()
    assert "Traceback" not in process.stderr.read()


@pytest.mark.parametrize(
    "line", ["profiles", "profiles b210", "--help", "rx --frames 1 --log - --no-gui"]
)
def test_standard_output_on_a_full_disk(line):
    with Path("/dev/full").open("w") as full:
        done = subprocess.run(
            [*COMMAND, *line.split()], stdout=full, stderr=subprocess.PIPE, text=True
        )
    assert done.returncode == 1
    assert done.stderr.endswith(
        "Error: Cannot write to standard output: No space left on device.\n"
    )


@pytest.mark.parametrize(("command", "status"), [("rx", 0), ("sweep", 128 + signal.SIGINT)])
def test_ctrl_c_during_the_first_imports(command, status):
    code = f"""
import signal, sys
sys.addaudithook(
    lambda event, what: event == "import" and what[0] == "typer"
    and signal.raise_signal(signal.SIGINT)
)
signal.signal(signal.SIGINT, signal.default_int_handler)
from mimo_cfo.cli.main import main
main([{command!r}])
"""
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, timeout=60)
    assert (done.returncode, done.stderr) == (status, "")


def test_control_characters_in_a_name_are_spelt_out(call, tmp_path):
    call("tx --output a --frames 1")
    (tmp_path / "a.sigmf-data").rename(tmp_path / "\x1b[2J.cf32")
    printed = call("rx --no-gui \x1b[2J.cf32 --sample-rate 20M --n-rx 2")
    printed += call("rx --no-gui \x9b\udcff.cf32", status=2)
    assert r"\x1b[2J.cf32" in printed
    assert r"\x9b\udcff.cf32" in printed
    assert printed.replace("\n", "").isprintable()
