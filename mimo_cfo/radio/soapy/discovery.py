"""List the radios that are connected. Some drivers search the network, so only do it when asked."""

from dataclasses import dataclass

from mimo_cfo.common.errors import MimoCfoError
from mimo_cfo.hw_profiles.loader import builtin_names, load_profile, resolve_profile
from mimo_cfo.hw_profiles.profile import Profile
from mimo_cfo.radio.soapy.opening import load_drivers

_NAMING_KEYS = ("driver", "type", "serial", "addr", "uri", "remote", "remote:driver", "remote:type")
"""The arguments that open one radio again. The rest, such as its label, only describe it."""
_NO_RADIOS = ("audio", "null")


@dataclass(frozen=True)
class FoundRadio:
    label: str
    profile: Profile
    """The built-in profile of its model if there is one, with this radio's arguments."""


def find_radios() -> list[FoundRadio]:
    """Ask every installed driver. This takes a few seconds, and opens no stream."""
    soapy, _, _ = load_drivers()
    try:
        answers = [dict(answer) for answer in soapy.Device.enumerate("")]
    except RuntimeError as error:
        raise MimoCfoError(f"The search for radios failed: {error}") from None
    return [describe_radio(answer) for answer in answers if answer["driver"] not in _NO_RADIOS]


def describe_radio(answer: dict[str, str]) -> FoundRadio:
    """`answer` holds the arguments that a driver's search gave for one radio."""
    naming = {key: answer[key] for key in _NAMING_KEYS if answer.get(key)}
    device = ",".join(f"{key}={value}" for key, value in naming.items() if "," not in value)
    bare = resolve_profile(None, device)
    kind = naming.get("remote:type", naming.get("type"))
    for name in builtin_names():
        model = load_profile(name)
        if bare.driver and model.driver == bare.driver and model.device.get("type", kind) == kind:
            return FoundRadio(answer.get("label") or device, resolve_profile(name, device))
    return FoundRadio(answer.get("label") or device, bare)
