"""Numbers as RF engineers type and read them. Flags, profiles, the window and the API parse here.

Every parser takes text or a real number, and returns a finite value or raises `InputError`.
"""

import math
import re
from collections.abc import Callable, Mapping
from decimal import Decimal
from numbers import Real
from typing import Any

from mimo_cfo.common.errors import InputError

_NUMBER_AND_UNIT = re.compile(
    r"([+-]?(?:\d+\.?\d*|\.\d+)(?:e[+-]?\d{1,3})?)\s*(\D*)", re.IGNORECASE | re.ASCII
)
_DIGIT_SEPARATOR = re.compile(r"(?<=\d)_(?=\d)")  # as Python allows: 1_000
_LONGEST_TEXT = 120
# Case is ignored, so `m` is mega: no radio setting is in millihertz.
_PREFIXES = {"": "1", "k": "1e3", "m": "1e6", "g": "1e9"}


def _prefixed(*units: str) -> dict[str, str]:
    return {prefix + unit: scale for prefix, scale in _PREFIXES.items() for unit in ("", *units)}


def _unscaled(*units: str) -> dict[str, str]:
    return dict.fromkeys(("", *units), "1")


_HERTZ = _prefixed("hz", "s/s", "sa/s", "sps")
_BYTES = _prefixed("b") | {"t": "1e12", "tb": "1e12", "mib": str(2**20), "gib": str(2**30)}
_SECONDS = {
    **_unscaled("s", "sec"),
    **dict.fromkeys(("us", "\N{MICRO SIGN}s", "\N{GREEK SMALL LETTER MU}s"), "1e-6"),
    **{"ns": "1e-9", "ms": "1e-3", "min": "60", "h": "3600"},
}


def _parse(value: Any, scales: Mapping[str, str], kind: str, examples: str) -> Decimal:
    """The value in the base unit, exactly. `scales` holds each unit's size, by lower-case name."""
    number = None
    if isinstance(value, str):
        text = " ".join(value.split()).replace("\N{MINUS SIGN}", "-")
        match = _NUMBER_AND_UNIT.fullmatch(_DIGIT_SEPARATOR.sub("", text[:_LONGEST_TEXT]))
        if match and len(text) < _LONGEST_TEXT and match[2].lower() in scales:
            number = Decimal(match[1]) * Decimal(scales[match[2].lower()])
    elif not isinstance(value, bool):
        scalar = value.item() if getattr(value, "shape", None) == () else value  # from NumPy
        if isinstance(scalar, Real | Decimal):
            number = Decimal(scalar if isinstance(scalar, int) else float(scalar))
    if number is None or not math.isfinite(number):
        comma = isinstance(value, str) and "," in value
        hint = " Use a point for decimals and no thousands separator." if comma else ""
        raise InputError(f"{value!r:.60} is not {kind}; write it like {examples}.{hint}")
    return number


def parse_hz(value: Any) -> float:
    """A frequency or rate such as `20e6`, `20M`, `20 MS/s` or `2.45GHz`."""
    return float(_parse(value, _HERTZ, "a frequency or rate", "20e6, 20M or 2.45GHz"))


def parse_db(value: Any) -> float:
    """A gain or a relative level. `dBm` is refused, since nothing here is calibrated in power."""
    return float(_parse(value, _unscaled("db", "dbc", "dbfs"), "a number of dB", "30 or -20dB"))


def parse_seconds(value: Any) -> float:
    return float(_parse(value, _SECONDS, "a time", "10, 10s, 100ms or 5min"))


def parse_ppm(value: Any) -> float:
    return float(_parse(value, _unscaled("ppm") | {"ppb": "1e-3"}, "in ppm", "20 or -1.5ppm"))


def parse_number(value: Any) -> float:
    return float(_parse(value, _prefixed(), "a number", "0.5, 1e-4 or 2k"))


def parse_bytes(value: Any) -> float:
    return float(_parse(value, _BYTES, "a size", "500M or 2GB"))


def parse_count(value: Any) -> int:
    """A whole number such as `1000`, `1e3` or `1k`."""
    kind, examples = "a whole number", "100, 1e3 or 1k"
    number = _parse(value, _prefixed(), kind, examples)
    if number != number.to_integral_value():
        raise InputError(f"{value!r} is not {kind}; write it like {examples}.")
    return int(number)


def _parser(scales: Mapping[str, str], kind: str, examples: str) -> Callable[[Any], float]:
    return lambda value: float(_parse(value, scales, kind, examples))


_BY_ENDING: dict[tuple[str, ...], Callable[[Any], float]] = {
    ("_hz_per_s",): _parser(_prefixed("hz/s"), "a drift", "5 or 2kHz/s"),
    ("_hz",): parse_hz,
    ("_db", "_dbc", "_dbfs"): parse_db,
    ("_s",): parse_seconds,
    ("_ppm",): parse_ppm,
    ("_deg",): _parser(_unscaled("deg", "\N{DEGREE SIGN}"), "an angle", "2 or 2deg"),
    ("_samples",): _parser(_prefixed("samples", " samples"), "in samples", "100 or 0.5"),
    ("_m",): _parser(_unscaled("m") | {"cm": "1e-2", "mm": "1e-3"}, "a length", "2 or 6cm"),
}


def parser_for(name: str) -> Callable[[Any], float] | None:
    """The parser for the unit that a setting's name ends in, such as `snr_db`; None without one."""
    return next((parse for endings, parse in _BY_ENDING.items() if name.endswith(endings)), None)


def parse_setting(name: str, value: Any) -> float:
    """A number in the unit that `name` ends in. The error begins with that name."""
    try:
        return (parser_for(name) or parse_number)(value)
    except InputError as error:
        raise InputError(f"{name}: {error}") from None


def split_list(text: str) -> list[str]:
    """The items of `2,6,11`, `2 6 11` or `[2, 6, 11]`."""
    return re.split(r"\s*[,;]\s*|\s+", text.strip().strip("[]()").strip())


def format_si(value: float, unit: str, digits: int = 6) -> str:
    """Write `value` with an SI prefix, such as `2.45 GHz`."""
    for prefix, scale in (("G", 1e9), ("M", 1e6), ("k", 1e3)):
        if abs(value) >= scale:
            return f"{value / scale:.{digits}g} {prefix}{unit}"
    return f"{value:.{digits}g} {unit}"
