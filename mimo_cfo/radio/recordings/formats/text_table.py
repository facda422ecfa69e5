"""Finding the table of numbers in text, as people, instruments and spreadsheets save it."""

import csv
import re
import unicodedata
from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from mimo_cfo.common.errors import InputError
from mimo_cfo.common.units import parse_hz
from mimo_cfo.radio.recordings.formats.text_times import TIME_NAME
from mimo_cfo.radio.recordings.formats.variables import is_setting

_MAX_HEADER_LINES = 1000
_ROWS_LOOKED_AT = 200
_LONGEST_LINE = 2000
_MOST_TITLE_WORDS = 2  # a name and its unit

# The letters are those of complex numbers and exponents. A title such as I1 is no number.
_NUMERIC_ROW = re.compile(
    r"(?!\W*[ije]\d)(?=.*(\d|nan))(nan|inf|[-+\d.,;|()\sije])+", re.IGNORECASE
)
_SETTING = re.compile(r"\W*([a-z][\w \[\]()]*?)\s*[,;:=\t ]\s*([-+.\d][^;\t]*?)[,;\s]*", re.I)
Q_COLUMN = re.compile(r"(?<![a-z])(q|im|imag|imaginary|quadrature)(?![a-z])")
# A spreadsheet's errors, such as #N/A, are bad cells. As comments, their rows would vanish.
_COMMENT = re.compile(r"#(?![A-Z/0]+[!?]|N/A|NV\b).*")
# Typographic minus signs and blanks become plain ones. Quotes and DOS's end mark are dropped.
_PLAIN = {0x2212: "-", 0xA0: " ", 0x1A: None, 0x22: None, 0x27: None}


@dataclass(frozen=True)
class TextTable:
    values: np.ndarray
    """`(row, column)`, real or complex."""
    line_numbers: list[int]
    column_numbers: list[int]
    """Where each row and column is in the file, counted from 1."""
    titles: list[str]
    settings: dict[str, float]
    warnings: list[str]


def read_table(text: str, path: Path) -> TextTable:
    lines = text.splitlines()
    kept = _drop_text_columns(lines)
    lines = _with_decimal_points("\n".join(lines)).translate(_PLAIN).split("\n")
    first = _first_row(lines, path)
    header = [line for line in lines[:first] if line.strip(" \t,;")]
    separator = _separator(lines[first : first + _ROWS_LOOKED_AT])
    values, line_numbers, warnings = _table(lines, first, separator, path)
    width = values.shape[1]
    numbers = [place + 1 for place in (kept if len(kept) == width else range(width))]
    titles, settings = _titles(header, separator, width), _settings(header, separator)
    return TextTable(values, line_numbers, numbers, titles, settings, warnings)


