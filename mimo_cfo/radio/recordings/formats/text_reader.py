"""Samples as text: a row for each instant, with columns of I and Q or of complex numbers."""

import re
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

import numpy as np

from mimo_cfo.common.errors import InputError
from mimo_cfo.common.limits import MAX_CHANNELS
from mimo_cfo.common.units import format_si, parse_hz
from mimo_cfo.radio.recordings.formats.arrays import ArrayStore
from mimo_cfo.radio.recordings.formats.kinds import text_encoding
from mimo_cfo.radio.recordings.formats.variables import is_setting, take_settings
from mimo_cfo.radio.recordings.input_file import InputFile
from mimo_cfo.radio.recordings.recording import Contents
from mimo_cfo.radio.recordings.sample_formats import real_valued

MAX_TEXT_BYTES = 250_000_000
"""Text is loaded whole. This is 5 to 20 million samples."""
_MAX_HEADER_LINES = 1000
_ROWS_LOOKED_AT = 200
_LEAST_COUNTED_ROWS = 16  # Fewer could rise steadily by chance.

_NUMERIC_ROW = re.compile(r"(?=.*(\d|nan))(nan|inf|[-+\d.,;|()\sije])+", re.IGNORECASE)
_SETTING = re.compile(r"\W*([a-z][\w \[\]()]*?)\s*[,;:=\t ]\s*([-+.\d][^;\t]*?)[,;\s]*", re.I)
_I_COLUMN = re.compile(r"(?<![a-z])(i|re|real|in.?phase)(?![a-z])")
_Q_COLUMN = re.compile(r"(?<![a-z])(q|im|imag|imaginary|quadrature)(?![a-z])")
_POLAR_COLUMN = re.compile(r"(?<![a-z])(?<!in.)(mag|magnitude|abs|phase|angle|dbm?)(?![a-z])")
_SECONDS_COLUMN = re.compile(r"(t|time)[ _]?[\[(]?(s|sec|seconds)[\])]?")


def open_text(source: InputFile) -> Contents:
    path = source.path
    if re.search(r"\bcfo_hz\b", source.head.decode(text_encoding(source.head), "replace")):
        raise InputError(f"{path} holds results, not samples. `mimo-cfo report` reads a log.")
    if source.n_bytes > MAX_TEXT_BYTES:
        raise InputError(
            f"{path} is over the limit of {MAX_TEXT_BYTES:,} bytes for text. Load it with "
            "numpy.loadtxt, and save it with numpy.save."
        )
    text = source.file.read().decode(text_encoding(source.head), errors="replace")
    lines = text.translate(
        {0x2212: "-", 0xA0: " ", 0x1A: None, 0x22: None, 0x27: None}
    ).splitlines()
    del text
    first = _first_row(lines, path)
    header = [line for line in lines[:first] if line.strip(" \t,;")]
    separator = _separator(lines[first : first + _ROWS_LOOKED_AT])
    table, warnings = _table(lines, first, separator, path)
    titles = _titles(header, separator, table.shape[1])
    columns = _sample_columns(table, titles, path)
    if table.dtype.kind != "c" and len(columns) % 2:
        raise real_valued(f"{path}, with {len(columns)} column(s) of samples,")
    contents = Contents(ArrayStore(table[:, columns], str(path)), [path], warnings=warnings)
    listed = ", ".join(str(column + 1) for column in columns[: 2 * MAX_CHANNELS])
    taken = [f"{contents.store.n_channels} channel(s) from column(s) {listed}"]
    taken += take_settings(contents, _settings(header), source)
    for title, times_s in zip(titles, table.real.T, strict=False):
        if _SECONDS_COLUMN.fullmatch(title) and _rises(times_s) and not contents.sample_rate_hz:
            contents.sample_rate_hz = float(f"{(len(table) - 1) / np.ptp(times_s):.9g}")
            taken.append(f"{format_si(contents.sample_rate_hz, 'S/s', 9)} from its times")
    contents.notes.append(f"In {path.name}, took {'; '.join(taken)}.")
    return contents


def _first_row(lines: Sequence[str], path: Path) -> int:
    """Where the rows of numbers begin. A title can be a number too, such as a date."""
    start = [
        (n, line) for n, line in enumerate(lines[: 2 * _MAX_HEADER_LINES]) if line.strip(" \t,;")
    ]
    numeric = [bool(_NUMERIC_ROW.fullmatch(line[:2000])) for _, line in start]
    for place in range(min(len(start), _MAX_HEADER_LINES)):
        if all(numeric[place : place + 3]):
            # A bad cell among the first rows must be reported, not taken for the header's end.
            width = len(_cells(start[place][1]))
            near = start[max(place - 3, 0) : place + 1]
            return next((n for n, line in near if _is_nearly_a_row(line, width)), start[place][0])
    raise InputError(f"{path} is text, but has no columns of I and Q: no rows of numbers alone.")


def _cells(row: str) -> list[str]:
    return re.findall(r"[^\s,;|]+", row)


