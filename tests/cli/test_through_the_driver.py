"""`tx` and `rx` as separate processes, through the real SoapySDR library and the test driver."""

import signal

import numpy as np
import pytest

from mimo_cfo import Waveform, make_frame, read_frames
from tests.support.command import records, run, start, wait_until
from tests.support.soapy import device_args, read_events, was_silenced_and_closed

pytestmark = pytest.mark.usefixtures("soapy_driver")
SLOW = ["--sample-rate", "1M"]


@pytest.fixture
def air(tmp_path):
    """A file of one frame period, for the driver to play in a loop."""
    make_frame().T.tofile(tmp_path / "air.cf32")
    return {"playback": tmp_path / "air.cf32", "buffer_ms": 5000, "noise_dbfs": -44}


def test_frames_sent_through_the_driver_come_back_through_it(tmp_path):
    sent, events, log = (tmp_path / name for name in ("sent.cf32", "events.jsonl", "log.jsonl"))
    run("tx", "--device", device_args(capture=sent, paced=0, log=events), "--frames", 60, *SLOW)
    assert was_silenced_and_closed(events)
    device = device_args(playback=sent, cfo_hz=-31_234.5, noise_dbfs=-39, buffer_ms=5000)
    run("rx", "--no-gui", "--device", device, "--frames", 40, "--log", log, *SLOW)
    lines = [line for line in records(log) if line["evm_db"]]
    assert len(records(log)) == 40
    np.testing.assert_allclose([line["cfo_hz"] for line in lines], -31_234.5, atol=0.1)
    assert np.mean([line["snr_db"] for line in lines]) == pytest.approx(25, abs=0.3)
    assert {line["ber"] for line in lines} == {0}


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
@pytest.mark.parametrize("command", ["tx", "rx"])
def test_a_signal_silences_and_closes_the_radio(tmp_path, air, command, number):
    events = tmp_path / "events.jsonl"
    extra = ["--no-gui"] if command == "rx" else []
    process = start(command, "--device", device_args(**air, log=events), *SLOW, *extra)
    wait_until(lambda: read_events(events, "burst" if command == "tx" else "activate_rx"))
    process.send_signal(number)
    printed = "".join(process.communicate(timeout=30))
    assert (process.returncode, "Traceback" in printed) == (0, False)
    assert was_silenced_and_closed(events)


@pytest.mark.parametrize("fault", ["quiet_at", "unplug_at"])
def test_a_lost_radio_ends_the_run_with_its_files_intact(tmp_path, air, fault):
    log, recording = tmp_path / "log.jsonl", tmp_path / "run.sigmf-meta"
    device = device_args(**air, **{fault: 300_000})
    outputs = ["--log", log, "--record", recording]
    assert "Error: " in run("rx", "--no-gui", "--device", device, *outputs, *SLOW, status=1)
    starts = [line["start_sample"] for line in records(log)]
    assert len(starts) >= 15
    assert [frame.start_sample for frame in read_frames(recording)] == starts


@pytest.mark.parametrize("mode", ["b210", "limesdr"])
def test_an_overflow_is_counted_and_keeps_start_sample_true(tmp_path, air, mode):
    log = tmp_path / "log.jsonl"
    device = device_args(**air, mode=mode, overflow_at=200_000, lost=5000)
    flags = ["--profile", mode, "--device", device, "--frames", 25, "--log", log]
    assert "1 gap" in run("rx", "--no-gui", *flags, *SLOW)
    lines = records(log)
    assert len({line["start_sample"] % 16_384 for line in lines}) == 1
    assert not any(line["damaged"] for line in lines)


def test_silent_loss_shows_as_a_damaged_frame(tmp_path, air):
    device = device_args(**air, timestamps="none", lose_at=10 * 16_384 + 7000, lost=300)
    assert "1 damaged" in run("rx", "--no-gui", "--device", device, "--frames", 20, *SLOW)


def test_files_open_after_kill_9(tmp_path, air):
    log, recording = tmp_path / "log.jsonl", tmp_path / "run.sigmf-meta"
    device = device_args(**air, cfo_hz=500)
    process = start(
        "rx", "--no-gui", "--device", device, "--log", log, "--record", recording, *SLOW
    )
    data = recording.with_suffix(".sigmf-data")
    wait_until(lambda: data.exists() and data.stat().st_size > 3e6 and log.stat().st_size > 5000)
    process.kill()
    process.communicate()
    assert {round(line["cfo_hz"]) for line in records(log)} == {500}
    assert {round(frame.cfo_hz) for frame in read_frames(recording)} == {500}


def test_tx_takes_a_profile_s_waveform_and_turns_what_it_sends(tmp_path):
    (tmp_path / "mine.toml").write_text('device.driver = "cfotest"\nwaveform.n_tx = 1')
    sent = tmp_path / "sent.cf32"
    flags = ["--device", device_args(capture=sent, paced=0), "--frames", 3, "--inject-cfo", "-2k"]
    assert "Sent 3 frames" in run("tx", "--profile", tmp_path / "mine.toml", *flags, *SLOW)
    frames = np.tile(make_frame(Waveform(n_tx=1))[0], 3)
    expected = frames * np.exp(-2j * np.pi * 2e3 / 1e6 * np.arange(frames.size))
    np.testing.assert_allclose(np.fromfile(sent, np.complex64)[: frames.size], expected, atol=1e-6)
