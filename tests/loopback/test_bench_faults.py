"""The gain search, bad cabling, radios that cannot be tested, bad input and stopping."""

import json
import math
import signal
import subprocess
import sys
import time

import pytest

from mimo_cfo.cli import loopback as command
from mimo_cfo.cli.main import main
from mimo_cfo.loopback import gain
from mimo_cfo.radio.soapy import api
from tests.support.soapy import device_args, read_events, was_silenced_and_closed


def gains_set(log):
    return [event["db"] for event in read_events(log, "gain_tx") if event["channel"] == 0]


def test_with_no_radio_named_the_simulated_cable_passes(run):
    result = run()
    assert (result.status, result.json["passed"], result.json["simulated"]) == (0, True, True)
    assert result.out.startswith("Simulated cable") and result.out.endswith("PASS\n")
    assert result.gains == [-30, -20, -10]
    assert "attenuator" not in result.err


@pytest.mark.parametrize(
    ("name", "lowest_db", "n_ports"),
    [
        ("b210", 0, 2),
        ("x310", 0, 2),
        ("n310", 0, 2),
        ("limesdr", -12, 2),
        ("bladerf2", -23.75, 2),
        ("pluto", 0, 1),
    ],
)
def test_each_full_duplex_profile_passes_from_its_lowest_gain(
    run_radio, log, name, lowest_db, n_ports
):
    rate = "1.024M" if name == "n310" else "1M"  # It must divide the master clock.
    result = run_radio("--profile", name, "--sample-rate", rate, mode=name, gain_db=-22)
    assert (result.status, len(result.json["ports"])) == (0, n_ports)
    assert gains_set(log)[0] == read_events(log, "burst")[0]["gain_db"] == lowest_db
    assert was_silenced_and_closed(log)


def test_the_gain_rises_in_steps_and_no_further_than_needed(run_radio, log):
    result = run_radio("--profile", "b210", "--rx-gain", 38, mode="b210", gain_db=-72)
    assert (result.status, result.gains) == (0, [0, 10, 20, 30, 40, 50, 57])
    assert max(gains_set(log)) == 57


def test_the_warning_comes_before_anything_is_sent(run_radio, log, monkeypatch):
    said = []
    monkeypatch.setattr(
        command, "warn_and_pause", lambda text, stopping: said.append((text, time.monotonic()))
    )
    run_radio(swap_iq=1)
    text, at_s = said[0]
    assert "attenuator of at least 30 dB" in text
    assert at_s < read_events(log, "activate_tx")[0]["monotonic_s"]


@pytest.mark.parametrize(("flags", "highest_db"), [((), 40), (("--tx-gain", 13), 13)])
def test_with_no_cable_the_gain_stops_at_the_ceiling(run_radio, log, flags, highest_db):
    result = run_radio(*flags, wiring="x:x")
    assert (result.status, result.causes) == (1, ["no_signal", "missing_cable"])
    assert max(gains_set(log)) == result.json["tx_gain_ceiling_db"] == highest_db


def test_the_gain_in_a_profile_of_ones_own_is_the_ceiling(run_radio, log, tmp_path):
    profile = tmp_path / "amplified.toml"
    profile.write_text('[device]\ndriver = "cfotest"\n[tx]\ngain_db = 4\n')
    assert run_radio("--profile", profile, wiring="x:x").gains == [0, 4]


def test_a_gain_that_the_radio_rounds_above_the_ceiling_is_not_used(run, monkeypatch):
    set_gain = gain._set
    monkeypatch.setattr(gain, "_set", lambda bench, db: set_gain(bench, 3 * math.ceil(db / 3)))
    assert run("--tx-gain", -25).gains == [-30, -27]


@pytest.mark.parametrize(("n_lost", "causes"), [(2, []), (3, ["losing"])])
def test_a_probe_that_was_lost_is_repeated_at_the_same_gain(run, spoil_bursts, n_lost, causes):
    spoil_bursts(
        lambda number, arrays: [0 * array for array in arrays] if number <= n_lost else arrays
    )
    result = run("--sim", "snr_db=56")
    assert (result.gains, result.causes) == ([-30], causes)


