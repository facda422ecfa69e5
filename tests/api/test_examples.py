"""The examples that drive the bench, on the simulated link and through real UHD."""

import re
import runpy
import sys
from pathlib import Path

import numpy as np
import pytest
from matplotlib.image import imread

from tests.support.stand_ins import StandIn

EXAMPLES = Path(__file__).parents[2] / "examples"
AS_SCRIPT = "import runpy, sys; del sys.argv[0]; runpy.run_path(sys.argv[0], run_name='__main__')"


@pytest.fixture(params=["simulated", "b210"])
def example(request, tmp_path, monkeypatch, capsys):
    """Runs an example, with these arguments if it is on the radio, and returns what it printed."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("MPLBACKEND", "agg")

    def run(name, *on_radio):
        script = EXAMPLES / name
        assert len(script.read_text(encoding="utf-8").splitlines()) < 40
        if request.param == "simulated":
            monkeypatch.setattr(sys, "argv", [name])
            runpy.run_path(str(script), run_name="__main__")
            return capsys.readouterr().out
        radio = StandIn("b210", tmp_path)
        said = radio.python(AS_SCRIPT, script, "b210", "1M", *on_radio)
        assert "attenuator" in said and len(radio.events("close")) == 2  # once for each channel
        assert radio.events("tx_gain")[-1]["gain_db"] == 0
        return said

    return run


def test_the_evm_falls_db_for_db_with_the_gain_until_the_input_clips(example):
    points = re.findall(r"(\S+) dB: EVM (\S+) dB(.*)", example("evm_against_gain.py", 25, 70))
    gains_db, evms_db = np.array([point[:2] for point in points], float).T
    assert np.diff(evms_db[:5]) == pytest.approx(-np.diff(gains_db[:5]), abs=0.7)
    assert ["clipping" in point[2] for point in points[-2:]] == [False, True]
    assert imread("evm-against-gain.png").std() > 0.05


def test_the_text_comes_back(example):
    text = "Two antennas, one symbol, and any text of up to 800 bytes. Grüße!"
    assert text in example("text_message.py", 40).splitlines()
