"""Reading a log back, as it was written or as pandas, an editor or a spreadsheet saved it."""

import csv
import math
import re
from collections.abc import Callable, Iterator
from contextlib import closing
from dataclasses import MISSING, Field, fields
from pathlib import Path
from types import NoneType, UnionType
from typing import Any, get_args, get_origin

import orjson

from mimo_cfo.results.log_lines import (
    FileLines,
    IncompleteLineError,
    Waiting,
    json_records,
    parse_file,
)
from mimo_cfo.results.record import LOG_VERSION, THINNED_LOG_VERSION, FrameResult, LogInterval
from mimo_cfo.results.run_info import RUN_FIELD, RunInfo

_MAX_LINES_ABOVE_HEADER = 20
_VERSION = re.compile(r"(\d{1,9})([.,]0*)?")  # A spreadsheet may add decimals.
_BLANKS = ("", "null", "none", "nan", "na", "n/a", "#n/a")
# Spreadsheets write truth values in the user's language.
_TRUTHS = {
    **dict.fromkeys(("true", "1", "yes", "wahr", "vrai", "verdadero", "vero", "waar"), True),
    **dict.fromkeys(("false", "0", "no", "falsch", "faux", "falso", "onwaar"), False),
}


def parse_log(path: Path, wait: Waiting | None, *, is_csv: bool) -> Iterator[FrameResult]:
    return parse_file(path, _csv_records if is_csv else json_records, _frame_result, wait)


def parse_run_info(path: Path, *, is_csv: bool) -> RunInfo | None:
    with closing(parse_file(path, _csv_records if is_csv else json_records, _run_info)) as lines:
        return next(lines, None)


def _csv_records(lines: FileLines) -> Iterator[dict[str, Any]]:
    names, delimiter = _csv_header(lines)
    n_needed = max(index for index, name in enumerate(names) if name in _FIELDS) + 1
    for row in csv.reader(lines, delimiter=delimiter, skipinitialspace=delimiter != "\t"):
        if not any(map(str.strip, row)) or "start_sample" in row:  # Joined logs repeat the header.
            continue
        if len(row) < n_needed:
            raise IncompleteLineError(f"{len(row)} cells where the header has {len(names)}")
        if any(map(str.strip, row[len(names) :])):
            raise ValueError(f"{len(row)} cells where the header has {len(names)}")
        yield dict(zip(names, row, strict=False))


def _csv_header(lines: FileLines) -> tuple[list[str], str]:
    """The column names and the delimiter, from below any title."""
    for line in lines:
        for delimiter in ",;\t|":
            cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
            names = [re.sub(r"[\s-]+", "_", cell.strip().lower()) for cell in cells]
            if "start_sample" in names and len(names) > 1:
                if twice := [name for name in _FIELDS if names.count(name) > 1]:
                    raise ValueError(f"the header names {twice[0]} twice")
                return names, delimiter
        if lines.number > _MAX_LINES_ABOVE_HEADER:
            break
    raise ValueError("this is not a mimo-cfo log: no header with start_sample")


def _run_info(record: dict[str, Any]) -> RunInfo | None:
    stored = record.get(RUN_FIELD)
    try:
        return RunInfo.from_dict(orjson.loads(stored) if isinstance(stored, str) else stored)
    except ValueError:  # Absent, or a user's own column of that name. The frames stand without it.
        return None