def bend_gain(monkeypatch, by_db):
    """Make the simulated radio's true gain differ from its setting, above the first steps."""
    set_gain = gain._set

    def bent(bench, gain_db):
        set_gain(bench, gain_db + by_db * (gain_db > -25))
        return gain_db

    monkeypatch.setattr(gain, "_set", bent)


def test_probes_that_vanish_do_not_drive_the_gain_up(run, monkeypatch):
    bend_gain(monkeypatch, -60)
    result = run()
    assert (result.gains, result.causes) == ([-30, -20], ["losing"])


def test_it_backs_off_when_a_step_clips(run, monkeypatch):
    bend_gain(monkeypatch, 30)
    result = run()
    clipping = [step["clipping"] for step in result.json["gain_steps"]]
    assert (result.gains, clipping) == ([-30, -20, -26], [False, True, False])
    assert result.json["clipped_share"] == [0, 0]


def test_the_gain_leaves_headroom_even_if_the_snr_is_too_low(run):
    result = run("--sim", "gain_db=20,snr_db=30")
    assert -4.5 < result.json["gain_steps"][-1]["peak_dbfs"] < -2.5
    assert result.causes == ["low_snr"] and "another --rx-gain" in result.out


def test_the_gain_stops_rising_when_noise_is_not_the_limit(run):
    result = run("--sim", "snr_db=none,iq_gain_db=0.1", "--max-evm", -120)
    assert result.gains == [-30, -20] and "evm_db" in result.failed


def test_phase_noise_that_the_receiver_tracks_does_not_raise_the_gain(run):
    result = run("--sim", "snr_db=57,phase_noise_linewidth_hz=5")
    assert result.gains == [-30] and result.json["ports"][0]["snr_db"] > 25


def test_an_overdriven_input_ends_the_test_at_the_lowest_gain(run_radio, log):
    result = run_radio(gain_db=0, port_gain_db="0:12")
    assert (result.status, result.causes, result.json["offsets"]) == (1, ["overdriven"], [])
    assert "RX 1 clipped" in result.out and set(gains_set(log)) == {0}
    # I and Q are Gaussian with sigma 0.2 / sqrt(2) x 12 dB, so 8.2 % lie beyond 0.98. Of
    # the six symbols, the training has a constant envelope that stays below.
    assert result.json["clipped_share"] == [0, pytest.approx(0.082 * 5 / 6, abs=0.004)]


@pytest.mark.parametrize(
    ("wiring", "sources", "cause", "words"),
    [
        ("1:0", [1, 0], "swapped_cable", "TX 1 reaches RX 0, TX 0 reaches RX 1"),
        ("0:x", [0, None], "missing_cable", "RX 1 hears no TX port"),
        ("x:1", [None, 1], "missing_cable", "RX 0 hears no TX port"),
    ],
)
def test_bad_cabling_is_named(run_radio, wiring, sources, cause, words):
    result = run_radio(wiring=wiring, crosstalk_db=-30)
    assert (result.status, result.causes) == (1, [cause])
    assert [port["tx"] for port in result.json["ports"]] == sources
    assert words in result.out


def test_no_lock_has_the_receivers_reason_and_no_more_gain_is_tried(run_radio):
    result = run_radio(swap_iq=1)
    assert (result.causes, result.gains) == (["swapped_iq"], [0])


@pytest.mark.parametrize(
    ("flag", "value", "name"),
    [
        ("--max-evm", -45, "evm_db"),
        ("--max-cfo-error", "0.001Hz", "cfo_error_hz"),
        ("--max-crosstalk", -31, "crosstalk_db"),
        ("--max-skew", 0, "skew_samples"),
        ("--max-image", -90, "image_db"),
        ("--max-dc", -70, "dc_dbfs"),
    ],
)
def test_each_limit_can_fail_a_link(run, flag, value, name):
    result = run("--sim", "crosstalk_db=-30,dc_dbc=-30", flag, value)
    assert (result.status, result.failed, result.json["passed"]) == (1, [name], False)


