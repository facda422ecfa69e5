"""`mimo_cfo.Instrument`: live changes, fresh frames, and silence."""

import subprocess
import sys
import time
import warnings

import numpy as np
import pytest

import mimo_cfo
from mimo_cfo.instrument import measuring
from tests.support.recordings import three_frames
from tests.support.soapy import device_args, read_events, was_silenced_and_closed


@pytest.fixture
def log(tmp_path):
    return tmp_path / "events.jsonl"


@pytest.fixture
def cabled(soapy_driver, log):
    """Open the test driver, cabled to itself with 15 dB of SNR at a TX gain of 0 dB."""

    def open_radio(**more):
        device = device_args(**{"gain_db": -40, "noise_dbfs": -69, "log": log} | more)
        return mimo_cfo.Instrument(device=device, sample_rate_hz="1M")

    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "This transmits")
        yield open_radio


def sweep(radio, gains_db, pause_s=0.0):
    """The SNR at each TX gain, after checking that no frame is from another setting."""
    radio.transmit(tx_gain_db=gains_db[0])
    snrs_db = []
    for step, gain_db in enumerate(gains_db):
        time.sleep(pause_s)
        radio.set(tx_gain_db=gain_db, inject_cfo_hz=100 * step)
        point = radio.measure(frames=5, arrays=True)
        assert [frame.cfo_hz for frame in point.frames] == pytest.approx([100 * step] * 5, abs=5)
        assert np.ptp([frame.snr_db for frame in point.frames]) < 1
        assert [arrays.result for arrays in point.arrays] == point.frames
        assert (point.summary["frames"], point.summary["conditions"]["tx_gain_db"]) == (5, gain_db)
        snrs_db.append(point.summary["snr_db"])
    return snrs_db


def test_each_gain_gives_its_own_snr_on_the_simulated_cable():
    with mimo_cfo.Instrument("sim-cable", sim="delay_samples=60000") as link:
        assert sweep(link, (-20, -10, 0)) == pytest.approx([15, 25, 35], abs=0.5)


@pytest.mark.parametrize(("buffer_ms", "pause_s"), [(300, 0.5), (1500, 0)])
def test_each_gain_gives_its_own_snr_however_deep_the_queues(cabled, log, buffer_ms, pause_s):
    with cabled(buffer_ms=buffer_ms) as radio:
        assert np.diff(sweep(radio, (0, 10, 20), pause_s)) == pytest.approx([10, 10], abs=0.5)
    assert len(read_events(log, "open")) == 1 and was_silenced_and_closed(log)


def test_a_change_is_on_air_when_its_call_returns(cabled):
    def cfo_hz_to_a_receiver_that_knows_of_no_change():
        radio._run.connection.settled_sample = 0
        return radio.measure(frames=1).summary["cfo_hz"]

    with cabled(buffer_ms=800) as radio:
        radio.transmit(20, inject_cfo_hz=100)
        assert cfo_hz_to_a_receiver_that_knows_of_no_change() == pytest.approx(100, abs=5)
        radio.set(inject_cfo_hz=200)
        assert cfo_hz_to_a_receiver_that_knows_of_no_change() == pytest.approx(200, abs=5)
        radio.transmit(20, inject_cfo_hz=300)
        assert cfo_hz_to_a_receiver_that_knows_of_no_change() == pytest.approx(300, abs=5)


def test_it_is_silent_until_told_and_says_why_there_is_no_frame(cabled, log):
    with cabled(buffer_ms=300) as radio:
        point = radio.measure(frames=5)
        assert (point.frames, point.findings[0].cause) == ([], "no_signal")
        assert not read_events(log, "activate_tx")
        with pytest.raises(mimo_cfo.InputError, match="Nothing is being sent"):
            radio.set(tx_gain_db=30)
        with pytest.warns(UserWarning, match="attenuator"):
            radio.transmit()
        assert radio.measure(frames=2).summary["conditions"]["tx_gain_db"] == 0
        radio.silence()
        assert read_events(log, "deactivate_tx") and not radio.measure(duration_s=0.1).frames


def test_an_interrupt_inside_a_measurement_silences_the_radio(cabled, log, monkeypatch):
    def interrupted(*_arguments, **_keywords):
        raise KeyboardInterrupt

    with cabled(buffer_ms=300) as radio:
        radio.transmit(tx_gain_db=20)
        radio.measure(frames=1)
        monkeypatch.setattr(measuring, "measure", interrupted)
        with pytest.raises(KeyboardInterrupt):
            radio.measure()
        assert read_events(log, "deactivate_tx") and read_events(log, "gain_tx")[-1]["db"] == 0


