"""Read the lists that a user types for a sweep."""

from collections.abc import Callable, Mapping
from decimal import Decimal
from typing import Any

from mimo_cfo.errors import InputError
from mimo_cfo.units import parse_hz

MAX_GROUPS = 8
_MAX_SNRS = 200
_SNR_LIMITS_DB = -40, 80


def parse_snrs(text: str) -> list[float]:
    """Read `FIRST:LAST:STEP` or a list with commas, in dB. The result ascends."""
    try:
        numbers = [Decimal(part) for part in text.split(":" if ":" in text else ",")]
        if ":" in text:
            first, last, step = numbers
            count = int((last - first) // step) + 1 if step > 0 and last >= first else 0
            numbers = [first + step * index for index in range(min(count, _MAX_SNRS + 1))]
        snrs_db = sorted({float(number) for number in numbers})
    except (ArithmeticError, ValueError):
        snrs_db = []
    low, high = _SNR_LIMITS_DB
    if not 0 < len(snrs_db) <= _MAX_SNRS or not all(low <= snr <= high for snr in snrs_db):
        raise InputError(
            f"--snr takes up to {_MAX_SNRS} values from {low} to {high} dB, as a list (0,10,20) "
            f"or FIRST:LAST:STEP (-5:30:5), not {text!r}."
        )
    return snrs_db


_VARIABLES: dict[str, tuple[str, Callable[[str], Any]]] = {
    "n-tx": ("n_tx", int),
    "n-rx": ("n_rx", int),
    "combs": ("combs", lambda text: tuple(map(int, text.split("/")))),
    "training": ("training", str),
    "fft-size": ("fft_size", int),
    "prefix": ("prefix", int),
    "comb-spacing": ("comb_spacing", int),
    "chu-root": ("chu_root", int),
    "sample-rate": ("sample_rate_hz", parse_hz),
    "max-cfo": ("max_cfo", float),
}


def parse_vary(text: str, fixed: Mapping[str, Any]) -> dict[str, dict[str, Any]]:
    """Read `NAME=A,B,...` into each value's label and settings, the `fixed` ones included."""
    flag, _, listed = (part.strip() for part in text.replace("_", "-").partition("="))
    if flag not in _VARIABLES or not listed:
        raise InputError(
            f"--vary takes a setting and its values, such as n-rx=1,2,4, not {text!r}. "
            f"The settings are {', '.join(_VARIABLES)}."
        )
    field, parse = _VARIABLES[flag]
    if field in fixed:
        raise InputError(f"--{flag} is both fixed and varied; give only one of the two.")
    groups = {}
    for value in map(str.strip, listed.split(",")):
        try:
            groups[f"{flag} {value}"] = {**fixed, field: parse(value)}
        except ValueError:
            hint = " Write sets of combs like 2/6/11,0/4/9." if flag == "combs" else ""
            raise InputError(f"--vary: {value!r} is not a value for {flag}.{hint}") from None
    if len(groups) > MAX_GROUPS:
        raise InputError(f"--vary takes up to {MAX_GROUPS} values, not {len(groups)}.")
    return groups