def test_unequal_attenuators_fail_unless_allowed(run_radio):
    assert run_radio(port_gain_db="0:-10").failed == ["imbalance_db"]
    assert run_radio("--max-imbalance", 11, port_gain_db="0:-10").status == 0


@pytest.mark.parametrize(
    ("name", "words"), [("hackrf", "half duplex"), ("rtlsdr", "cannot transmit")]
)
def test_a_radio_that_cannot_hear_itself_is_refused(run_radio, log, name, words):
    result = run_radio("--profile", name, mode=name)
    assert result.status == 2 and words in result.err
    assert not read_events(log, "activate_tx")


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        (["--bare"], "needs a payload"),
        (["--n-tx", 2, "--n-rx", 1], "--n-tx 1"),
        (["--max-evm", 20], "write -20"),
        (["--max-ber", "nan"], "not a number"),
        (["--max-lost", -1], "negative"),
        (["--tx-gain", 61], "from 0 to 60 dB"),
        (["--tx-gain", "nan"], "not a number"),
    ],
)
def test_bad_input_is_refused_before_sending(run_radio, log, flags, words):
    result = run_radio(*flags)
    assert result.status == 2 and words in result.err
    assert not read_events(log, "activate_tx")


def test_the_simulated_air_is_refused(run):
    result = run("--profile", "sim-air")
    assert result.status == 2 and "channel=cable" in result.err


def test_json_is_overwritten_only_with_force(run, tmp_path):
    path = tmp_path / "result.json"
    path.write_text("mine")
    assert (run().status, path.read_text()) == (2, "mine")
    assert run("--force").json["passed"]


def test_without_json_only_the_text_is_given(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(SystemExit) as ending:
        main(["loopback", "--frames", "10", "--n-tx", "3", "--modulation", "64qam"])
    assert (ending.value.code, list(tmp_path.iterdir())) == (0, [])
    assert "3 TX to 3 RX" in capsys.readouterr().out


@pytest.mark.parametrize("fault", ["unplug_at", "tx_unplug_at", "hang_at"])
def test_a_lost_radio_fails_the_test(run_radio, monkeypatch, fault):
    monkeypatch.setattr(api, "QUIET_LIMIT_S", 0.2)
    if fault == "hang_at":
        monkeypatch.setattr("mimo_cfo.receiver.pipeline.reader._STUCK_S", 0.3)
    result = run_radio(**{fault: 400_000}, hang_s=1)
    assert (result.status, result.causes, result.json["passed"]) == (1, ["radio_lost"], False)


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_silences_and_closes_the_radio(soapy_driver, log, tmp_path, number):
    device = device_args(gain_db=-25, noise_dbfs=-54, buffer_ms=200, log=log)
    flags = ["--device", device, "--sample-rate", "1M", "--frames", "100000"]
    path = tmp_path / "result.json"
    arguments = [sys.executable, "-m", "mimo_cfo", "loopback", *flags, "--json", path]
    with subprocess.Popen(arguments, stdout=subprocess.PIPE, stderr=subprocess.PIPE) as child:
        try:
            assert any(line.startswith(b"TX gain 10") for line in child.stderr)
            child.send_signal(number)
            out, err = child.communicate(timeout=20)
        finally:
            child.kill()
    assert (child.returncode, b"Stopped" in out, b"Traceback" in err) == (1, True, False)
    assert was_silenced_and_closed(log) and gains_set(log)[-1] == 0
    assert not json.loads(path.read_text())["passed"]


@pytest.mark.parametrize(
    ("link", "cause"),
    [
        ("iq_gain_db=2", "iq_imbalance"),
        ("phase_noise_linewidth_hz=200", "phase_noise"),
    ],
)
def test_a_radios_own_flaw_is_named_and_not_the_snr_or_the_reference(run, link, cause):
    result = run("--sim", link, "--frames", 20)
    assert (result.status, result.causes) == (1, [cause])


def test_a_cable_profile_with_another_channel_is_told_what_to_change(run):
    result = run("--sim", "channel=paper")
    assert result.status == 2 and "channel=cable" in result.err and "sim-cable" not in result.err
