"""No signal, hung driver, crash or stalled reader leaves a transmitter on, or costs a file."""

import fcntl
import json
import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import pytest

from tests.support.command import COMMAND, run, start, wait_until
from tests.support.soapy import device_args, read_events

TX, DUPLEX = ["tx"], ["rx", "--no-gui", "--transmit"]


@pytest.fixture
def log(soapy_driver, tmp_path):
    return tmp_path / "events.jsonl"


def radio(log, **faults):
    device = device_args(log=log, buffer_ms=500, gain_db=-40, noise_dbfs=-60, **faults)
    return ["--device", device, "--sample-rate", "1M", "--tx-gain", 30]


def is_silent(log):
    gains_db = [event["db"] for event in read_events(log, "gain_tx")]
    return bool(read_events(log, "deactivate_tx")) and gains_db[-4:] == [30, 30, 0, 0]


def on_air(process, log):
    wait_until(lambda: read_events(log, "burst") or process.poll() is not None)
    assert process.poll() is None, process.communicate()
    return process


def is_suspended(process):
    return os.WIFSTOPPED(os.waitpid(process.pid, os.WUNTRACED)[1])


@pytest.mark.parametrize(
    ("command", "name"),
    [(TX, "SIGQUIT"), (TX, "SIGXCPU"), (TX, "SIGRTMIN"), (DUPLEX, "SIGQUIT"), (DUPLEX, "SIGUSR1")],
)
def test_a_signal_that_would_end_the_process_ends_the_run_in_order(log, command, name):
    process = on_air(start(*command, *radio(log)), log)
    process.send_signal(getattr(signal, name))
    printed = process.communicate(timeout=60)[0]
    assert process.returncode == 0 and "rames" in printed and is_silent(log)


@pytest.mark.parametrize(("command", "name"), [(TX, "SIGTTOU"), (DUPLEX, "SIGTSTP")])
def test_ctrl_z_silences_first_and_the_run_ends_when_it_is_continued(log, command, name):
    process = on_air(start(*command, *radio(log), preexec_fn=os.setpgrp), log)
    process.send_signal(getattr(signal, name))
    try:
        assert is_suspended(process) and is_silent(log)
    finally:
        process.send_signal(signal.SIGCONT)
    assert "switched off before the run was suspended" in process.communicate(timeout=60)[1]
    assert process.returncode == 0 and len(read_events(log, "activate_tx")) == 1


def test_a_run_that_only_receives_carries_on_after_ctrl_z(log):
    process = start("rx", "--no-gui", *radio(log)[:4], "--duration", 2, preexec_fn=os.setpgrp)
    wait_until(lambda: read_events(log, "activate_rx"))
    process.send_signal(signal.SIGTSTP)
    assert is_suspended(process)
    process.send_signal(signal.SIGCONT)
    assert "MS/s, 2 s" in process.communicate(timeout=60)[0]


@pytest.mark.parametrize(("command", "number"), [(TX, signal.SIGTSTP), (DUPLEX, None)])
def test_a_write_that_never_returns_ends_the_run_in_doubt(log, command, number):
    process = start(*command, *radio(log, tx_hang_at=100_000, hang_s=1000))
    wait_until(lambda: read_events(log, "hang_tx"))
    if number:
        process.send_signal(number)
    errors = process.communicate(timeout=60)[1]
    assert process.returncode == 1 and "Cannot be sure" in errors and is_silent(log)
    assert number or "does not return from a write" in errors


@pytest.mark.parametrize(
    "fault", [{}, {"crash_signal": int(signal.SIGSEGV), "crash_own_thread": 1}], ids=str
)
def test_a_crash_in_the_driver_costs_no_summary_and_the_radio_is_silenced(log, tmp_path, fault):
    flags = radio(log, crash_at=1_000_000, **fault)
    printed = run(*DUPLEX, *flags, "--summary", tmp_path / "x.json", status=1)
    assert json.loads((tmp_path / "x.json").read_text())["frames"] > 0
    assert is_silent(log) and "Cannot be sure" not in printed


def test_an_opening_that_waits_for_a_crashed_thread_is_given_up(log):
    assert "its driver crashed (SIGSEGV)" in run(*TX, *radio(log, crash_opening=1), status=1)


def test_a_run_that_hangs_is_ended_by_further_signals_and_quick_ones_cost_nothing(log):
    process = start(*TX, *radio(log, hang_tuning_hz=2.45e9, hang_s=1000))
    try:
        wait_until(lambda: read_events(log, "hang_tuning"))
        for _ in range(10):
            process.send_signal(signal.SIGINT)
            time.sleep(0.1)
        assert process.poll() is None
        wait_until(lambda: process.send_signal(signal.SIGQUIT) or process.poll() is not None)
    finally:
        process.kill()
    errors = process.communicate()[1]
    assert process.returncode == 1 and "Still stopping" in errors and "unfinished" in errors


