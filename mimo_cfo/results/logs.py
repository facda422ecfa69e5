"""The frame log, as JSON Lines or CSV: one line per frame, with the fields of `FrameResult`."""

from collections.abc import Iterator, Sequence
from dataclasses import fields
from operator import attrgetter
from pathlib import Path
from typing import Literal

import orjson

from mimo_cfo.errors import InputError
from mimo_cfo.outputs import OutputFile
from mimo_cfo.results.record import FrameResult

LOG_SUFFIXES = (".jsonl", ".csv")

_COLUMNS = tuple(field.name for field in fields(FrameResult))
_values = attrgetter(*_COLUMNS)
_LINE = orjson.OPT_SERIALIZE_NUMPY | orjson.OPT_APPEND_NEWLINE


def log_format(path: Path) -> Literal["jsonl", "csv"]:
    """The format that a log's name asks for."""
    suffix = Path(path).suffix.lower()
    if suffix not in LOG_SUFFIXES:
        raise InputError(f"A log's name must end in .jsonl or .csv, unlike {path}.")
    return "csv" if suffix == ".csv" else "jsonl"


class LogWriter:
    """Writes whole lines straight to the file, so a killed run leaves a log that opens."""

    def __init__(self, path: Path) -> None:
        is_csv = log_format(path) == "csv"
        self._line = _csv_line if is_csv else _json_line
        self._file = OutputFile(path)
        if is_csv:
            self._file.append(",".join(_COLUMNS).encode() + b"\n")

    def write(self, results: Sequence[FrameResult]) -> None:
        if results:
            self._file.append(b"".join(map(self._line, results)))

    def close(self) -> None:
        self._file.close()


def read_log(path: Path) -> Iterator[FrameResult]:
    """Yield a log's frames, also after pandas or a spreadsheet has saved it again.

    Unknown fields and a last line cut short are passed over. Other damage raises `InputError`.
    """
    from mimo_cfo.results.log_parsing import parse_log

    return parse_log(Path(path), is_csv=log_format(path) == "csv")


def _json_line(result: FrameResult) -> bytes:
    return orjson.dumps(result, option=_LINE)


def _csv_line(result: FrameResult) -> bytes:
    """The values as a JSON array are nearly a CSV row, since no field holds text.

    Lists go in quotes, and outside them a null becomes an empty cell.
    """
    row = orjson.dumps(_values(result), option=orjson.OPT_SERIALIZE_NUMPY)[1:-1]
    parts = row.replace(b"[", b'"[').replace(b"]", b']"').split(b'"')
    parts[::2] = [part.replace(b"null", b"") for part in parts[::2]]
    return b'"'.join(parts) + b"\n"
