"""An `Instrument` in a notebook, at the prompt, across a fork and between threads."""

import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor

import pytest

import mimo_cfo
from mimo_cfo.radio.simulated.link import SimulatedLink
from tests.support.soapy import device_args, read_events, was_silenced_and_closed
from tests.support.stand_ins import StandIn

pytestmark = pytest.mark.filterwarnings("ignore:This transmits")
OPEN = "import mimo_cfo, sys; radio = mimo_cfo.Instrument(device=sys.argv[1], sample_rate_hz=1e6)"
COUNT = "print('frames', len(radio.measure(frames=2).frames))"


@pytest.fixture
def log(tmp_path):
    return tmp_path / "events.jsonl"


@pytest.fixture
def device(soapy_driver, log):
    return device_args(gain_db=-40, buffer_ms=300, log=log)


def python(*arguments, typed=None):
    done = subprocess.run(
        [sys.executable, *arguments], input=typed, capture_output=True, text=True, timeout=200
    )
    assert done.returncode == 0, done.stderr
    counts = [int(line[-1]) for line in done.stdout.splitlines() if line.startswith("frames")]
    return counts, done.stdout + done.stderr


def test_a_cell_that_fails_or_is_interrupted_silences_the_radio(device, tmp_path, monkeypatch):
    pytest.importorskip("IPython")
    monkeypatch.setenv("IPYTHONDIR", str(tmp_path))
    interrupted = "import signal; radio.transmit(20); signal.raise_signal(signal.SIGINT)"
    cells = [OPEN, "radio.transmit(20)", "2 + 2", COUNT, "1 / 0", COUNT, interrupted, COUNT]
    cells += ["radio.transmit(20)", COUNT, OPEN, COUNT]  # as when the first cell is run again
    program = (
        "from IPython.core.interactiveshell import InteractiveShell as Shell\n"
        f"for cell in {cells!r}: Shell.instance().run_cell(cell)"
    )
    counts, said = python("-c", program, device)
    assert counts == [2, 0, 0, 2, 0] and "Close it first" in said
    assert said.count("has stopped sending because of this error") == 3


def test_an_error_at_the_prompt_silences_the_radio(device):
    lines = ["radio.transmit(20)", COUNT, "1 / 0", COUNT]
    counts, said = python("-i", "-c", OPEN, device, typed="\n".join(lines) + "\n")
    assert counts == [2, 0] and "ZeroDivisionError" in said


FORKING = """
import multiprocessing, os, sys, mimo_cfo
with mimo_cfo.Instrument("b210", sample_rate_hz="1M") as radio:
    radio.transmit(40)
    radio.measure(frames=1)
    if not (child := os.fork()):
        try:
            radio.measure()
        except mimo_cfo.MimoCfoError as error:
            print(error)
        sys.exit(7)  # It leaves the block, and runs everything that an exit runs.
    print("status", os.waitstatus_to_exitcode(os.waitpid(child, 0)[1]), flush=True)
    with multiprocessing.get_context("fork").Pool(1) as pool:
        print("worker", len(pool.apply(mimo_cfo.estimate_cfo, (mimo_cfo.make_frame(), 1e6))))
    point = radio.measure(frames=3)
    print("frames", len(point.frames), point.summary["conditions"]["tx_gain_db"])
"""


def test_a_forked_child_neither_hangs_nor_touches_the_parents_radio(tmp_path):
    radio = StandIn("b210", tmp_path)
    said = radio.python(FORKING)
    for words in ("opened before a fork", "status 7", "worker 1", "frames 3 40"):
        assert words in said
    assert [len(radio.events(name)) for name in ("burst_end", "close")] == [2, 2]  # two channels


@pytest.mark.parametrize("duplex", ["full", "half"])
def test_an_instrument_that_is_dropped_frees_its_radio_for_the_next(soapy_driver, log, duplex):
    settings = {"device": device_args(duplex=duplex, log=log), "sample_rate_hz": "1M"}
    for _ in range(2):
        mimo_cfo.Instrument(**settings)
    mimo_cfo.Instrument(**settings).close()
    assert len(read_events(log, "close")) == len(read_events(log, "open")) >= 3


def test_two_threads_take_turns_and_no_measurement_spans_a_change():
    with mimo_cfo.Instrument("sim-cable") as link, ThreadPoolExecutor(3) as pool:
        link.transmit()

        def step(number):
            link.set(inject_cfo_hz=1000 * number)
            return {round(frame.cfo_hz, -3) for frame in link.measure(frames=12).frames}

        assert [len(cfos) for cfos in pool.map(step, range(6))] == [1] * 6


def test_another_thread_can_silence_and_close_during_a_measurement(device, log):
    with mimo_cfo.Instrument(device=device, sample_rate_hz="1M") as radio:
        radio.transmit(20)
        radio.measure(frames=1)
        with ThreadPoolExecutor(1) as pool:
            endless = pool.submit(radio.measure, duration_s=1000)
            time.sleep(0.2)
            radio.silence()
            assert read_events(log, "deactivate_tx") and not endless.done()
            radio.close()
            with pytest.raises(mimo_cfo.MimoCfoError, match=r"Stopped before|is closed"):
                endless.result(30)
    assert was_silenced_and_closed(log)


def test_the_simulated_link_is_silenced_by_an_interrupt_and_goes_on_after_it(monkeypatch):
    def interrupted(_link):
        raise KeyboardInterrupt

    with mimo_cfo.Instrument("sim-cable", arrays=True) as link:
        link.transmit()
        link.measure(frames=1)
        with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
            patch.setattr(SimulatedLink, "read", interrupted)
            link.measure()
        assert not link.measure(duration_s="5ms").frames
        link.transmit()
        assert len(link.measure(frames=3).arrays) == 3
