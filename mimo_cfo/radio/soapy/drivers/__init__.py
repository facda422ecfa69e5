"""What is peculiar to each SoapySDR driver, read from its source (docs/drivers.md)."""

from typing import Any

from mimo_cfo.hw_profiles.profile import Profile
from mimo_cfo.radio.soapy.drivers.base import Driver
from mimo_cfo.radio.soapy.drivers.bladerf import BladeRf
from mimo_cfo.radio.soapy.drivers.hackrf import HackRf
from mimo_cfo.radio.soapy.drivers.lime import Lime, LimeNg
from mimo_cfo.radio.soapy.drivers.pluto import Pluto
from mimo_cfo.radio.soapy.drivers.rtlsdr import RtlSdr
from mimo_cfo.radio.soapy.drivers.uhd import Uhd
from mimo_cfo.radio.soapy.drivers.xtrx import Usdr, Xtrx

_KNOWN = (BladeRf, HackRf, Lime, LimeNg, Pluto, RtlSdr, Uhd, Usdr, Xtrx)


def driver_class(*names: str | None) -> type[Driver]:
    """The class for a driver that goes by one of these names, or else the general one."""
    return next((known for known in _KNOWN if set(names) & set(known.names)), Driver)


def recognise(device: Any, profile: Profile) -> Driver:
    """An open device's driver. The key that it reports also names one behind SoapyRemote."""
    return driver_class(profile.driver, device.getDriverKey())(device, profile)
