"""Read the SNRs and settings that a user gives for a sweep."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from itertools import islice
from typing import Any

from mimo_cfo.common.errors import InputError
from mimo_cfo.common.series import parse_series
from mimo_cfo.common.settings import SETTINGS, Setting, named, parse_given, read_counts
from mimo_cfo.common.units import parse_db, parse_number

MAX_GROUPS = 8
_MAX_SNRS = 200
_SNR_LIMITS_DB = -40, 80


def parse_snrs(text: str) -> list[float]:
    """Read `FIRST:LAST:STEP` or a list, in dB. The result ascends."""
    try:
        return check_snrs(parse_series(text, parse_db), "--snr")
    except InputError:
        low, high = _SNR_LIMITS_DB
        raise InputError(
            f"--snr takes up to {_MAX_SNRS} values from {low} to {high} dB, as a list (0,10,20) "
            f"or FIRST:LAST:STEP (-5:30:5), not {text!r}."
        ) from None


def check_snrs(values: Iterable[Any], name: str) -> list[float]:
    snrs_db = [parse_db(value) for value in islice(values, _MAX_SNRS + 1)]
    low, high = _SNR_LIMITS_DB
    if not 0 < len(snrs_db) <= _MAX_SNRS or not all(low <= snr <= high for snr in snrs_db):
        raise InputError(f"{name} takes 1 to {_MAX_SNRS} values from {low} to {high} dB.")
    return sorted(set(snrs_db))


def _read_combs(value: Any) -> tuple[int, ...]:
    try:
        return read_counts(value.replace("/", " ") if isinstance(value, str) else value)
    except InputError as error:
        raise InputError(f"{error} To vary them, write sets like 2/6/11,0/4/9.") from None


SYSTEM = (
    *named("n_tx", "n_rx"),
    replace(SETTINGS["combs"], read=_read_combs),
    *named("training", "fft_size", "prefix", "comb_spacing", "chu_root", "sample_rate_hz"),
    Setting(
        "max_cfo",
        "Largest CFO",
        "SPACINGS",
        "Draw CFOs up to this. Default Q/2 - 0.6.",
        read=parse_number,
    ),
)
"""The settings of `make_system`, which a sweep can fix or vary."""


def varied_groups(name: str, values: Any, fixed: Mapping[str, Any]) -> dict[str, dict[str, Any]]:
    """Each value's label and settings, the `fixed` ones included."""
    if name in fixed:
        raise InputError(f"{_flag(name)} is both fixed and varied; give only one of the two.")
    several = isinstance(values, Iterable) and not isinstance(values, str)
    listed = list(islice(values, MAX_GROUPS + 1)) if several else []
    if not 0 < len(listed) <= MAX_GROUPS:
        raise InputError(f"A sweep varies a setting over a list of up to {MAX_GROUPS} values.")
    return {
        f"{_flag(name)} {value}": {**fixed, **parse_given({name: value}, SYSTEM)}
        for value in listed
    }


def parse_vary(text: str, fixed: Mapping[str, Any]) -> dict[str, dict[str, Any]]:
    """Read `NAME=A,B,...`, as `--vary` takes it, into `varied_groups`."""
    flag, _, listed = (part.strip() for part in text.partition("="))
    names = {_flag(setting.name): setting.name for setting in SYSTEM}
    if _flag(flag) not in names or not listed:
        raise InputError(
            f"--vary takes a setting and its values, such as n-rx=1,2,4, not {text!r}. "
            f"The settings are {', '.join(names)}."
        )
    return varied_groups(names[_flag(flag)], [value.strip() for value in listed.split(",")], fixed)


def _flag(name: str) -> str:
    return str(name).removesuffix("_hz").replace("_", "-")
