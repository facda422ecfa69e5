"""Find a profile by name or path, and lay the user's settings over it."""

import os
from collections.abc import Mapping
from functools import cache
from pathlib import Path
from typing import Any

from mimo_cfo.common.errors import InputError
from mimo_cfo.common.settings import SETTINGS
from mimo_cfo.hw_profiles.parser import decode, parse_table, suggestion, validate
from mimo_cfo.hw_profiles.profile import Profile

DEFAULT_PROFILE = "sim-air"
MAX_PROFILE_BYTES = 1 << 20
_FOLDER = Path(__file__).parent
_KEPT_BY_REMOTE_CLIENT = ("driver", "type")
"""SoapyRemote forwards these device arguments only when they are prefixed with `remote:`."""


def builtin_names() -> list[str]:
    """The profiles that ship with the program, sorted."""
    return sorted(path.stem for path in _FOLDER.glob("*.toml"))


def names_profile(name: str) -> bool:
    """Whether `name` is meant as a profile, and not as a recording."""
    path = Path(name)
    is_word = not path.suffix and path.name == name and not os.path.lexists(path)
    return name.lower() in builtin_names() or path.suffix.lower() == ".toml" or is_word


def own_files(name: str | None) -> list[Path]:
    """The user's profile file, if that is what `name` is. No output may replace it."""
    return [] if name is None or name.lower() in builtin_names() else [Path(name).expanduser()]


def profile_text(name: str | Path) -> str:
    """The TOML of a built-in profile or a file, comments included."""
    path = _locate(name)
    try:
        with path.open("rb") as file:
            data = file.read(MAX_PROFILE_BYTES + 1)
    except OSError as error:
        raise InputError(f"Cannot read the profile {path}: {error.strerror}.") from None
    if len(data) > MAX_PROFILE_BYTES:
        raise InputError(f"{path} is over 1 MiB, too large for a profile.")
    return decode(data, str(name))


def load_profile(name_or_path: str | Path) -> Profile:
    """A built-in profile or a TOML file. Habits that it leaves out are those of its driver."""
    return _with_driver_habits(_read(name_or_path))


def resolve_profile(profile: str | None = None, device: str | None = None, **given: Any) -> Profile:
    """The profile that these settings describe together. `given` are others of `RADIO`."""
    if profile is None and device is not None:
        return with_settings(_for_device(_parse_device(device)), given)
    base = load_profile(DEFAULT_PROFILE if profile is None else profile)
    if device is not None:
        if base.link is not None:
            raise InputError(
                f"The profile {base.name} is a simulation, so it takes no `device`. "
                "Leave out one of the two."
            )
        base = base.model_copy(update={"device": _merge_device(base, _parse_device(device))})
    return with_settings(base, given)


def with_settings(profile: Profile, given: Mapping[str, Any]) -> Profile:
    """The profile with each given setting under its key. On a simulated link the gains add."""
    table = profile.model_dump(exclude_unset=True)
    for name, value in given.items():
        side, _, key = (SETTINGS[name].key or "").rpartition(".")
        if value is None or not key:
            continue
        if side and profile.link is not None:
            _amplify_link(table["link"], side, value)
        else:
            (table.setdefault(side, {}) if side else table)[key] = value
    if given.get("sim"):
        if profile.link is None:
            raise InputError(f"`sim` is for the simulated link, and {profile.name} is a radio.")
        table["link"] |= given["sim"]
    return _with_driver_habits(validate(table, "Settings"))


def _amplify_link(link: dict[str, Any], side: str, gain_db: float) -> None:
    """Both gains raise the level at the simulated ADC, but only TX gain beats the noise and DC."""
    link["gain_db"] = link.get("gain_db", 0.0) + gain_db
    if side == "tx":
        for key, sign in (("snr_db", 1), ("dc_dbc", -1)):
            if link.get(key) is not None:
                link[key] += sign * gain_db


def _locate(name: str | Path) -> Path:
    text = str(name)
    if isinstance(name, str) and text.lower() in builtin_names():
        return _FOLDER / f"{text.lower()}.toml"
    try:
        path = Path(text).expanduser()
        if text and path.exists():
            return path
    except (OSError, RuntimeError, ValueError):
        pass  # Not even a possible path, which the message below covers.
    if "/" in text or text.endswith(".toml"):
        raise InputError(f"The profile {text!r} does not exist.")
    raise InputError(f"No profile or file is called {text!r}. {suggestion(text, builtin_names())}")


def _read(name: str | Path) -> Profile:
    table = parse_table(profile_text(name), str(name))
    return validate({"name": _locate(name).stem} | table, str(name))


@cache
def known_radio(driver: str | None, kind: str | None = None) -> Profile | None:
    """The built-in profile for `driver`: of this `type` if there is one, and best with two RX."""
    profiles = [p for p in map(_read, builtin_names() if driver else ()) if p.driver == driver]
    return min(profiles, key=lambda p: (p.device.get("type") != kind, p.n_rx != 2), default=None)


def _with_driver_habits(profile: Profile) -> Profile:
    known = known_radio(profile.driver)
    if known is None:
        return profile
    habits = known.habits.model_copy(update=profile.habits.model_dump(exclude_unset=True))
    return profile.model_copy(update={"habits": habits})


def _for_device(arguments: dict[str, str]) -> Profile:
    """A profile that assumes nothing of the model but a rate and a band that its driver has."""
    bare = validate({"name": "radio", "device": arguments}, "`device`")
    table = {
        "name": bare.driver or "remote",
        "description": bare.device_string,
        "device": arguments,
    }
    if known := known_radio(bare.driver):
        table |= known.model_dump(include={"sample_rate_hz", "frequency_hz"}, exclude_defaults=True)
        if known.n_rx == 1:
            table |= known.model_dump(include={"n_rx"})
    return validate(table, "`device`")


def _parse_device(text: str) -> dict[str, str]:
    arguments = {}
    for item in filter(str.strip, text.split(",")):
        key, equals, value = (part.strip() for part in item.partition("="))
        if not key or not equals:
            raise InputError(
                f"`device` takes key=value pairs separated by commas, such as "
                f"driver=uhd,serial=31A2B3C, and {item.strip()!r} is not one."
            )
        arguments[key] = value
    return arguments


def _merge_device(profile: Profile, given: dict[str, str]) -> dict[str, str]:
    own = dict(profile.device)
    if not profile.is_remote and given.get("driver", "remote" in given and "remote") == "remote":
        own |= {f"remote:{key}": own.pop(key) for key in _KEPT_BY_REMOTE_CLIENT if key in own}
        own["driver"] = "remote"
    return own | given