def _frame_result(record: dict[str, Any]) -> FrameResult:
    version = record.get("log_version", LOG_VERSION)
    version = int(whole[1]) if (whole := _VERSION.fullmatch(str(version))) else LOG_VERSION
    if version > THINNED_LOG_VERSION:
        raise ValueError(
            f"the log has version {version}; this release knows up to {THINNED_LOG_VERSION}. "
            "Upgrade mimo-cfo"
        )
    is_thinned = version == THINNED_LOG_VERSION
    values: dict[str, Any] = {}
    for name, (convert, blank) in (_THINNED_FIELDS if is_thinned else _FIELDS).items():
        given = record.get(name)
        if _is_blank(given):
            if blank is MISSING or (name not in record and name in ("time_s", "cfo_hz")):
                raise ValueError(f"{name} is missing, which every frame of a mimo-cfo log has")
            values[name] = blank
            continue
        try:
            values[name] = convert(given)
        except (ValueError, TypeError, KeyError, OverflowError) as error:
            reason = f": {error}" if isinstance(error, _AmbiguousNumberError) else ""
            raise ValueError(f"{name} cannot be {given!r:.40}{reason}") from None
    return _checked(LogInterval(**values)) if is_thinned else FrameResult(**values)


def _checked(line: LogInterval) -> LogInterval:
    counts = line.frames, line.typical, line.without_payload, *(line.flawed or ())
    if min(counts) < 0 or (line.frames and not (line.typical and len(line.flawed or ()) == 3)):
        raise ValueError("frames, typical and flawed do not hold the counts of a thinned log")
    if len(line.outages_s or ()) % 2:
        raise ValueError("outages_s needs an end for each start")
    return line


class _AmbiguousNumberError(ValueError):
    """A spreadsheet's formatting has left a number's value in doubt."""


def _is_blank(value: Any) -> bool:
    return value is None or (isinstance(value, str) and value.strip().lower() in _BLANKS)


def _number(value: Any) -> float:
    try:
        return float(value)
    except ValueError:
        text = re.sub(r"[\s']", "", value).replace("\N{MINUS SIGN}", "-")
    if re.fullmatch(r"[+-]?[1-9]\d{0,2},\d{3}", text):
        raise _AmbiguousNumberError(
            "its comma may mark decimals or thousands; save numbers with a decimal point"
        )
    if "," in text and "." in text:  # The earlier mark separates thousands.
        text = text.replace(min(",.", key=text.index), "")
    return float(text.replace(",", "."))


def _integer(value: Any) -> int:
    if isinstance(value, str) and value.isdecimal():
        value = int(value)
    if not isinstance(value, int):
        number = _number(value)
        written = re.fullmatch(r"\d[.,](\d{4,})e\+?(\d\d)", str(value).strip().lower())
        if written and int(written[2]) > len(written[1]):
            raise _AmbiguousNumberError("a spreadsheet has rounded it; use the original log")
        if not number.is_integer() or re.fullmatch(r"[1-9]\d{0,2}\.\d{3}", str(value)):
            raise ValueError(value)
        value = int(number)
    if abs(value) >= 1 << 62:
        raise OverflowError(value)
    return value


def _truth(value: Any) -> bool:
    return _TRUTHS[str(value).strip().lower()]


def _converter(annotation: Any) -> Callable[[Any], Any]:
    """A function that turns a JSON value or a cell's text into the annotated type."""
    if isinstance(annotation, UnionType):
        convert = _converter(get_args(annotation)[0])

        def optional(value: Any) -> Any:
            if _is_blank(value):
                return None
            value = convert(value)
            return None if value != value else value

        return optional
    if get_origin(annotation) is list:
        convert = _converter(get_args(annotation)[0])
        return lambda value: [convert(item) for item in _items(value)]
    return {float: _number, int: _integer, bool: _truth}[annotation]


def _items(value: Any) -> list[Any]:
    if isinstance(value, list):
        return value
    brackets = re.fullmatch(r"\s*\[\s*(.*)\]\s*", value)
    if not brackets:
        raise ValueError(value)
    return brackets[1].split(",") if brackets[1] else []


def _when_blank(field: Field) -> Any:
    """What stands for a blank or missing value; MISSING where a record needs one."""
    if field.default is not MISSING:
        return field.default
    if NoneType in get_args(field.type):
        return None
    return math.nan if field.type is float else MISSING


_FIELDS, _THINNED_FIELDS = (
    {field.name: (_converter(field.type), _when_blank(field)) for field in fields(kind)}
    for kind in (FrameResult, LogInterval)
)
