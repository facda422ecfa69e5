"""The command that makes the other end of a link match these settings."""

import shlex
from dataclasses import fields

from mimo_cfo.common.errors import InputError
from mimo_cfo.common.settings import SETTINGS
from mimo_cfo.common.units import format_si
from mimo_cfo.hw_profiles.loader import builtin_names
from mimo_cfo.hw_profiles.profile import Profile
from mimo_cfo.transmitter.waveform import Waveform

ANY_RADIO = "YOUR_RADIO"
_CHOSEN_WHEN_LEFT_OUT = ("combs", "frame_period")


def other_end(
    command: str,
    profile: Profile | None,
    sample_rate_hz: float,
    frequency_hz: float | None,
    waveform: Waveform,
) -> str:
    """`command` is `tx` or `rx`. It supposes a radio of the same model, where this end has one.

    The serial number, gains and correction belong to this end's radio, so they are left out.
    """
    words = ["mimo-cfo", command]
    if profile is None or profile.link is not None:
        words += ["--profile", ANY_RADIO]
    elif profile.name in builtin_names():
        words += ["--profile", profile.name]
    else:
        words += ["--device", f"driver={profile.driver}"]
    words += ["--sample-rate", _short(sample_rate_hz)]
    if frequency_hz:
        words += ["--frequency", _short(frequency_hz)]
    for name, value in needed_settings(waveform).items():
        words.append(SETTINGS[name].flag)
        if value is not True:
            words.append(",".join(map(str, value)) if isinstance(value, tuple) else str(value))
    if command == "tx" and waveform.own_samples:
        words += [SETTINGS["payload_file"].flag, "YOUR_PAYLOAD.npy"]
    return shlex.join(words)


def needed_settings(waveform: Waveform) -> dict[str, object]:
    """The settings that must be given to get `waveform`: those that no default supplies."""
    usual = Waveform()
    needed = {
        field.name: getattr(waveform, field.name)
        for field in fields(waveform)
        if field.name in _CHOSEN_WHEN_LEFT_OUT
        or getattr(waveform, field.name) != getattr(usual, field.name)
    }
    for name in _CHOSEN_WHEN_LEFT_OUT:
        fewer = {other: value for other, value in needed.items() if other != name}
        try:
            needed = fewer if Waveform(**fewer) == waveform else needed
        except InputError:
            continue
    return needed


def _short(hertz: float) -> str:
    return format_si(hertz, "", 15).replace(" ", "")
