"""The packaged SoapyBladeRF module, over a bladeRF 2.0 that is cabled to itself."""

from tests.support.stand_ins import StandIn

SLOW = ["--profile", "bladerf2", "--sample-rate", "1M"]


def test_the_2x2_cable_test_passes(tmp_path):
    radio = StandIn("bladerf", tmp_path)
    assert "\nPASS" in radio.run("loopback", *SLOW, "--frames", 20)
    assert radio.events("tx_off")[0]["unsent"] == 0
    assert radio.events("close")[0]["tx_gain_db"] == -24
