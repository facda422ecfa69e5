"""The packaged SoapyBladeRF module, over a bladeRF 2.0 that is cabled to itself."""

import json

import numpy as np
import pytest

from tests.support.command import records
from tests.support.stand_ins import StandIn

SLOW = ["--profile", "bladerf2", "--sample-rate", "1M"]
TIMESTAMPS = 'stream_args.meta = "meta"'
"""What SoapyBladeRF 0.4.1 does unasked."""


def test_the_2x2_cable_test_passes(tmp_path):
    radio = StandIn("bladerf", tmp_path)
    assert "\nPASS" in radio.run("loopback", *SLOW, "--frames", 20)
    assert [(e["hz"], e["gain_db"]) for e in radio.events("tx_on")] == [(2.45e9, -24)]
    assert radio.events("tx_off")[0]["unsent"] == 0
    assert radio.events("close")[0]["tx_gain_db"] == -24


def test_one_radio_measures_the_cfo_that_it_injects(tmp_path):
    radio, log = StandIn("bladerf", tmp_path), tmp_path / "log.jsonl"
    flags = ["--transmit", "--inject-cfo", "-1.5k", "--tx-gain", 20, "--frames", 10, "--log", log]
    radio.run("rx", "--no-gui", *SLOW, *flags)
    np.testing.assert_allclose([line["cfo_hz"] for line in records(log)], -1500, atol=0.1)
    assert {line["ber"] for line in records(log)} - {None} == {0}


def test_tx_empties_the_queue_and_claims_no_count_of_underflows(tmp_path):
    radio = StandIn("bladerf", tmp_path)
    printed = radio.run("tx", *SLOW, "--frames", 20)
    assert "Sent 20 frames; this driver does not report underflows" in printed
    assert radio.events("tx_off")[0]["unsent"] == 0


def test_the_buffers_hold_100_ms_and_unseen_loss_is_warned_of_only_without_timestamps(tmp_path):
    radio = StandIn("bladerf", tmp_path)
    warnings = radio.radio("result = radio.warnings", "bladerf2", n_rx=2, n_tx=2)
    rx, tx = radio.events("setup")
    assert 0.1 <= rx["holds_s"] <= tx["holds_s"] < 0.12
    assert ["without saying so" in warning for warning in warnings] == [True] * (not rx["metadata"])


def test_lost_samples_are_counted_where_there_are_timestamps(tmp_path, edited):
    code = """
        while not radio.source().read().samples.size:
            pass
        time.sleep(0.2)
        while not (block := radio.source().read()).after_gap:
            pass
        result = block.start_sample
    """
    radio = StandIn("bladerf", tmp_path, lossy=1)
    assert radio.radio(code, edited("bladerf2", rx=TIMESTAMPS), n_rx=2) > 0.18 * 20e6


@pytest.mark.parametrize(("hide_fpga", "status"), [(0, 2), (1, 1)], ids=["by version", "by stream"])
def test_an_fpga_that_breaks_two_channels_is_named(tmp_path, edited, hide_fpga, status):
    radio = StandIn("bladerf", tmp_path, fpga="0.15.0", hide_fpga=hide_fpga)
    flags = ["--profile", edited("bladerf2", rx=TIMESTAMPS), "--sample-rate", "1M"]
    printed = radio.run("rx", "--no-gui", *flags, status=status)
    assert "Load FPGA 0.15.2" in printed and "--sample-rate" not in printed


def test_one_rx_channel_is_a_way_round_that_fpga(tmp_path):
    radio = StandIn("bladerf", tmp_path, fpga="0.15.0")
    flags = ["--n-rx", 1, "--transmit", "--tx-gain", 20, "--frames", 5]
    radio.run("rx", "--no-gui", *SLOW, *flags, "--n-tx", 1, "--log", tmp_path / "log.jsonl")
    assert {line["ber"] for line in records(tmp_path / "log.jsonl")} - {None} == {0}


def test_doctor_names_that_fpga_and_saves_the_versions(tmp_path, edited):
    radio, report = StandIn("bladerf", tmp_path, fpga="0.14.0"), tmp_path / "doctor.json"
    radio.run("doctor", "--profile", edited("bladerf2", rx=TIMESTAMPS), "--json", report, status=1)
    saved = json.loads(report.read_text())
    (failure,) = (f["text"] for f in saved["findings"] if f["subject"] == "Radio")
    assert "FPGA 0.14.0" in failure and "Load FPGA 0.15.2" in failure
    assert saved["radio"]["hardware_info"]["fpga_version"] == "0.14.0"
    assert saved["soapysdr"]["drivers"]["bladerf"].startswith("0.4")
    assert saved["stream"] is None and not radio.events("tx_on")


def test_an_external_reference_reaches_its_pll_or_is_refused(tmp_path, edited):
    radio = StandIn("bladerf", tmp_path)
    send = ["tx", "--profile", edited("bladerf2", top="reference_clock_hz = 20e6"), "--frames", 1]
    if radio.module_version() < (0, 4, 2):
        assert "SoapyBladeRF 0.4.2 or later" in radio.run(*send, status=2)
    else:
        radio.run(*send)
        assert [(e["on"], e["hz"]) for e in radio.events("reference")][-1] == (1, 20e6)


def test_a_channel_order_that_the_module_lacks_is_refused_by_name(tmp_path):
    (tmp_path / "mine.toml").write_text('device.driver = "bladerf"\ntx.channels = [1, 0]')
    printed = StandIn("bladerf", tmp_path).run("tx", "--profile", tmp_path / "mine.toml", status=2)
    assert "cannot stream the tx.channels [1, 0]" in printed


def test_a_retune_to_another_band_keeps_the_rx_gain(tmp_path, edited):
    radio = StandIn("bladerf", tmp_path)
    code = """
        radio.set_tuning(Tuning(5.8e9))
        result = radio.driver.gain_db(1, 1), radio.warnings[0]
    """
    gain_db, warning = radio.radio(code, edited("bladerf2", rx="stream_args.bufers = 9"), n_rx=2)
    assert (gain_db, warning) == (25, "This driver ignores 'bufers' in rx.stream_args.")