def _is_nearly_a_row(line: str, width: int) -> bool:
    """Whether all cells but one are numbers. With one number, it may be a setting and its value."""
    cells = _cells(line[:2000])
    n_numbers = sum(bool(_NUMERIC_ROW.fullmatch(cell)) for cell in cells)
    return len(cells) == width and n_numbers >= max(width - 1, min(width, 2)) and line[0] != "#"


def _separator(rows: Sequence[str]) -> str | None:
    """None stands for blanks. Beside any other separator, a comma is the decimal mark."""
    text = "\n".join(row.strip() for row in rows)
    for separator in ";|":
        if separator in text:
            return separator
    parted_by_blanks = re.search(r"\d[ \t]+[-+(]?\d", text) and not re.search(r",\s|\s,", text)
    return "," if "," in text and not parted_by_blanks else None


def _table(
    lines: list[str], first: int, separator: str | None, path: Path
) -> tuple[np.ndarray, list[str]]:
    """The numbers as `(row, column)`, real or complex, and warnings."""
    start = "\n".join(lines[first : first + _ROWS_LOOKED_AT])
    dtype = complex if re.search(r"[\d.][ij]\b", start) else float
    if separator != "," and "," in start and "." in start:
        raise InputError(f"{path} has both points and commas in its numbers; save it with one.")

    def cleaned(line: str) -> str:
        line = line.partition("#")[0].strip(" \t" + (separator or ""))
        if dtype is complex:  # MATLAB writes 1 + 2i.
            line = re.sub(r"(?<=[\d.]) ?([-+]) ?([\d.e+-]+) ?[ij]\b", r"\1\2j", line)
        return line if separator == "," else line.replace(",", ".")

    def load(rows: Sequence[str]) -> np.ndarray:
        return np.loadtxt(rows, dtype, delimiter=separator, ndmin=2, comments=None)

    numbered = [
        (n, row) for n, line in enumerate(lines[first:], first + 1) if (row := cleaned(line))
    ]
    rows = [row for _, row in numbered]
    with suppress(ValueError):
        return load(rows), []
    # Halve the rows until the first bad one is found. Each half is tried below the first row.
    good, bad = 0, len(rows)
    while bad - good > 1:
        middle = (good + bad) // 2
        try:
            load([rows[0], *rows[good:middle]])
            good = middle
        except ValueError:
            bad = middle
    if 0 < good == len(rows) - 1:
        return load(rows[:-1]), [f"The last line of {path} is no whole row: left out."]
    raise InputError(
        f"Line {numbered[good][0]} of {path} is not a row of numbers like the others: "
        f"{lines[numbered[good][0] - 1]!r:.60}."
    )


def _titles(header: Sequence[str], separator: str | None, n_columns: int) -> list[str]:
    """The columns' titles in lower case, with any row of units joined on. Perhaps none."""
    rows = []
    for line in header[-2:]:
        between = "\t" if separator is None and "\t" in line else separator
        cells = line.lstrip("#% ").rstrip(",; ").lower().split(between)
        if len(cells) == n_columns:
            rows.append([cell.strip() for cell in cells])
    if len(rows) == 2 and not any(map(_Q_COLUMN.search, rows[0])):
        del rows[0]  # a line of settings, and no titles
    return [" ".join(cells).strip() for cells in zip(*rows, strict=True)]


def _rises(column: np.ndarray) -> bool:
    """Whether a column only rises, as row numbers and times do."""
    return bool(np.all(column[1:] >= column[:-1]) and -np.inf < column[0] < column[-1] < np.inf)


def _sample_columns(table: np.ndarray, titles: Sequence[str], path: Path) -> list[int]:
    """The complex columns, or those of I and Q for each channel in turn."""
    first = 0
    if len(table) >= _LEAST_COUNTED_ROWS:
        while first < table.shape[1] - 1 and _rises(table[:, first].real):
            first += 1
    columns = list(range(first, table.shape[1]))
    if titles and table.dtype.kind != "c":
        q_columns = [column for column in columns if _Q_COLUMN.search(titles[column])]
        i_columns = [column for column in columns if column not in q_columns]
        if len(i_columns) > len(q_columns):
            i_columns = [column for column in i_columns if _I_COLUMN.search(titles[column])]
        if len(i_columns) == len(q_columns) > 0:
            return [column for pair in zip(i_columns, q_columns, strict=True) for column in pair]
    if any(map(_POLAR_COLUMN.search, titles)):
        raise InputError(f"{path} holds magnitudes or phases. Export the samples as I and Q.")
    return columns


def _settings(header: Sequence[str]) -> dict[str, float]:
    """Lines such as `XDelta,5e-8` or `# sample rate = 20 MHz`."""
    settings = {}
    for line in header:
        match = _SETTING.fullmatch(line[:200])
        if match and is_setting(match[1]):
            with suppress(InputError):
                settings[match[1]] = parse_hz(match[2])
    return settings
