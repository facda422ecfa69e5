"""List the radios that are connected. Some drivers search the network, so only do it when asked."""

from dataclasses import dataclass

from mimo_cfo.common.errors import MimoCfoError
from mimo_cfo.hw_profiles.loader import known_radio, resolve_profile
from mimo_cfo.hw_profiles.profile import Profile
from mimo_cfo.radio.soapy import crashes, messages
from mimo_cfo.radio.soapy.drivers import driver_class
from mimo_cfo.radio.soapy.drivers.base import Driver
from mimo_cfo.radio.soapy.opening import forget_searches, load_drivers

_NAMING_KEYS = (
    "driver",
    "type",
    "serial",
    "addr",
    "uri",
    "dev",
    "remote",
    "remote:driver",
    "remote:type",
)
"""The arguments that open one radio again. The rest, such as its label, only describe it."""
_NO_RADIOS = ("audio", "null")
_ONE_CHANNEL = {
    "B200": "b200",
    "B200mini": "b205mini",
    "B205mini": "b205mini",
    "B206mini": "b205mini",
    "LimeSDR Mini": "limesdr-mini",
}
"""The profile for each product that shares its driver and type with one of two channels."""


@dataclass(frozen=True)
class FoundRadio:
    label: str
    profile: Profile
    """The built-in profile of its model if there is one, with this radio's arguments."""


def find_radios() -> list[FoundRadio]:
    """Ask every installed driver. This takes a few seconds, and opens no stream.

    Raises `MimoCfoError` if none is found and a driver says that it had to pass one over.
    """
    soapy, installed, _ = load_drivers()
    forget_searches(soapy)

    def search() -> list[dict[str, str]]:
        for name in installed:
            driver_class(name).prepare_search(soapy)
        return [dict(answer) for answer in soapy.Device.enumerate("")]

    with messages.collected() as said:
        try:
            answers = [a for a in crashes.survive(search) if a["driver"] not in _NO_RADIOS]
        except RuntimeError as error:
            raise MimoCfoError(f"The search for radios failed: {error}") from None
        problem = "" if answers else messages.explain(said)
    for name in installed:
        if (advice := driver_class(name).opening_advice(problem)) != Driver.opening_advice(problem):
            raise MimoCfoError(f"No radio could be listed: {problem} {advice}")
    return [describe_radio(answer) for answer in answers]


def describe_radio(answer: dict[str, str]) -> FoundRadio:
    """`answer` holds the arguments that a driver's search gave for one radio."""
    naming = {key: answer[key] for key in _NAMING_KEYS if answer.get(key)}
    device = ",".join(f"{key}={value}" for key, value in naming.items() if "," not in value)
    bare = resolve_profile(None, device)
    kind = naming.get("remote:type", naming.get("type"))
    model = known_radio(bare.driver, kind)
    name = model.name if model and model.device.get("type", kind) == kind else None
    product = answer.get("product") or answer.get("name", "")
    return FoundRadio(
        answer.get("label") or device, resolve_profile(_ONE_CHANNEL.get(product, name), device)
    )
