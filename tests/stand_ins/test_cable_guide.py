"""The commands of the cable test's guide, through the real UHD."""

import json
import re
import shlex
from pathlib import Path

from pytest import approx

from tests.support.stand_ins import StandIn

GUIDE = Path(__file__).parents[2] / "docs/cable-test.md"
# The stand-in is slow, so the grid is thinned and the rate lowered.
SMALLER = {"tx-gain=20:70:5": "tx-gain=20:60:20", "frequency=1G:6G:1G": "frequency=1G:6G:5G"}
QUICKER = ["--sample-rate", "1M", "--frames", 10]


def guide_commands():
    guide = GUIDE.read_text().partition("## From a cabled radio")[2].partition("\n## ")[0]
    for line in re.findall(
        r"^ *mimo-cfo ((?:loopback|report) .*)", guide.replace("\\\n", ""), re.M
    ):
        words = [SMALLER.get(word, word) for word in shlex.split(line)]
        yield words + QUICKER * (words[0] == "loopback")


def test_the_guide_leads_from_a_cabled_b210_to_its_data_sheet(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    flaws = {"tx_image_db": -45, "rx_image_db": -36, "tx_leakage_dbfs": -45 - 13.98}
    radio = StandIn("b210", tmp_path, cables_off_while=tmp_path / "off", **flaws)
    for words in guide_commands():
        (tmp_path / "off").unlink(missing_ok=True)
        if "--cables-off" in words:
            (tmp_path / "off").touch()
        radio.run(*words)
    result = json.loads((tmp_path / "b210.json").read_text())
    assert [point["clipping"] for point in result["points"]] == [False, False, True] * 2
    assert [best["frequency_hz"] for best in result["best"]] == [1e9, 6e9]
    for best in result["best"]:
        assert best["tx_gain_db"] == 40 and best["gain_db"] == approx([-5, -5], abs=0.2)
        assert best["tx_image_db"] == approx([-45, -42], abs=1)
        assert best["rx_image_db"] == approx([-36, -33], abs=1)
        assert best["tx_leakage_dbc"] == approx([-45, -42], abs=1)
        assert max(best["leak_db"]) < -40
    assert [each["phase_deg"][0][1] for each in result["retunes"]] == approx([57.3] * 2, abs=0.5)
    assert (tmp_path / "b210.html").read_text().count("<img") == 2
    assert all((event["gain_db"], event["sending"]) == (0, 0) for event in radio.events("close"))


def test_a_shift_that_the_digital_mixer_would_make_is_refused(tmp_path):
    """UHD takes a carrier just above 6 GHz, and leaves the LO at 6 GHz."""
    code = """
    result = []
    radio.set_tuning(radio.tuning._replace(frequency_hz=6e9))
    for shift_hz in (-1e5, 1e5):
        try:
            radio.set_tx_shift(shift_hz)
        except ValueError as error:
            result.append(str(error))
        result.append(radio.ask(lambda device: device.getFrequency(0, 0, "RF")) - 6e9)
    """
    below_hz, refusal, after_hz = StandIn("b210", tmp_path).radio(code, "b210", n_rx=2, n_tx=2)
    assert (below_hz, after_hz) == approx((-1e5, 0), abs=10) and "digital mixer" in refusal
