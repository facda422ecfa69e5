"""Make sure that the radio which opens is the one asked for, and learn its serial number.

SoapySDR opens the first radio that a driver's search gives, and some drivers search without regard
to the arguments.
"""

from collections.abc import Sequence

from mimo_cfo.common.errors import InputError
from mimo_cfo.radio.soapy.drivers.base import Driver

_ADDRESS_KEYS = ("uri", "dev")
"""The arguments that choose among Plutos, and among XTRX or uSDR boards."""
_SERIAL_KEYS = ("serial", "mboard_serial", "hw_serial")
"""In the hardware information of most drivers, of UHD, and of a Pluto."""


def check_first_found(asked: dict[str, str], found: Sequence[dict[str, str]]) -> None:
    """Before opening. `found` holds the answers of the driver's search for these arguments."""
    first = found[0] if found else {}
    for key in _ADDRESS_KEYS:
        if key in asked and first.get(key, asked[key]) != asked[key]:
            raise _other_radio(f"{key}={asked[key]}", f"{key}={first[key]}")
    _check_serial(asked.get("serial"), first.get("serial"))


def confirm_serial(driver: Driver, found: Sequence[dict[str, str]]) -> str | None:
    """The open radio's serial number. Those of ganged radios are joined by "+"."""
    first = found[0] if found else {}
    if not driver.has_serial:
        return None
    if "serial0" in first:
        return "+".join(first[key] for key in sorted(first) if key.startswith("serial"))
    told = dict(driver.device.getHardwareInfo())
    serial = next(filter(None, map(told.get, _SERIAL_KEYS)), first.get("serial") or None)
    if not first.get("serial"):
        _check_serial(driver.profile.device.get("serial"), serial)
    if serial is None and "serial" in driver.profile.device and len(found) > 1:
        raise InputError(
            f"This driver finds {len(found)} radios, and cannot tell them apart by serial number. "
            "`SoapySDRUtil --find` shows the arguments that do."
        )
    return serial


def _check_serial(asked: str | None, serial: str | None) -> None:
    """Drivers take the start or the end of a long serial number, and differ in leading zeros."""
    if asked and serial and asked.lower().removeprefix("0x").lstrip("0") not in serial.lower():
        raise _other_radio(f"serial={asked}", f"serial={serial}")


def _other_radio(asked: str, offered: str) -> InputError:
    return InputError(
        f"Asked for the radio with {asked}, the driver chooses the one with {offered}. "
        "`SoapySDRUtil --find` shows the arguments that name each radio. If these are right, "
        "disconnect the other one."
    )
