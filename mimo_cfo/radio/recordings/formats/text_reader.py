"""Samples as text: a row for each instant, with columns of I and Q or of complex numbers."""

import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from mimo_cfo.common.errors import InputError
from mimo_cfo.common.limits import MAX_CHANNELS
from mimo_cfo.radio.recordings.choice import rate_text
from mimo_cfo.radio.recordings.formats.arrays import ArrayStore
from mimo_cfo.radio.recordings.formats.kinds import head_text, text_encoding
from mimo_cfo.radio.recordings.formats.text_table import Q_COLUMN, read_table
from mimo_cfo.radio.recordings.formats.text_times import rate_from_times, rises
from mimo_cfo.radio.recordings.formats.variables import take_settings
from mimo_cfo.radio.recordings.input_file import InputFile
from mimo_cfo.radio.recordings.recording import Contents, over_limit
from mimo_cfo.radio.recordings.sample_formats import polar, real_valued

MAX_TEXT_BYTES = 250_000_000
"""Text is loaded whole. This is 5 to 20 million samples."""
_LEAST_COUNTED_ROWS = 16  # Fewer could rise steadily by chance.

_I_COLUMN = re.compile(r"(?<![a-z])(i|re|real|in.?phase)(?![a-z])")
_POLAR_COLUMN = re.compile(r"(?<![a-z])(?<!in.)(mag|magnitude|abs|phase|angle|dbm?)(?![a-z])")
_STATED_FORMAT = re.compile(r"^\W*format\W+(polar|real)\W*$", re.IGNORECASE | re.MULTILINE)


def open_text(source: InputFile) -> Contents:
    path = source.path
    if re.search(r"\bcfo_hz\b", head_text(source.head)):
        raise InputError(f"{path} holds results, not samples. `mimo-cfo report` reads a log.")
    if stated := _STATED_FORMAT.search(head_text(source.head)):  # as Rohde & Schwarz's header has
        raise polar(path) if stated[1].lower() == "polar" else real_valued(path)
    if source.n_bytes > MAX_TEXT_BYTES:
        advice = "Load it with numpy.loadtxt, and save it with numpy.save."
        raise over_limit(path, MAX_TEXT_BYTES, "bytes for text", advice)
    table = read_table(source.file.read().decode(text_encoding(source.head), "replace"), path)
    columns = _sample_columns(table.values, table.titles, path)
    if table.values.dtype.kind != "c" and len(columns) % 2:
        raise real_valued(f"{path}, with {len(columns)} column(s) of samples,")
    store = ArrayStore(table.values[:, columns], str(path))
    contents = Contents(store, [path], warnings=table.warnings)
    listed = ", ".join(str(table.column_numbers[c]) for c in columns[: 2 * MAX_CHANNELS])
    taken = [f"{store.n_channels} channel(s) from column(s) {listed}"]
    take_settings(contents, table.settings, source, taken)
    if not contents.sample_rate_hz:
        try:
            contents.sample_rate_hz = rate_hz = rate_from_times(
                table.values, table.titles, table.line_numbers
            )
            if rate_hz:
                contents.notes.append(f"The times in {path.name} show {rate_text(rate_hz)}.")
        except InputError as error:
            contents.no_rate_because = f"The times in {path} give no sample rate. {error}"
            contents.notes.append(contents.no_rate_because)
    return contents


def _sample_columns(table: np.ndarray, titles: Sequence[str], path: Path) -> list[int]:
    """The complex columns, or those of I and Q for each channel in turn."""
    first = 0
    if len(table) >= _LEAST_COUNTED_ROWS:
        while first < table.shape[1] - 1 and rises(table[:, first].real):
            first += 1
    columns = list(range(first, table.shape[1]))
    if titles and table.dtype.kind != "c":
        q_columns = [column for column in columns if Q_COLUMN.search(titles[column])]
        i_columns = [column for column in columns if column not in q_columns]
        if len(i_columns) > len(q_columns):
            i_columns = [column for column in i_columns if _I_COLUMN.search(titles[column])]
        if len(i_columns) == len(q_columns) > 0:
            return [column for pair in zip(i_columns, q_columns, strict=True) for column in pair]
    if any(map(_POLAR_COLUMN.search, titles)):
        raise polar(path)
    return columns
