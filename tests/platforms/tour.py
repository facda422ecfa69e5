"""A user's first hour, for `scripts/platforms.py` to run on each platform. CI does not collect it.

Run as a program, it writes the links and results that each platform is held to.
"""

import json
import multiprocessing
import os
import pickle
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import mimo_cfo
from mimo_cfo.common import system
from mimo_cfo.common.installing import soapy_prefixes
from mimo_cfo.jit.choice import choose_compiler
from tests.support.command import COMMAND, records, run, start
from tests.support.random_links import TROUBLES, random_link
from tests.support.same_results import assert_same_results

REFERENCE = Path("reference.pickle").absolute()
CFO_HZ = 12_345
LINK = ("--profile", "sim-cable", "--sim", f"cfo_hz={CFO_HZ}")
on_windows = pytest.mark.skipif(system.NAME != "Windows", reason="is about Windows")


@pytest.fixture(autouse=True)
def own_folder(tmp_path, monkeypatch):
    """Its name has a space and letters that no one code page holds, as users' folders do."""
    (folder := tmp_path / "Müller 実験").mkdir()
    monkeypatch.chdir(folder)


def read_json(name):
    return json.loads(Path(name).read_bytes())


def assert_locked(summary="run.json"):
    assert read_json(summary)["cfo_hz"] == pytest.approx(CFO_HZ, abs=50)


def test_the_whole_receiver_gives_the_reference_results():
    assert choose_compiler().name == os.environ.get("MIMO_CFO_COMPILER", "own")
    for link, expected in pickle.loads(REFERENCE.read_bytes()):
        assert_same_results(expected, link.receive(), link)


def test_a_log_is_kept_until_it_is_forced_and_makes_a_report():
    command = ("rx", *LINK, "--no-gui", "--log", "run.jsonl", "--summary", "run.json")
    run(*command, "--frames", 30)
    assert_locked()
    assert "already exists" in run(*command, "--frames", 20, status=2)
    assert len(records(Path("run.jsonl"))) == 30
    run(*command, "--frames", 20, "--force")
    assert len(records(Path("run.jsonl"))) == 20
    run("report", "run.jsonl", "--output", "run.html")
    assert "<img" in Path("run.html").read_text("utf-8")
    assert sorted(map(str, Path().iterdir())) == ["run.html", "run.json", "run.jsonl"]


def test_every_output_is_written_twice_and_the_recording_replays():
    names = {"record": "a.sigmf-meta", "corrected": "b.sigmf-meta", "channels": "c.npy"}
    names |= {"phase": "d.txt", "log": "e.csv"}
    outputs = [word for flag, name in names.items() for word in (f"--{flag}", name)]
    for _ in range(2):
        run("rx", *LINK, "--no-gui", "--frames", 12, "--force", *outputs)
    assert len(np.load("c.npy")) == 12
    run("rx", "a.sigmf-meta", "--no-gui", "--summary", "run.json")
    assert_locked()
    run("report", "a.sigmf-meta")


def test_sent_frames_come_back_through_a_pipe_and_other_tools_files():
    import h5py
    import soundfile
    from scipy.io import savemat

    run("tx", "--n-tx", 1, "--frames", 5, "--output", "sent.sigmf-meta")
    samples = mimo_cfo.correct_cfo(np.fromfile("sent.sigmf-data", np.complex64), -CFO_HZ, 20e6)
    savemat("a.mat", {"iq": samples})
    soundfile.write("a.wav", samples.view(np.float32).reshape(-1, 2), 20_000_000, "FLOAT")
    with h5py.File("a.h5", "w") as file:
        file["iq"] = samples
    flags = ["--n-tx", "1", "--sample-rate", "20M", "--no-gui", "--summary", "run.json", "--force"]
    for name in ("a.mat", "a.wav", "a.h5"):
        run("rx", name, *flags)
        assert_locked()
    piped = [*COMMAND, "rx", "-", "--format", "cf32", "--log", "-", *flags]
    log = subprocess.run(piped, input=samples.tobytes(), capture_output=True, check=True).stdout
    assert len(list(map(json.loads, log.splitlines()))) == 5


