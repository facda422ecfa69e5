"""`loopback --save-calibration`, and then `rx --calibration`."""

import json

import numpy as np
import pytest

import mimo_cfo
from mimo_cfo.cli.app import run
from tests.instrument.test_calibration import assert_alike
from tests.support.soapy import device_args


def test_a_splitter_on_the_test_driver_is_measured_and_taken_out(soapy_driver, tmp_path, capsys):
    ports = {"wiring": "0:0", "port_gain_db": "0:-4", "delay": "0:2.25", "phase_deg": "20:-100"}
    device = device_args(gain_db=-10, noise_dbfs=-60, buffer_ms=1000, **ports)
    radio = ["--device", device, "--sample-rate", "1M", "--n-tx", "1", "--n-rx", "2"]
    saved, channels = str(tmp_path / "c.json"), str(tmp_path / "h.npy")
    assert run(["loopback", *radio, "--frames", "10", "--save-calibration", saved]) == 1  # for skew
    assert "It holds for --frequency 2.45GHz --sample-rate 1MS/s" in capsys.readouterr().err
    port = json.loads((tmp_path / "c.json").read_text())["ports"][1]
    measured = port["gain_db"], 1e6 * port["delay_s"], port["phase_deg"] / 10
    assert (port["tx"], *measured) == pytest.approx((0, -4, 2.25, -12), abs=0.05)

    receiving = ["--transmit", "--tx-gain", "6", "--frames", "5", "--channels", channels]
    assert run(["rx", "--no-gui", *radio, *receiving, "--calibration", saved]) == 0
    assert "calibration was made" not in capsys.readouterr().err
    assert_alike(np.load(channels)["channel"][:, :, [0, 0]])


@pytest.mark.parametrize(
    ("flags", "status", "words"),
    [
        ("--vary rx-gain=-10,0", 2, "one carrier and gain"),
        ("--n-rx 1", 2, "compares RX ports"),
        ("--sim cable_gain_db=0:-50", 1, "No calibration was saved"),
        ("--sim rx_skew_samples=0:40", 1, "RX 1 is over 16 samples"),
        ("--sim rx_cfo_hz=0:20", 1, "the phase of RX 1 wanders"),
    ],
)
def test_what_would_be_wrong_is_not_saved(tmp_path, capsys, flags, status, words):
    saving = ["--frames", "10", "--save-calibration", str(tmp_path / "c.json")]
    assert run(["loopback", *flags.split(), *saving]) == status
    assert words in capsys.readouterr().err and not (tmp_path / "c.json").exists()


def test_the_largest_skew_that_is_saved_is_taken_out(tmp_path):
    link = {"profile": "sim-cable", "sim": "cable_delay_samples=15.8:0"}
    saved = tmp_path / "c.json"
    run(["loopback", "--sim", link["sim"], "--frames", "10", "--save-calibration", str(saved)])
    with mimo_cfo.Instrument(**link, calibration=saved) as radio:
        radio.transmit(tx_gain_db=-10)
        assert_alike(radio.measure(1, arrays=True).arrays[0].channel)