def test_the_interpreters_exit_silences_the_radio(soapy_driver, log):
    program = (
        "import sys, mimo_cfo; radio = mimo_cfo.Instrument(device=sys.argv[1], sample_rate_hz=1e6);"
        "radio.transmit(20); radio.measure(frames=1)"
    )
    device = device_args(gain_db=-40, buffer_ms=300, log=log)
    subprocess.run([sys.executable, "-c", program, device], check=True, timeout=300)
    assert was_silenced_and_closed(log) and read_events(log, "gain_tx")[-1]["db"] == 0


def test_a_radio_that_cannot_send_still_measures_and_names_the_reason(cabled):
    with cabled(duplex="half") as radio:
        with pytest.raises(mimo_cfo.InputError, match="half duplex"):
            radio.transmit()
        assert radio.measure(duration_s="40ms").summary["duration_s"] == pytest.approx(0.04)


def test_the_simulated_air_has_its_own_sender_and_takes_a_correction():
    with mimo_cfo.Instrument() as link:
        link.set(correction_ppm=link.measure(frames=10).summary["cfo_ppm"])
        assert link.measure(frames=10).summary["cfo_hz"] == pytest.approx(0, abs=1)
    with pytest.raises(mimo_cfo.MimoCfoError, match="closed"):
        link.measure()


def test_a_recording_is_measured_piece_by_piece(tmp_path):
    np.save(tmp_path / "x.npy", samples := three_frames(2, frames=7))
    starts = [frame.start_sample for frame in mimo_cfo.estimate_cfo(samples, 20e6)]
    with mimo_cfo.Instrument(tmp_path / "x.npy", sample_rate_hz="20M") as recording:
        pieces = [[f.start_sample for f in recording.measure(frames=3).frames] for _ in range(4)]
        assert pieces == [starts[:3], starts[3:6], starts[6:], []]
        for refused in (recording.transmit, lambda: recording.set(rx_gain_db=3)):
            with pytest.raises(mimo_cfo.InputError, match="recording"):
                refused()


def test_pieces_of_a_recording_by_time_lose_no_frame_and_say_when_it_has_ended(tmp_path):
    np.save(tmp_path / "x.npy", samples := three_frames(2, frames=9))
    starts = [frame.start_sample for frame in mimo_cfo.estimate_cfo(samples, 20e6)]
    with mimo_cfo.Instrument(tmp_path / "x.npy", sample_rate_hz="20M") as recording:
        pieces = [recording.measure(duration_s="2ms") for _ in range(7)]
    assert [frame.start_sample for piece in pieces for frame in piece.frames] == starts
    reasons = {piece.findings[0].headline for piece in pieces if not piece.frames}
    assert reasons == {"The recording has ended"}


def test_a_raw_file_that_is_misread_is_not_blamed_on_the_link(tmp_path):
    three_frames(2, frames=6).T.astype(np.complex64).tofile(tmp_path / "x.cf32")
    with (
        pytest.warns(UserWarning, match="1 RX"),
        mimo_cfo.Instrument(tmp_path / "x.cf32", sample_rate_hz="20M") as recording,
    ):
        assert [finding.cause for finding in recording.measure().findings] == ["misread_file"]


def test_frames_that_stop_during_a_measurement_come_with_the_reason():
    with mimo_cfo.Instrument("sim-cable", sample_rate_hz="200k") as link:
        link._run.connection.play(12, 0.0)
        point = link.measure(frames=50)
    assert len(point.frames) == 12 and point.findings[0].cause == "no_signal"


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda link: link.set(n_rx=1), "no setting 'n_rx'"),
        (lambda link: link.set(frequency_hz="high"), "`frequency_hz`"),
        (lambda link: link.measure(frames=0), "at least 1"),
        (lambda link: link.measure(duration_s="1ms"), "2 frame periods, 0.0016384 s"),
        (lambda link: link.transmit(inject_cfo_hz="15M"), "alias"),
    ],
)
def test_bad_input_is_named(call, words):
    with mimo_cfo.Instrument("sim-cable") as link, pytest.raises(mimo_cfo.InputError, match=words):
        call(link)
