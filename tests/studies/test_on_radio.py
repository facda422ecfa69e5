"""Sweeps through the simulated cable, and through the test driver, which shares nothing with it."""

import signal
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from matplotlib.image import imread

import mimo_cfo
from mimo_cfo.common.errors import InputError, MimoCfoError
from mimo_cfo.instrument import measuring
from tests.support.command import run, start, wait_until
from tests.support.soapy import device_args, read_events, was_silenced_and_closed

QUIET = {"profile": "sim-cable", "tx_gain_db": 25, "rx_gain_db": -25}


def both(table):
    """The simulated rows and the radio's, in the same order."""
    return table[table.radio.isna()].reset_index(), table[table.radio.notna()].reset_index()


def swept(*arguments, **settings):
    return both(pd.DataFrame(mimo_cfo.sweep(*arguments, **settings).rows))


def assert_agree(simulated, measured):
    assert len(measured) == len(simulated) > 0
    assert (measured.mse_inliers != simulated.mse_inliers).all()
    assert measured.mse_inliers.between(simulated.mse_low, simulated.mse_high).all()
    assert (measured[["missed", "outliers", "false_frames"]] == 0).all(axis=None)


def driver(log, **faults):
    bench = {"buffer_ms": 1000, "gain_db": -6, "noise_dbfs": -75} | faults
    return {"device": device_args(log=log, **bench), "radio_rate_hz": "1M"}


def test_a_good_radio_agrees_with_the_simulation_despite_its_delay_filter_and_offset():
    sim = "delay_samples=40.5,rx_skew_samples=0:90,filter_bandwidth=0.95,cfo_hz=4e3"
    simulated, measured = swept(
        ["rpbe", "receiver"], [10, 30], trials=60, vary={"n_rx": [1, 3]}, sim=sim, **QUIET
    )
    assert_agree(simulated, measured)
    assert measured.radio_cfo_hz[0] == pytest.approx(4e3, abs=0.1)


def test_phase_noise_sets_the_floor_that_theory_gives():
    """A line fitted to N steps of a random walk has a slope of variance 6/5 of a step's over N."""
    sim = "phase_noise_linewidth_hz=2"
    with pytest.warns(UserWarning, match="own SNR is .* trials at 40 dB"):
        simulated, measured = swept(["receiver"], 40, trials=300, sim=sim, **QUIET)
    floor = (1024 / (2 * np.pi)) ** 2 * 6 / 5 * (2 * np.pi * 2 / 20e6) / 1024
    assert measured.mse_inliers[0] == pytest.approx(floor, rel=0.25)
    assert simulated.mse_high[0] < floor / 1000


def test_the_radios_noise_is_measured_and_adds_to_the_trials_own():
    with pytest.warns(UserWarning, match="own SNR is 19 dB"):
        simulated, measured = swept(
            "van-zelst", 19, trials=300, profile="sim-cable", tx_gain_db=-10
        )
    assert measured.radio_snr_db[0] == pytest.approx(35 - 10 - 6, abs=0.3)
    assert measured.mse_inliers[0] / simulated.mse_inliers[0] == pytest.approx(2, rel=0.25)


@pytest.mark.parametrize(
    ("settings", "error", "words"),
    [
        ({"tx_gain_db": 10}, InputError, "`tx_gain_db` is for trials through a radio"),
        ({"profile": "sim-air"}, InputError, "need cables"),
        ({"profile": "sim-cable", "tx_gain_db": 25}, MimoCfoError, "RX 0 clips"),
        ({"profile": "sim-cable", "sim": "snr_db=-20"}, MimoCfoError, "RX 0 does not hear TX 0"),
        ({"profile": "sim-cable", "sim": "clock_error_ppm=900"}, MimoCfoError, "lost or spoilt"),
    ],
)
def test_what_cannot_be_measured_is_refused(settings, error, words):
    with pytest.raises(error, match=words):
        mimo_cfo.sweep("mody", 10, trials=4, **settings)


def test_trials_are_sent_again_after_a_loss_that_nothing_reports(monkeypatch):
    listen, tries = measuring.listen, []

    def losing_once(run, samples):
        tries.append(samples)
        for number, block in enumerate(listen(run, samples)):
            slips = len(tries) == 1 and number > 1
            yield replace(block, samples=np.roll(block.samples, -3 * slips, axis=1))

    monkeypatch.setattr(measuring, "listen", losing_once)
    assert_agree(*swept("rpbe", 30, trials=50, **QUIET))
    assert len(tries) == 2


def test_the_command_warns_and_keeps_the_lowest_gain(soapy_driver, tmp_path):
    log, cables = tmp_path / "events.jsonl", {"delay": "3.5:11.2", "port_gain_db": "0:-9"}
    radio = ["--device", driver(log, **cables)["device"], "--radio-rate", "1M"]
    own = ["--estimators", "rpbe", "--snr", 25, "--trials", 100, "--workers", 1]
    printed = run("sweep", *radio, *own, "--output", tmp_path / "s")
    assert printed.count("This transmits") == 1 and "its lowest TX gain" in printed
    assert {event["db"] for event in read_events(log, "gain_tx")} == {0}
    assert was_silenced_and_closed(log)
    simulated, measured = both(pd.read_csv(tmp_path / "s-custom.csv"))
    assert_agree(simulated, measured)
    assert (measured.radio_rate_hz[0], measured.sample_rate_hz[0]) == (1e6, 20e6)
    assert measured.radio_snr_db[0] == pytest.approx(75 - 20 - 6 - 9, abs=1)
    assert imread(tmp_path / "s-custom.png").std() > 0.05


@pytest.mark.filterwarnings("ignore:This transmits")
@pytest.mark.parametrize(
    ("faults", "words"),
    [
        ({"wiring": "0:x", "crosstalk_db": -30}, "RX 1 does not hear TX 1"),
        ({"rx_channels": 1, "tx_channels": 1}, "`cables"),
    ],
)
def test_a_fault_of_the_bench_is_named_and_leaves_the_radio_silent(
    soapy_driver, tmp_path, faults, words
):
    log = tmp_path / "events.jsonl"
    with pytest.raises(MimoCfoError, match=words):
        mimo_cfo.sweep("mody", 10, trials=4, **driver(log, **faults))
    assert was_silenced_and_closed(log)


def test_a_stop_silences_the_radio_and_writes_nothing(soapy_driver, tmp_path):
    log = tmp_path / "events.jsonl"
    radio = ["--device", driver(log)["device"], "--radio-rate", "1M", "--tx-gain", 6]
    process = start("sweep", *radio, "--estimators", "mody", "--output", tmp_path / "s")
    wait_until(lambda: read_events(log, "burst") or process.poll() is not None)
    process.send_signal(signal.SIGTERM)
    assert "Stopped before" in process.communicate(timeout=60)[1] and process.returncode == 1
    assert [event["db"] for event in read_events(log, "gain_tx")][-4:] == [6, 6, 0, 0]
    assert was_silenced_and_closed(log) and not list(tmp_path.glob("s-*"))
