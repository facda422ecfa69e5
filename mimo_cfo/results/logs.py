"""The log, as JSON Lines or CSV: a line for each `FrameResult`, or thinned, each `LogInterval`."""

import sys
from collections.abc import Callable, Iterator, Sequence
from dataclasses import fields
from operator import attrgetter
from pathlib import Path
from typing import Literal

import orjson

from mimo_cfo.common.errors import InputError, MimoCfoError
from mimo_cfo.common.outputs import OutputFile
from mimo_cfo.results.log_lines import Waiting
from mimo_cfo.results.record import FrameResult, LogInterval
from mimo_cfo.results.run_info import RUN_FIELD, RunInfo

LOG_SUFFIXES = (".jsonl", ".csv")
STANDARD_OUTPUT = Path("-")
"""As a log's name: JSON Lines for the next program."""

_LINE = orjson.OPT_SERIALIZE_NUMPY | orjson.OPT_APPEND_NEWLINE


def log_format(path: Path) -> Literal["jsonl", "csv"]:
    """The format that a log's name asks for."""
    suffix = Path(path).suffix.lower()
    if suffix not in LOG_SUFFIXES and path != STANDARD_OUTPUT:
        raise InputError(f"A log's name must end in .jsonl or .csv, unlike {path}.")
    return "csv" if suffix == ".csv" else "jsonl"


class LogWriter:
    """Writes whole lines straight to the file, so a killed run leaves a log that opens.

    The first line also carries what `describe_run` returns when that line is written.
    """

    def __init__(
        self,
        path: Path,
        describe_run: Callable[[], RunInfo] | None = None,
        *,
        thinned: bool = False,
    ) -> None:
        columns = [field.name for field in fields(LogInterval if thinned else FrameResult)]
        self._values = attrgetter(*columns)
        self._is_csv = log_format(path) == "csv"
        self._describe_run = describe_run
        self._file = _StandardOutput() if path == STANDARD_OUTPUT else OutputFile(path)
        if self._is_csv:
            try:
                self._file.append(",".join([*columns, RUN_FIELD]).encode() + b"\n", publish=False)
            except MimoCfoError:
                self.abandon()
                raise

    def write(self, results: Sequence[FrameResult]) -> None:
        if not results:
            return
        if self._is_csv:
            lines = list(map(_csv_line, map(self._values, results)))
        else:
            lines = list(map(_json_line, results))
        if describe_run := self._describe_run:
            self._describe_run = None
            run = orjson.dumps(describe_run().to_dict())
            if self._is_csv:
                lines[0] = b'%s"%s"\n' % (lines[0].removesuffix(b"\n"), run.replace(b'"', b'""'))
            else:
                head = lines[0].removesuffix(b"}\n")
                lines[0] = b'%s,"%s":%s}\n' % (head, RUN_FIELD.encode(), run)
        self._file.append(b"".join(lines))

    def close(self) -> None:
        self._file.close()

    def abandon(self) -> None:
        """Close a log whose run never began, leaving any old file as it was."""
        self._file.abandon()


class _StandardOutput:
    """Takes an `OutputFile`'s place. The command deals with a reader that stalls or goes."""

    def append(self, data: bytes, *, publish: bool = True) -> None:
        sys.stdout.buffer.write(data)
        sys.stdout.buffer.flush()

    def close(self) -> None:
        """Standard output belongs to the process, and stays open."""

    abandon = close


def is_log(path: Path) -> bool:
    """Whether a file is a log, and not a recording. A CSV file may be either."""
    if path.suffix.lower() != ".csv":
        return path.suffix.lower() in LOG_SUFFIXES
    try:
        if is_file := path.is_file():
            read_run_info(path)  # which refuses a table that lacks the header of a log
    except InputError:
        return False
    return is_file


def read_log(path: Path, wait: Waiting | None = None) -> Iterator[FrameResult]:
    """Yield a log's frames, also after pandas or a spreadsheet has saved it again.

    Unknown fields and a last line cut short are passed over. Other damage raises `InputError`.
    The lines of a thinned log come as `LogInterval`, also those of intervals with no frame.
    """
    from mimo_cfo.results.log_parsing import parse_log

    return parse_log(Path(path), wait, is_csv=log_format(path) == "csv")


def read_run_info(path: Path) -> RunInfo | None:
    """What a log's first frame says about its run; None if it says nothing."""
    from mimo_cfo.results.log_parsing import parse_run_info

    return parse_run_info(Path(path), is_csv=log_format(path) == "csv")


def _json_line(result: FrameResult) -> bytes:
    return orjson.dumps(result, option=_LINE)


def _csv_line(values: tuple[object, ...]) -> bytes:
    """The values as a JSON array are nearly a CSV row, since no field holds text.

    Lists go in quotes, and outside them a null becomes an empty cell. The last cell is the run's.
    """
    row = orjson.dumps(values, option=orjson.OPT_SERIALIZE_NUMPY)[1:-1]
    parts = row.replace(b"[", b'"[').replace(b"]", b']"').split(b'"')
    parts[::2] = [part.replace(b"null", b"") for part in parts[::2]]
    return b'"'.join(parts) + b",\n"