def test_the_other_commands_run_and_their_piped_output_is_utf8():
    for words in (["--help"], ["rx", "--help"], ["profiles"], ["tx"], ["loopback"]):
        done = subprocess.run([*COMMAND, *words], capture_output=True)
        assert done.returncode == 0, done.stderr
        assert (done.stdout + done.stderr).decode("utf-8")
    run("sweep", "--estimators", "rpbe", "--snr", "10,20", "--trials", 20, "--workers", 2)
    assert Path("sweep-custom.png").exists()
    run("doctor", "--json", "doctor.json")
    assert read_json("doctor.json")["dsp"]["compiler"] == choose_compiler().name


def test_a_run_ends_when_its_reader_does():
    with start("rx", *LINK, "--no-gui", "--log", "-") as receiver:
        assert json.loads(receiver.stdout.readline())
        receiver.stdout.close()
        assert "Error" not in receiver.stderr.read()
    assert receiver.returncode == 0


def test_a_receiver_goes_on_in_a_spawned_worker():
    frame = mimo_cfo.correct_cfo(mimo_cfo.make_frame(), -CFO_HZ, 20e6)
    receiver = mimo_cfo.Receiver(20e6)
    assert not receiver.push(frame)
    with multiprocessing.get_context("spawn").Pool(1) as pool:
        (result,) = pool.apply(receiver.flush)
    assert result.cfo_hz == pytest.approx(CFO_HZ, abs=1)


def test_the_window_opens_on_a_real_display(monkeypatch):
    pytest.importorskip("PyQt5")
    monkeypatch.delenv("QT_QPA_PLATFORM", raising=False)
    picture = REFERENCE.with_name("window.png")  # It stays, to be looked at.
    flags = ["--frames", 100, "--summary", "run.json", "--screenshot", picture, "--force"]
    assert "display" not in run("rx", *LINK, *flags)
    assert_locked()
    assert picture.stat().st_size > 50_000
    run("doctor", "--json", "doctor.json")
    findings = {each["subject"]: each["status"] for each in read_json("doctor.json")["findings"]}
    assert findings["Dashboard"] == "pass"


@on_windows
@pytest.mark.parametrize(
    "stop",
    [
        "ctypes.windll.kernel32.GenerateConsoleCtrlEvent(signal.CTRL_C_EVENT, 0)",
        # Wine sends no other event, so the handler is called as Windows would call it.
        "hear_console_close()(signal.CTRL_BREAK_EVENT)",
        "hear_console_close()(2); os._exit(99)",
    ],
    ids=["Ctrl-C", "Ctrl-Break", "closing"],
)
def test_the_console_ends_a_run_in_order(stop):
    program = f"""
import ctypes, os, signal, threading, time
from mimo_cfo.cli.main import main
from mimo_cfo.common.system import hear_console_close
def stop():
    while not (os.path.exists("run.jsonl") and os.path.getsize("run.jsonl")):
        time.sleep(0.1)
    {stop}
threading.Thread(target=stop, daemon=True).start()
main(["rx", *{LINK}, "--no-gui", "--log", "run.jsonl", "--summary", "run.json"])
"""
    own_console = subprocess.CREATE_NO_WINDOW
    done = subprocess.run([sys.executable, "-c", program], timeout=120, creationflags=own_console)
    assert done.returncode == 0
    assert_locked()


@on_windows
def test_closing_the_console_silences_a_script_that_ignores_ctrl_c():
    program = """
import os, signal, threading
from mimo_cfo.common.system import hear_console_close
from mimo_cfo.radio.soapy import transmitters
class StandIn:
    def silence(self):
        os._exit(7)
signal.signal(signal.SIGINT, signal.SIG_IGN)
transmitters.add(StandIn())
hear_console_close()(2)
os._exit(99)
"""
    assert subprocess.run([sys.executable, "-c", program], timeout=120).returncode == 7


@on_windows
def test_the_binding_of_pothos_sdr_is_found_and_explained(monkeypatch):
    for name in ("PROGRAMFILES", "PROGRAMW6432"):  # A new process gets the first from the second.
        monkeypatch.setenv(name, str(Path.cwd()))
    folder = soapy_prefixes()[-1] / "lib/python3.9/site-packages"
    folder.mkdir(parents=True)
    (folder / "_SoapySDR.pyd").touch()
    said = run("rx", "--profile", "rtlsdr", "--n-tx", 1, "--no-gui", status=2, encoding="utf-8")
    assert "built for another Python" in said
    assert "conda install" in said


if __name__ == "__main__":
    links = [
        random_link(seed, largest_fft=2048, most_symbols=16) for seed in range(5 * len(TROUBLES))
    ]
    REFERENCE.write_bytes(pickle.dumps([(link, link.receive()) for link in links]))
