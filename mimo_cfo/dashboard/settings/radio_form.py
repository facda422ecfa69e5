"""A radio's settings, held against what the radio offers once that is known."""

from functools import partial
from typing import Any

from mimo_cfo.common.errors import InputError
from mimo_cfo.common.settings import RADIO, SETTINGS, read_counts
from mimo_cfo.dashboard.widgets.fields import Form
from mimo_cfo.hw_profiles.loader import load_profile, resolve_profile
from mimo_cfo.hw_profiles.parser import validate
from mimo_cfo.hw_profiles.profile import Profile
from mimo_cfo.radio.soapy.offers import Offers, Ranges

_DECLARED = {setting.name: setting for setting in RADIO if setting.key}
_SIMULATED = ("sample_rate_hz", "frequency_hz", "correction_ppm", "n_rx")
_AS_IT_IS = "as the driver has it"
_HINTS = {
    "device": "like driver=uhd,serial=31A2B3C",
    "correction_ppm": "0 ppm",
    "n_rx": "2, or 1 if it has no more",
    "clock_source": _AS_IT_IS,
    "rx.channels": "0, 1 and so on",
    "rx.antenna": _AS_IT_IS,
    "rx_gain_db": "the middle",
    "tx.channels": "0, 1 and so on",
    "tx.antenna": _AS_IT_IS,
    "tx_gain_db": "the lowest",
}


class RadioForm(Form):
    """A field is named after its setting, or else its key in a profile.

    What has no field stays as in `base`.
    """

    def __init__(self) -> None:
        super().__init__()
        self.base = load_profile("sim-air")
        self._offers: Offers | None = None
        self.box("device", SETTINGS["device"].label, _parse_device)
        for setting in _DECLARED.values():
            self.setting(setting.name, options=() if setting.metavar == "N" else None)
        self.fields["tx_gain_db"].setToolTip("For `mimo-cfo tx`. This window asks each time.")
        self.choice("clock_source", "Clock source", parse=str)
        for side in ("rx", "tx"):
            self.box(f"{side}.channels", f"{side.upper()} channel order", read_counts)
            self.choice(f"{side}.antenna", f"{side.upper()} antenna", parse=str)
        for name, field in self.fields.items():
            field.check = partial(self._check, name)

    def put(self, profile: Profile) -> None:
        self.base = profile
        self.show_only(self.fields if profile.link is None else _SIMULATED)
        for name in self.fields:
            side, key = _place(name)
            self.put_value(name, getattr(getattr(profile, side) if side else profile, key))
        self.fields["device"].put(profile.device_string)
        if "n_rx" not in profile.model_fields_set:
            self.fields["n_rx"].put(None)

    def put_value(self, name: str, value: Any) -> None:
        self.fields[name].put(None if value is None else _write(name, value))

    def set_offers(self, offers: Offers | None) -> None:
        self._offers = offers
        for name, field in self.fields.items():
            offered = self._offered(name)
            ranges = _describe(name, offered) if _are_ranges(offered) else ""
            names = () if ranges else map(str, offered or ())
            field.offer(names, ", of ".join(filter(None, [_HINTS.get(name), ranges])))
            field.editor.setToolTip(ranges)

    def radio(self) -> Profile:
        """The radio that the device arguments name, whatever the other fields hold."""
        if self.base.link is not None:
            return self.base
        named: Profile = self.fields["device"].value()
        if named.driver != self.base.driver:  # Another model has other habits and buffers.
            return named
        return self.base.model_copy(update={"device": named.device})

    def profile(self) -> Profile:
        """Raises `InputError`."""
        values = self.values()
        values.pop("device", None)
        table = self.radio().model_dump(exclude_unset=True)
        for name, value in values.items():
            _set(table, name, value)
        return validate(table, "Settings")

    def _offered(self, name: str) -> Any:
        """The names or ranges that the radio allows in a field; None where that is unknown."""
        if (offers := self._offers) is None:
            return None
        side_name, key = _place(name)
        side = offers.tx if side_name == "tx" else offers.rx
        # Drivers list usual rates and round to them, so only the ends are limits.
        rates_hz = [rate_hz for pair in side.rates_hz for rate_hz in pair]
        return {
            "sample_rate_hz": ((min(rates_hz), max(rates_hz)),) if rates_hz else None,
            "frequency_hz": side.bands_hz or None,
            "clock_source": offers.clock_sources,
            "n_rx": range(1, side.n_channels + 1),
            "channels": range(side.n_channels),
            "antenna": side.antennas,
            "gain_db": side.gains_db or None,
        }.get(key)

    def _check(self, name: str, value: Any) -> None:
        if value is None:
            if name in ("device", "sample_rate_hz", "frequency_hz"):
                raise InputError("This is needed.")
            return
        if name == "device":
            return
        table: dict[str, Any] = {"name": "radio", "device": {"driver": "any"}}
        _set(table, name, value)
        try:
            validate(table, "")
        except InputError as error:
            raise InputError(
                str(error).replace(f": {'.'.join(filter(None, _place(name)))}", "This", 1)
            ) from None
        if (offered := self._offered(name)) is None:
            return
        if _are_ranges(offered):
            if not any(low <= value <= high for low, high in offered):
                raise InputError(f"This radio offers {_describe(name, offered)}.")
        elif not set(value if isinstance(value, tuple) else [value]) <= set(offered):
            raise InputError(f"This radio offers {', '.join(map(str, offered)) or 'none'}.")


def _parse_device(text: str) -> Profile:
    return resolve_profile(None, text)


def _place(name: str) -> tuple[str, str]:
    """The table of a profile that holds a field's value, and its key there."""
    side, _, key = (_DECLARED[name].key or "" if name in _DECLARED else name).rpartition(".")
    return side, key


def _write(name: str, value: Any) -> str:
    if name in _DECLARED:
        return _DECLARED[name].text(value)
    return ", ".join(map(str, value)) if isinstance(value, tuple) else str(value)


def _are_ranges(offered: Any) -> bool:
    return bool(offered) and isinstance(offered[0], tuple)


def _describe(name: str, ranges: Ranges) -> str:
    return " and ".join(f"{_write(name, low)} to {_write(name, high)}" for low, high in ranges)


def _set(table: dict[str, Any], name: str, value: Any) -> None:
    """Put a value under a dotted key, or take the key out for None."""
    side, key = _place(name)
    if value is None:
        (table.get(side, {}) if side else table).pop(key, None)
    else:
        (table.setdefault(side, {}) if side else table)[key] = value
