"""The packaged HackRF and RTL-SDR modules: each alone, and as the two ends of a link."""

import re
import signal

import numpy as np
import pytest

from mimo_cfo import make_frame
from mimo_cfo.transmitter.waveform import Waveform
from tests.support.command import records, wait_until
from tests.support.stand_ins import StandIn

SEND = ["tx", "--profile", "hackrf", "--n-tx", 1]


def whole_frames(capture):
    """How many times the frame left complete, in the module's own conversion to 8 bits."""
    frame = make_frame(Waveform(n_tx=1))[0, : Waveform().frame_samples]
    return capture.read_bytes().count(
        (127.0 * frame.view("f4").astype(float)).astype("i1").tobytes()
    )


@pytest.mark.parametrize("rate", ["1M", "2.4M", "10M"])
def test_every_frame_that_tx_reports_leaves_the_hackrf(tmp_path, rate):
    hackrf = StandIn("hackrf", tmp_path)
    printed = hackrf.run(*SEND, "--frames", 20, "--sample-rate", rate)
    assert "Sent 20 frames" in printed
    assert whole_frames(hackrf.capture) == 20
    assert len(printed.splitlines()) == 2  # No line or mark of the driver's.
    if rate == "1M":  # A buffer lasts 131 ms, so even a busy computer causes no true underflow.
        assert "reported 0 underflows" in printed
    assert hackrf.events("frequency")[-1]["hz"] == 2.45e9
    assert (hackrf.events("close")[-1]["amp"], hackrf.events("close")[-1]["tx_vga_db"]) == (0, 0)


def test_ctrl_c_cuts_the_queue_short_and_counts_only_what_left(tmp_path, edited):
    hackrf = StandIn("hackrf", tmp_path)
    profile = edited("hackrf", tx="buffer_s = 2")
    process = hackrf.start("tx", "--profile", profile, "--n-tx", 1, "--sample-rate", "1M")
    wait_until(lambda: hackrf.capture.exists() and hackrf.capture.stat().st_size > 1.5e6)
    process.send_signal(signal.SIGINT)
    printed = process.communicate(timeout=60)[0]
    reported, left = int(re.search(r"Sent (\d+)", printed)[1]), whole_frames(hackrf.capture)
    assert 0 < reported <= left
    # A queue that had drained would have ended in zeros.
    assert np.fromfile(hackrf.capture, "i1")[-2 * Waveform().frame_period :].any()


def test_frames_from_the_hackrf_give_the_rtlsdr_the_right_cfo_and_no_bit_errors(tmp_path):
    hackrf, air, log = StandIn("hackrf", tmp_path), tmp_path / "air.cf32", tmp_path / "log.jsonl"
    hackrf.run(*SEND, "--frames", 24, "--sample-rate", "2.4M", "--frequency", "915.0123M")
    (np.fromfile(hackrf.capture, "i1") / 128).astype("f4").tofile(air)
    rtlsdr = StandIn("rtlsdr", tmp_path, play=air, air_hz=hackrf.events("frequency")[-1]["hz"])
    receive = ["rx", "--no-gui", "--profile", "rtlsdr", "--n-tx", 1, "--frames", 24, "--log", log]
    for correction_ppm, cfo_hz in ((0, 12_300), (10, 12_300 - 9150)):
        rtlsdr.run(*receive, "--force", "--correction", correction_ppm)
        lines = [line for line in records(log) if line["ber"] is not None]
        assert lines and {line["ber"] for line in lines} == {0}
        np.testing.assert_allclose([line["cfo_hz"] for line in lines], cfo_hz, atol=1.1)


def test_every_hackrf_rx_gain_is_the_true_one_with_the_amplifier_off_where_it_can_be(tmp_path):
    hackrf = StandIn("hackrf", tmp_path)
    code = f"""
        result = []
        for db in range(117):
            reported_db = radio.set_rx_gain(db)
            true = json.loads(open({str(hackrf.log)!r}).readlines()[-1])
            result.append((db, reported_db, true["rx_db"], true["amp"]))
    """
    asked, reported, true, amp = np.array(hackrf.radio(code, "hackrf", n_rx=1)).T
    assert (reported == true).all() and (abs(true - asked) <= 1).all()
    assert (amp == (true > 102)).all()


def test_a_hackrf_named_by_its_driver_alone_leaves_the_amplifier_off(tmp_path):
    hackrf = StandIn("hackrf", tmp_path)
    flags = ["--device", "driver=hackrf", "--sample-rate", "2M", "--duration", 0.1]
    hackrf.run("rx", "--no-gui", "--n-tx", 1, *flags)
    assert (hackrf.events("gain")[-1]["rx_db"], hackrf.events("gain")[-1]["amp"]) == (58, 0)


def test_a_hackrf_that_is_read_slowly_delivers_its_buffers_in_order(tmp_path, edited):
    ramp = np.arange(251)  # Its period does not divide a buffer, so any misplaced one shows.
    ((ramp - 125) / 127).astype(np.complex64).tofile(tmp_path / "ramp.cf32")
    hackrf = StandIn("hackrf", tmp_path, play=tmp_path / "ramp.cf32")
    code = """
        blocks = []
        while len(blocks) < 10:
            blocks.append(radio.source().read().samples[0].real)
            time.sleep(0.015)
        result = np.unique(np.diff(np.rint(127 * np.hstack(blocks))) % 251).tolist()
    """
    assert hackrf.radio(code, edited("hackrf", rx="buffer_s = 2"), n_rx=1) == [1]


def test_every_rtlsdr_gain_is_the_tuner_s_true_step(tmp_path):
    rtlsdr = StandIn("rtlsdr", tmp_path)
    reported = rtlsdr.radio("result = [radio.set_rx_gain(db) for db in range(50)]", "rtlsdr", 1)
    assert reported == [event["rx_db"] for event in rtlsdr.events("gain")[1:]]
    assert np.abs(np.subtract(reported, range(50))).max() < 2


@pytest.mark.parametrize(
    ("name", "lines", "flags", "words"),
    [
        ("rtlsdr", {"rx": "lo_offset_hz = 250"}, [], "cannot use rx.lo_offset_hz"),
        ("hackrf", {"rx": "lo_offset_hz = 2e6"}, [], "cannot use rx.lo_offset_hz"),
        ("hackrf", {"top": "reference_clock_hz = 10e6"}, [], "10 MHz on CLKIN by itself"),
        ("hackrf", {}, ["--sample-rate", "30M"], "up to 20 MS/s"),
    ],
)
def test_a_setting_that_the_module_would_misread_is_refused(
    tmp_path, edited, name, lines, flags, words
):
    radio = StandIn(name, tmp_path)
    assert words in radio.run(
        "rx", "--no-gui", "--profile", edited(name, **lines), *flags, status=2
    )
    assert not radio.events("frequency")


def test_an_unplugged_rtlsdr_is_lost(tmp_path):
    rtlsdr = StandIn("rtlsdr", tmp_path, unplug_s=0.2)
    assert "sent no samples" in rtlsdr.run("rx", "--no-gui", "--profile", "rtlsdr", status=1)
