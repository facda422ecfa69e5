"""The search for radios, which runs only inside a network namespace of its own."""

import subprocess
import sys

import pytest

from mimo_cfo.radio.soapy.discovery import describe_radio
from tests.support.soapy import device_args, read_events
from tests.support.stand_ins import StandIn

_SEARCH = """
from mimo_cfo.radio.soapy.discovery import find_radios
from mimo_cfo.radio.soapy.offers import ask_offers

(radio,) = find_radios()
offers = ask_offers(radio.profile)
profile = radio.profile
print(profile.name, "serial" in profile.device, offers.rx.n_channels, offers.tx.n_channels)
"""


def test_a_real_module_lists_its_radio_which_then_opens(tmp_path):
    radio = StandIn("bladerf", tmp_path)
    assert radio.python(_SEARCH).split()[-4:] == ["bladerf2", "True", "2", "2"]
    assert not radio.events("tx_on")


@pytest.mark.parametrize(
    ("answer", "name"),
    [
        ({"driver": "uhd", "type": "x300", "addr": "192.0.2.1"}, "x310"),
        ({"driver": "uhd", "type": "b200", "serial": "31A2B3C"}, "b210"),
        ({"driver": "uhd", "type": "x4xx", "addr": "192.0.2.1"}, "x410"),
        ({"driver": "lime", "serial": "1D3A"}, "limesdr"),
        ({"driver": "uhd", "type": "e3xx", "serial": "1"}, "uhd"),
        ({"driver": "airspy", "serial": "2"}, "airspy"),
    ],
)
def test_a_found_radio_gets_its_models_profile_and_no_other(answer, name):
    found = describe_radio(answer | {"label": "A radio, new", "product": "x"})
    assert (found.label, found.profile.name) == ("A radio, new", name)
    assert answer.items() <= found.profile.device.items() and "label" not in found.profile.device


def test_a_limesdr_mini_is_told_from_a_limesdr():
    assert describe_radio({"driver": "lime", "name": "LimeSDR Mini"}).profile.name == "limesdr-mini"


@pytest.mark.parametrize(("model", "name"), [("B210", "b210"), ("B205mini", "b205mini")])
def test_uhd_lists_each_model_with_the_profile_of_its_channels(tmp_path, model, name):
    n = "2" if model == "B210" else "1"
    assert StandIn("b210", tmp_path, model=model).python(_SEARCH).split() == [name, "True", n, n]


_FAILED_SEARCH = """
from mimo_cfo.radio.soapy.discovery import find_radios
try:
    find_radios()
except Exception as error:
    print(error)
"""


def test_a_usrp_that_the_search_passes_over_is_explained(tmp_path):
    assert "udev rule" in StandIn("b210", tmp_path, no_access=1).python(_FAILED_SEARCH)
    radio = StandIn("b210", tmp_path)
    (tmp_path / "images" / "usrp_b200_fw.hex").unlink()
    assert "uhd_images_downloader" in radio.python(_FAILED_SEARCH)


def test_a_pluto_at_a_new_address_opens_though_its_module_remembers_the_old(soapy_driver, log):
    code = """
import sys
from mimo_cfo.hw_profiles.loader import resolve_profile
from mimo_cfo.radio.soapy.drivers.pluto import Pluto
from mimo_cfo.radio.soapy.offers import ask_offers

Pluto.names += ("cfotest",)
for address in ("1.4", "1.9"):
    ask_offers(resolve_profile(None, f"{sys.argv[1]},finds={address}"))
"""
    subprocess.run([sys.executable, "-c", code, device_args(log=log, remembers=1)], check=True)
    assert [event["text"] for event in read_events(log, "open")] == ["usb:1.4", "usb:1.9"]
