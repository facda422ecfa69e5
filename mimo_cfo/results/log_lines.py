"""Read a file of records line by line: one that was cut short, or one that is still growing."""

import csv
import json
from collections.abc import Callable, Generator, Iterator
from pathlib import Path
from typing import Any, TextIO, TypeVar

import orjson

from mimo_cfo.common.errors import InputError

Waiting = Callable[[], bool]
"""Called at a file's end. It may wait for the file to grow, and returns whether to read on."""
_Value = TypeVar("_Value")
_MAX_LINE = 100_000


def parse_file(
    path: Path,
    records: Callable[["FileLines"], Iterator[dict[str, Any]]],
    convert: Callable[[dict[str, Any]], _Value],
    wait: Waiting | None = None,
) -> Generator[_Value, None, None]:
    """Yield each record, converted. A `ValueError` becomes an `InputError` that names the line."""
    try:
        with path.open("rb") as raw:
            encoding = json.detect_encoding(raw.read(4))
        # Our fields are ASCII, so a legacy code page can only affect notes that a user added.
        with path.open(encoding=encoding, errors="replace") as file:
            lines = FileLines(file, wait)
            try:
                for record in records(lines):
                    yield convert(record)
            except (ValueError, csv.Error, RecursionError) as error:
                if not lines.cut_short(error):
                    place = f"{path}, line {lines.number}" if lines.number else f"{path} is empty"
                    raise InputError(f"{place}: {error}.") from None
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}.") from None


class IncompleteLineError(ValueError):
    """A line ends before its record does."""


class FileLines:
    """A file's lines, counted for messages."""

    def __init__(self, file: TextIO, wait: Waiting | None) -> None:
        self.number = 0
        self._file, self._wait = file, wait
        self._line = ""

    def __iter__(self) -> Iterator[str]:
        while line := self._next():
            self.number += 1
            self._line = line
            # A power cut can leave zeros after the last line.
            if line := line.strip("\0\x1a\ufeff"):
                if len(line) == _MAX_LINE:
                    raise ValueError("this is not a mimo-cfo log: the line is far too long")
                yield line

    def _next(self) -> str:
        line = self._file.readline(_MAX_LINE)
        while self._wait and not line.endswith("\n") and len(line) < _MAX_LINE and self._wait():
            line += self._file.readline(_MAX_LINE - len(line))
        return line

    def cut_short(self, error: Exception) -> bool:
        """Whether the error only says that the writer was stopped in the middle of a line."""
        return isinstance(error, IncompleteLineError) and not self._line.endswith("\n")


def json_records(lines: FileLines) -> Iterator[dict[str, Any]]:
    for line in lines:
        if not (line := line.strip()):
            continue
        if not line.startswith("{"):
            raise ValueError(f"a log has one JSON object on each line, not {line!r:.40}")
        try:
            yield orjson.loads(line)
        except orjson.JSONDecodeError:
            try:
                yield json.loads(line)  # Python's own writer allows NaN.
            except json.JSONDecodeError as error:
                raise IncompleteLineError(f"not one whole JSON object ({error.msg})") from None
