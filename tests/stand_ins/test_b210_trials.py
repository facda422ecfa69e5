"""The guide's commands for the paper's trials and for a calibration, through the real UHD."""

import json
import re
import shlex

import numpy as np
import pandas as pd
import pytest

from tests.instrument.test_calibration import assert_alike
from tests.stand_ins.test_b210 import ends_silent
from tests.stand_ins.test_cable_guide import GUIDE
from tests.studies.test_on_radio import assert_agree, both
from tests.support.stand_ins import StandIn


@pytest.fixture
def radio(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return StandIn("b210", tmp_path)


def guide_command(pattern):
    return shlex.split(re.search(rf"^ *mimo-cfo ({pattern}.*)", GUIDE.read_text(), re.M)[1])


def test_three_by_two_on_two_cables_agrees_with_the_simulation(radio):
    quicker = ["--radio-rate", "1M", "--snr", 20, "--trials", 60, "--workers", 1]
    assert "a TX gain of 50 dB" in radio.run(*guide_command("sweep"), *quicker)
    assert_agree(*both(pd.read_csv("b210-training.csv")))
    assert ends_silent(radio)


def test_a_calibration_takes_out_the_second_cables_radian(radio, tmp_path):
    quicker = ["--sample-rate", "1M", "--frames", 10]
    radio.run(*guide_command("loopback .*--save-calibration"), *quicker)
    stored = json.loads((tmp_path / "ports.json").read_text())
    assert stored["ports"][1]["phase_deg"] == pytest.approx(np.degrees(1), abs=0.5)
    same = ["--tx-gain", stored["conditions"]["tx_gain_db"]]
    printed = radio.run(*guide_command("rx"), *quicker, *same, "--no-gui", "--channels", "h.npy")
    assert "calibration was made" not in printed
    assert_alike(np.load("h.npy")["channel"])
