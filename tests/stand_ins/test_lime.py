"""The packaged LimeSuite, library and module, over a LimeSDR-USB's registers and packets."""

import numpy as np
import pytest

from mimo_cfo import make_frame
from tests.support.command import records
from tests.support.stand_ins import StandIn

STEP_HZ = 30.72e6 / 2**20
SHOW_TUNING = """
        radio.source().read()
        radio.source().stop()
        radio.sink().write(np.zeros((2, 100_000), np.complex64))
        radio.sink().stop()
"""


def test_retunes_of_any_size_leave_every_channel_on_the_carrier(tmp_path):
    lime, carriers_hz = StandIn("lime", tmp_path), [2.46e9, 2.4e9, 3.5e9, 10e6, 12e6, 915e6]
    code = f"""
    for hz in {carriers_hz}:
        assert radio.set_tuning(Tuning(hz)).frequency_hz == hz {SHOW_TUNING}
    result = radio.warnings
    """
    assert lime.radio(code, "limesdr", n_rx=2, n_tx=2) == []
    stops = lime.events("stop")
    true_hz = np.array([event["hz"] for event in stops]).reshape(-1, 4)
    np.testing.assert_allclose(true_hz - np.c_[carriers_hz], 0, atol=STEP_HZ)
    assert all(event["shares_lo"] for event in stops)


def test_an_lo_offset_moves_the_lo_and_keeps_the_carrier(tmp_path, edited):
    lime = StandIn("lime", tmp_path)
    profile = edited("limesdr", rx="lo_offset_hz = 12e6", tx="lo_offset_hz = -15e6")
    assert lime.radio(SHOW_TUNING + "        result = radio.warnings", profile, 2, 2) == []
    rx, tx = lime.events("stop")
    np.testing.assert_allclose(rx["hz"] + tx["hz"], 2.45e9, rtol=0, atol=0.1)
    np.testing.assert_allclose([rx["lo_hz"], tx["lo_hz"]], [2.462e9, 2.435e9], rtol=0, atol=STEP_HZ)


def test_an_lo_offset_beyond_the_mixer_is_refused(tmp_path, edited):
    profile = edited("limesdr", tx="lo_offset_hz = 30e6")
    flags = ["--profile", profile, "--sample-rate", "1M"]
    assert "can shift back by 15.5 MHz" in StandIn("lime", tmp_path).run("tx", *flags, status=2)


def test_an_external_reference_reaches_its_pll_or_is_refused(tmp_path, edited):
    lime = StandIn("lime", tmp_path)
    send = ["tx", "--profile", edited("limesdr", top="reference_clock_hz = 10e6"), "--frames", 1]
    if lime.module_version() < (23, 11):
        assert "needs LimeSuite 23.11" in lime.run(*send, status=2)
    else:
        assert "cannot tell whether the radio has locked" in lime.run(*send)
        assert lime.events("reference")[-1]["on"]


@pytest.mark.parametrize(
    ("fifo", "rate", "n_frames"),
    [("", "100k", 4), ("stream_args.bufferLength = 4194304", "1M", 70)],
    ids=["shorter than a frame", "over a second long"],
)
def test_every_frame_that_tx_reports_leaves_the_fifo(tmp_path, edited, fifo, rate, n_frames):
    lime = StandIn("lime", tmp_path)
    flags = ["--profile", edited("limesdr", tx=fifo), "--sample-rate", rate, "--frames", n_frames]
    assert f"Sent {n_frames} frames" in lime.run("tx", *flags)
    left = np.fromfile(lime.capture, "i2").astype("f4").view("c8").reshape(-1, 2).T / 32767
    frames = np.tile(make_frame(), n_frames)
    np.testing.assert_allclose(left[:, : frames.shape[1]], frames, atol=1e-4)
    assert lime.events("start")[0]["tx_db"] == pytest.approx(25, abs=0.3)


def test_both_channels_measure_the_offset_from_their_true_tuning(tmp_path):
    air, log = tmp_path / "air.cf32", tmp_path / "log.jsonl"
    make_frame().sum(axis=0).tofile(air)
    lime = StandIn("lime", tmp_path, play=air, air_hz=3.5e9 + 4000)
    flags = ["--sample-rate", "1M", "--frequency", "3.5G", "--frames", 8, "--log", log]
    assert "asked for" not in lime.run("rx", "--no-gui", "--profile", "limesdr", *flags)
    expected_hz = 3.5e9 + 4000 - lime.events("stop")[0]["hz"][0]
    np.testing.assert_allclose([line["cfo_hz"] for line in records(log)], expected_hz, atol=0.1)
