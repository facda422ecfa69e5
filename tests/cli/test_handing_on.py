"""The commands that carry the user's own work: `--payload-file`, `--corrected -`, `--estimator`."""

import json
import signal
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest

import mimo_cfo
from tests.support.command import COMMAND, records, run, start, wait_until
from tests.support.soapy import device_args

EXAMPLE = Path(__file__).parents[2] / "examples/own_estimator.py"
GRID = np.random.default_rng(5).choice([-1, 1], (11, 2, 896, 2)) @ [1, 1j] / 2**0.5


@pytest.fixture(autouse=True)
def in_own_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def estimator(body):
    Path("mine.py").write_text(f"import os, time\n\ndef estimate(symbol, waveform):\n    {body}\n")
    return "--estimator", "mine.py:estimate"


def test_a_payload_file_comes_back_from_a_recording_that_needs_no_flags():
    np.save("grid.npy", GRID)
    own = "--payload", "own", "--payload-file", "grid.npy", "--frames", 5
    run("tx", *own, "--inject-cfo", "5k", "--output", "sent.sigmf-meta")
    link = "--profile", "sim-cable", "--sim", "snr_db=30,clock_error_ppm=20,cfo_hz=47e3"
    said = run("rx", "--no-gui", "--transmit", *link, *own, "--record", "heard.sigmf-meta")
    assert "5 found\n" in said and "Finding" not in said
    for name in ("sent", "heard"):
        with mimo_cfo.Instrument(f"{name}.sigmf-meta") as recording:
            point = recording.measure(frames=5, arrays=True)
        errors = [np.mean(abs(frame.constellation - GRID) ** 2) for frame in point.arrays]
        assert len(errors) == 5 and max(errors) < 2e-3 and not point.summary["without_payload"]


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ("tx --payload own", "nothing to send yet. Start with --payload-file"),
        ("tx --payload-file grid.npy", "needs a waveform with --payload own"),
        ("tx --payload own --payload-file text.npy", "not one whole array"),
        ("rx --no-gui --payload own --payload-file grid.npy --channels grid.npy --force", "grid"),
        ("rx --no-gui --corrected - --log -", "cannot both"),
        ("rx --no-gui --estimator text.npy", "like mine.py:estimate"),
        ("rx --no-gui --estimator absent.py:f", "absent.py does not exist"),
    ],
)
def test_bad_input_is_named(arguments, words):
    np.save("grid.npy", GRID)
    Path("text.npy").write_text("hello")
    assert words in run(*arguments.split(), "--frames", 1, status=2)


def test_corrected_samples_stream_whole_to_a_slow_reader():
    sent = np.tile(mimo_cfo.make_frame(), 6)
    np.save("x.npy", sent * np.exp(2j * np.pi * 12_345 / 20e6 * np.arange(sent.shape[1])))
    command = [*COMMAND, "rx", "x.npy", "--sample-rate", "20M", "--no-gui", "--corrected", "-"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE) as process:
        first = process.stdout.read(8)
        time.sleep(1.2)
        streamed = np.frombuffer(first + process.stdout.read(), "<c8").reshape(-1, 2).T
        assert b"6 found" in process.stderr.read()
    assert process.returncode == 0 and np.allclose(streamed, sent, atol=1e-3)


def test_a_radio_does_not_wait_for_a_reader_that_stalls(soapy_driver):
    radio = "--device", device_args(gain_db=-40, buffer_ms=300), "--sample-rate", "1M"
    program = (  # Its backlog is small, so that it fills at once.
        "from mimo_cfo.radio.recordings import recorder; recorder.BACKLOG_BYTES = 1e6;"
        "from mimo_cfo.cli.main import main; main()"
    )
    flags = "--no-gui", "--transmit", "--corrected", "-", "--log", "x.jsonl", "--summary", "s.json"
    command = [sys.executable, "-c", program, "rx", *radio, *flags, "--frames", "60"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL) as process:
        log = Path("x.jsonl")
        wait_until(lambda: log.exists() and log.read_bytes().count(b"\n") == 60, 90)
        n_samples = len(process.stdout.read()) / 16
    summary = json.loads(Path("s.json").read_text())
    left_out = summary["losses"]["unrecorded_samples"]
    assert left_out > 0 == summary["losses"]["dropped_samples"]
    assert n_samples + left_out == round(summary["duration_s"] * 1e6)


def test_the_users_estimate_is_logged_for_every_frame():
    limits = "--sim", "cfo_hz=12e3,snr_db=30", "--frames", 20, "--log", "x.jsonl"
    run("rx", "--no-gui", "--profile", "sim-cable", *limits, f"--estimator={EXAMPLE}:comb_energy")
    logged = [line["cfo_own_hz"] for line in records(Path("x.jsonl"))]
    assert logged == pytest.approx([12e3] * 20, abs=40)


@pytest.mark.parametrize(
    ("body", "words"),
    [
        ("print('{'); return 1 / 0", "mine.py, line 4: ZeroDivisionError"),
        ("return 'many'", "must return a real number"),
        ("os.abort()", "all later frames go without"),
    ],
)
def test_an_estimator_that_fails_is_told_of_once_and_costs_no_frame(body, words):
    with start("rx", "--no-gui", "--frames", 8, "--log", "-", *estimator(body)) as process:
        lines, said = process.communicate(timeout=90)
    assert [json.loads(line)["cfo_own_hz"] for line in lines.splitlines()] == [None] * 8
    assert (process.returncode, said.count(words)) == (0, 1)


def test_a_radio_loses_no_sample_to_an_estimator_that_holds_the_gil(soapy_driver):
    radio = "--device", device_args(gain_db=-40, buffer_ms=300), "--sample-rate", "1M"
    files = "--summary", "s.json", *estimator("return sum(range(10**11))")
    said = run("rx", "--no-gui", "--transmit", *radio, "--frames", 120, *files)
    summary = json.loads(Path("s.json").read_text())
    assert "too slow for them" in said and summary["frames"] == 120
    assert summary["losses"]["dropped_samples"] == summary["losses"]["lost_samples"] == 0


def test_ctrl_c_ends_a_run_that_waits_for_its_estimator():
    hangs = estimator("open('called', 'w').close(); time.sleep(1000)")
    with start("rx", "--no-gui", "--frames", 50, *hangs) as process:
        wait_until(Path("called").exists, 90)
        while "is slow, and the run waits" not in (line := process.stderr.readline()):
            assert line
        process.send_signal(signal.SIGINT)
        assert "found" in process.communicate(timeout=30)[0]