def test_a_held_ctrl_c_does_not_change_the_status(log):
    process = on_air(start(*DUPLEX, *radio(log)), log)
    while process.poll() is None:
        process.send_signal(signal.SIGINT)
        time.sleep(0.03)
    assert "Traceback" not in process.communicate()[1]
    assert process.returncode == 0 and is_silent(log)


def test_the_gain_stays_down_while_the_warning_is_read(log):
    terminal, errors = os.openpty()
    process = subprocess.Popen([*COMMAND, *map(str, DUPLEX + radio(log))], stderr=errors)
    os.close(errors)
    with os.fdopen(terminal) as screen:
        assert "TX gain of 30 dB" in next(line for line in screen if "This transmits" in line)
        process.send_signal(signal.SIGINT)
        assert process.wait(60) == 0
    assert {event["db"] for event in read_events(log, "gain_tx")} == {0}


def test_a_crash_of_the_program_itself_silences_first(log):
    process = on_air(start(*TX, *radio(log)), log)
    process.send_signal(signal.SIGABRT)
    process.communicate(timeout=60)
    assert process.returncode == -signal.SIGABRT and is_silent(log)


def test_a_stalled_reader_of_the_log_holds_up_neither_silence_nor_the_end(log, tmp_path):
    reader, writer = os.pipe()
    os.write(writer, bytes(fcntl.fcntl(writer, fcntl.F_SETPIPE_SZ, 4096)))
    words = [*DUPLEX, *radio(log), "--log", "-", "--summary", tmp_path / "x.json"]
    options = {"stdout": writer, "stderr": subprocess.PIPE, "text": True}
    process = on_air(subprocess.Popen([*COMMAND, *map(str, words)], **options), log)
    try:
        wait_until(lambda: "pipe_write" in what_threads_wait_for(process), timeout_s=60)
        process.send_signal(signal.SIGHUP)
        errors = process.communicate(timeout=60)[1]
    finally:
        process.kill()
        os.close(reader), os.close(writer)
    assert process.returncode == 0 and is_silent(log)
    assert (
        "Standard output was not being read" in errors and "cable" not in errors.split("Source")[1]
    )
    assert json.loads((tmp_path / "x.json").read_text())["frames"] > 0


def what_threads_wait_for(process):
    return " ".join(path.read_text() for path in Path(f"/proc/{process.pid}/task").glob("*/wchan"))


def test_a_script_that_carries_on_after_ctrl_z_is_told_that_it_is_silent(log):
    code = """
import sys, mimo_cfo
with mimo_cfo.Instrument(device=sys.argv[1], sample_rate_hz="1M") as radio:
    radio.transmit(30)
    input()
    print(radio.measure(duration_s=0.1).summary["conditions"]["tx_gain_db"])
"""
    pipes = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
    command = [sys.executable, "-c", code, device_args(log=log, buffer_ms=500)]
    process = on_air(subprocess.Popen(command, **pipes, text=True, preexec_fn=os.setpgrp), log)
    process.send_signal(signal.SIGTSTP)
    try:
        assert is_suspended(process) and is_silent(log)
    finally:
        process.send_signal(signal.SIGCONT)
    printed, errors = process.communicate("\n", timeout=60)
    assert printed == "None\n" and "switched off when the program was suspended" in errors


_SCRIPT = """
import itertools, sys, time
import numpy as np
from mimo_cfo.hw_profiles.loader import resolve_profile
from mimo_cfo.radio.soapy.radio import Radio
from mimo_cfo.transmitter.sender import Sender

profile = resolve_profile(None, sys.argv[1], sample_rate_hz=1e6, tx_gain_db=30)
radio = Radio(profile, n_rx=0, n_tx=2)
Sender(radio.sink(), itertools.repeat(np.full((2, 4096), 0.1))).start()
sys.stdin.read()
"""


@pytest.mark.parametrize("number", [signal.SIGTERM, 0])
def test_a_script_that_is_killed_or_forgets_to_close_falls_silent(log, number):
    command = [sys.executable, "-c", _SCRIPT, device_args(log=log)]
    process = on_air(subprocess.Popen(command, stdin=subprocess.PIPE), log)
    if number:
        process.send_signal(number)
        process.wait(60)
    process.communicate(timeout=60)
    assert process.returncode == -number and is_silent(log)
