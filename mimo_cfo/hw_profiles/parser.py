"""Turn a profile's bytes into a checked `Profile`, naming what is wrong in the user's terms."""

import codecs
import sys
from collections.abc import Iterable, Mapping
from difflib import get_close_matches
from typing import Any, get_args

from pydantic import BaseModel, ValidationError

from mimo_cfo.common.errors import InputError
from mimo_cfo.hw_profiles.link import LinkSettings
from mimo_cfo.hw_profiles.profile import FORMAT_VERSION, Direction, Habits, Profile

if sys.version_info >= (3, 11):
    import tomllib
else:
    import tomli as tomllib

_TABLES: dict[str, type[BaseModel]] = {
    "": Profile,
    "rx": Direction,
    "tx": Direction,
    "habits": Habits,
    "link": LinkSettings,
}
# UTF-32 comes first: its little-endian mark begins with UTF-16's.
_MARKS = (
    ((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE), "utf-32"),
    ((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE), "utf-16"),
)
_PLAIN_WORDS = {
    "tuple_type": "write a list, such as [0, 1]",
    "too_short": "the list is empty",
    "dict_type": "this must be a table",
    "model_type": "this must be a table",
    "string_type": "write text in quotes",
    "float_type": "write a number, without quotes",
    "int_type": "write a whole number, without quotes",
}
_MAX_SHOWN = 60


def suggestion(word: str, choices: Iterable[str]) -> str:
    """A sentence that offers the choice nearest to `word`, or lists them all."""
    by_lower_case = {choice.lower(): choice for choice in choices}
    near = get_close_matches(word.lower(), by_lower_case, n=1) or [
        choice for choice in by_lower_case if word and choice.startswith(word.lower())
    ]
    if near:
        return f"Did you mean {by_lower_case[near[0]]!r}?"
    return f"Choose from {', '.join(by_lower_case.values())}."


def decode(data: bytes, origin: str) -> str:
    """Text in UTF-8, UTF-16 or UTF-32 with any line ending."""
    encoding = next((name for marks, name in _MARKS if data.startswith(marks)), "utf-8")
    if encoding == "utf-8" and data[:2].count(0) == 1:
        encoding = "utf-16-be" if data[0] == 0 else "utf-16-le"
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        raise InputError(
            f"{origin}, line {line}: this is not {encoding.upper()} text. Save the file as UTF-8."
        ) from None
    return text.lstrip("\ufeff").replace("\r\n", "\n").replace("\r", "\n")


def parse_table(text: str, origin: str) -> dict[str, Any]:
    """The TOML table in `text`, if it is of a format version that this release reads."""
    try:
        table = tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        hint = ""
        if any(mark in text for mark in "\u201c\u201d\u2018\u2019\u00a0\u2212"):
            hint = " Replace any curly quotes, no-break spaces and typographic minus signs."
        raise InputError(f"{origin} is not valid TOML: {error}.{hint}") from None
    version = table.get("version")
    if isinstance(version, int) and version > FORMAT_VERSION:
        raise InputError(
            f"{origin} has format version {version}, and this release reads up to "
            f"{FORMAT_VERSION}. Upgrade mimo-cfo."
        )
    return table


def validate(table: Mapping[str, Any], origin: str) -> Profile:
    """Check every key and value, and report all faults at once."""
    try:
        return Profile.model_validate(table)
    except ValidationError as error:
        faults = [_explain(fault) for fault in error.errors()]
        raise InputError(f"{origin}: " + "\n".join(faults)) from None


def _explain(fault: Mapping[str, Any]) -> str:
    location = [part for part in fault["loc"] if isinstance(part, str)]
    reason = _PLAIN_WORDS.get(fault["type"], fault["msg"].removeprefix("Value error, "))
    reason = reason.replace("Input should", "it should").rstrip(".")
    if not location:
        return f"{reason}."
    table, key = ".".join(location[:-1]), location[-1]
    name = repr(".".join(location))[1:-1]
    if fault["type"] == "extra_forbidden":
        homes = [other for other, model in _TABLES.items() if key in model.model_fields]
        if homes:
            places = (f"under [{home}]" if home else "above the first table" for home in homes)
            return f"the key '{name}' belongs {' or '.join(places)}."
        return f"unknown key '{name}'. {suggestion(key, _TABLES[table].model_fields)}"
    shown = repr(fault["input"])
    if len(shown) > _MAX_SHOWN:
        shown = shown[:_MAX_SHOWN] + "..."
    if fault["type"] == "literal_error":
        choices = map(str, get_args(_TABLES[table].model_fields[key].annotation))
        return f"{name} cannot be {shown}. {suggestion(str(fault['input']), choices)}"
    return f"{name} cannot be {shown}: {reason}."
