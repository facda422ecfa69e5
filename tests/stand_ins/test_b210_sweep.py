"""The paper's trials through the real SoapyUHD and UHD."""

import pandas as pd

from tests.stand_ins.test_b210 import ends_silent
from tests.studies.test_on_radio import assert_agree, both
from tests.support.stand_ins import StandIn


def test_three_by_two_on_two_cables_agrees_with_the_simulation(tmp_path):
    radio = StandIn("b210", tmp_path)
    flags = ["--profile", "b210", "--radio-rate", "1M", "--tx-gain", 50, "--workers", 1]
    own = ["--n-tx", 3, "--snr", "5,25", "--trials", 100, "--output", tmp_path / "s"]
    assert "a TX gain of 50 dB" in radio.run("sweep", *flags, *own)
    assert_agree(*both(pd.read_csv(tmp_path / "s-custom.csv")))
    assert ends_silent(radio)