def _drop_text_columns(lines: list[str]) -> list[int]:
    """Take titled columns that hold no numbers, such as remarks, out of the lines.

    Returns the places that the remaining columns had, or nothing if the lines are unchanged.
    """
    rows = [row for row in lines[len(lines) // 2 :][:_ROWS_LOOKED_AT] if row.strip(" \t,;")]
    separator = next((s for s in "\t;|," if 2 * sum(s in row for row in rows) > len(rows)), None)
    if separator is None:
        return []

    def cells(line: str) -> list[str]:
        if '"' not in line:
            return line.split(separator)
        quoted = next(csv.reader([line[:_LONGEST_LINE].replace("\0", "")], delimiter=separator))
        return [f'"{cell}"' for cell in quoted]

    counts = Counter(n for row in rows for n, cell in enumerate(cells(row)) if _is_numeric(cell))
    kept = sorted(n for n, count in counts.items() if 2 * count > len(rows))
    for first, line in enumerate(lines[:_MAX_HEADER_LINES] if kept else ()):
        titles = cells(line.rstrip(separator + " "))
        if len(titles) > max(len(kept), kept[-1]) and not any(map(_is_numeric, titles)):
            for number in range(first, len(lines)):
                row = cells(lines[number])
                if len(row) > kept[0]:  # A shorter line is a comment or a setting.
                    lines[number] = separator.join(row[n] for n in kept if n < len(row))
            return kept
    return []


def _with_decimal_points(text: str) -> str:
    """Turn quoted cells like "0,25" into 0.25, unless every comma could mark thousands."""
    if not re.search(r'"[-+]?(0,\d+|\d+,(\d\d?|\d{4,}))(e[-+]?\d+)?",', text, re.IGNORECASE):
        return text
    return re.sub(r'(?i)"([-+]?\d+),(\d+(e[-+]?\d+)?)"', r"\1.\2", text)


def _is_numeric(text: str) -> bool:
    """Whether a cell or a whole row has only numbers."""
    return bool(_NUMERIC_ROW.fullmatch(text[:_LONGEST_LINE].translate(_PLAIN)))


def _first_row(lines: Sequence[str], path: Path) -> int:
    """Where the rows of numbers begin. A title can be a number too, such as a date."""
    start = [
        (n, line) for n, line in enumerate(lines[: 2 * _MAX_HEADER_LINES]) if line.strip(" \t,;")
    ]
    numeric = [_is_numeric(line) for _, line in start]
    for place in range(min(len(start), _MAX_HEADER_LINES)):
        if all(numeric[place : place + 3]):
            # A bad cell among the first rows must be reported, not taken for the header's end.
            width = len(_cells(start[place][1]))
            near = start[max(place - 3, 0) : place + 1]
            titled = False
            for number, line in near:
                if _is_nearly_a_row(line, width) or (titled and _has_a_sample(line)):
                    return number
                titled = titled or _is_titles(line)
            return start[place][0]
    raise InputError(f"{path} is text, but has no columns of I and Q: no rows of numbers alone.")


def _cells(row: str) -> list[str]:
    return re.findall(r"[^\s,;|]+", row)


def _is_titles(line: str) -> bool:
    """Whether a line titles columns of I and Q, or an oscilloscope's times, and is no comment."""
    cells = re.split(r"[,;|\t]", line.lower())
    named = re.match(TIME_NAME, cells[0]) or any(map(Q_COLUMN.search, cells[1:]))
    short = all(len(cell.split()) <= _MOST_TITLE_WORDS for cell in cells)
    return bool(named) and short and len(cells) > 1 and not any(map(_is_numeric, cells))


def _has_a_sample(line: str) -> bool:
    """Whether a line below the titles begins or ends with a number, and is not metadata."""
    cells = [cell for cell in re.split(r"[,;|\t]", line) if cell.strip()]
    outer = any(map(_is_numeric, cells[:1] + cells[-1:]))
    return outer and not line.startswith("# ") and not _settings([line], None)


def _is_nearly_a_row(line: str, width: int) -> bool:
    """Whether a line is a row of samples with at most one bad cell.

    A line with a single number is not, since it may be a setting and its value. Nor are an
    oscilloscope's titles, such as `x-axis,1,2`.
    """
    cells = _cells(line[:_LONGEST_LINE])
    if len(cells) != width or re.match(rf"#|{TIME_NAME}[^.]*$", line, re.IGNORECASE):
        return False
    return sum(map(_is_numeric, cells)) >= max(width - 1, min(width, 2))


def _separator(rows: Sequence[str]) -> str | None:
    """None stands for blanks. Beside any other separator, a comma is the decimal mark."""
    text = "\n".join(row.strip() for row in rows)
    for separator in ";|":
        if separator in text:
            return separator
    by_blanks = re.search(r"\d[ \t]+[-+(]?\d", text) and not re.search(r",\s|\s,", text)
    return "," if "," in text and not by_blanks else None


def _table(
    lines: list[str], first: int, separator: str | None, path: Path
) -> tuple[np.ndarray, list[int], list[str]]:
    """The numbers as `(row, column)`, real or complex; each row's line number; and warnings."""
    start = "\n".join(lines[first : first + _ROWS_LOOKED_AT])
    dtype = complex if re.search(r"[\d.][ij]\b", start) else float
    if separator != "," and "," in start and "." in start:
        raise InputError(f"{path} has both points and commas in its numbers; save it with one.")

    def cleaned(line: str) -> str:
        line = (_COMMENT.sub("", line) if "#" in line else line).strip(" \t" + (separator or ""))
        if dtype is complex:  # MATLAB writes 1 + 2i.
            line = re.sub(r"(?<=[\d.]) ?([-+]) ?([\d.e+-]+) ?[ij]\b", r"\1\2j", line)
        return line if separator == "," else line.replace(",", ".")

    def load(rows: Sequence[str]) -> np.ndarray:
        return np.loadtxt(rows, dtype, delimiter=separator, ndmin=2, comments=None)

    numbered = [
        (n, row) for n, line in enumerate(lines[first:], first + 1) if (row := cleaned(line))
    ]
    numbers, rows = [n for n, _ in numbered], [row for _, row in numbered]
    with suppress(ValueError):
        return load(rows), numbers, []
    # Bisect for the first bad row. Each part is loaded with the first row, which sets the width.
    good, bad = 0, len(rows)
    while bad - good > 1:
        middle = (good + bad) // 2
        try:
            load([rows[0], *rows[good:middle]])
            good = middle
        except ValueError:
            bad = middle
    if good == 1 < len(rows) - 1:  # If the next two rows agree, the first is the odd one.
        with suppress(ValueError):
            load(rows[1:3])
            good = 0
    if 0 < good == len(rows) - 1:
        warning = f"The last line of {path} is incomplete, and is left out."
        return load(rows[:-1]), numbers, [warning]
    raise InputError(
        f"Line {numbers[good]} of {path} is not a row of numbers like the others: "
        f"{lines[numbers[good] - 1]!r:.60}."
    )


def _titles(header: Sequence[str], separator: str | None, n_columns: int) -> list[str]:
    """The columns' titles in lower case, with any row of units joined on. Perhaps none."""
    rows = []
    for line in header[-2:]:
        line = unicodedata.normalize("NFKC", line)
        between = "\t" if separator is None and "\t" in line else separator
        cells = [cell.strip(",; ") for cell in line.lstrip("#% ").lower().split(between)]
        if len(cells) >= n_columns and not any(cells[n_columns:]):
            rows.append(cells[:n_columns])
    if len(rows) == 2 and not any(map(Q_COLUMN.search, rows[0])):
        del rows[0]  # a line of settings, and no titles
    return [" ".join(cells).strip() for cells in zip(*rows, strict=True)]


def _settings(header: Sequence[str], separator: str | None) -> dict[str, float]:
    """Lines such as `XDelta,5e-8` or `# sample rate = 20 MHz`."""
    settings = {}
    for line in header:
        match = _SETTING.fullmatch(line[:200])
        if match and is_setting(match[1]):
            # A comma before exactly three digits may mark thousands, and is left to be refused.
            value = match[2] if separator == "," else re.sub(r",(?!\d{3}(?![\deE]))", ".", match[2])
            with suppress(InputError):
                settings[match[1]] = parse_hz(value)
    return settings
