"""Write what the dashboard shows to files. It never replaces a file."""

import os
from collections.abc import Callable, Iterable
from contextlib import closing
from pathlib import Path

import numpy as np
from PyQt5.QtCore import QBuffer
from PyQt5.QtGui import QImage

from mimo_cfo.common.errors import InputError
from mimo_cfo.common.outputs import check_outputs, write_file
from mimo_cfo.dashboard.state.history import SERIES
from mimo_cfo.results.channel_file import ChannelWriter
from mimo_cfo.results.record import FrameDetail
from mimo_cfo.results.rows import Rows

HISTORY_VERSION = 1


def check_new_files(paths: Iterable[Path]) -> None:
    """Refuse a name that is taken, which may be this run's own log or recording."""
    paths = list(paths)
    for path in paths:
        if os.path.lexists(path):
            raise InputError(f"{path} already exists. Choose another name.")
    check_outputs(paths, force=False)


def save_new(path: Path, write: Callable[[Path], None]) -> str:
    """Write a file that does not exist yet, and return the news for the user."""
    check_new_files([path])
    write(path)
    return f"Saved {path}."


def save_picture(path: Path, image: QImage) -> None:
    png = QBuffer()
    image.save(png, "PNG")
    write_file(path, png.data().data())


def save_history(path: Path, rows: Rows) -> None:
    """One CSV line for each row of the history, with empty cells for what it lacks."""
    columns = {
        "time_s": rows.time_s,
        "first_s": rows.first_s,
        "last_s": rows.last_s,
        "frames": rows.frames,
        "gaps": rows.gaps,
    }
    for series in SERIES:
        if series == "own" and not len(rows.having(series)):
            continue
        columns[f"{series}_mean_hz"] = rows.mean(series)
        columns[f"{series}_min_hz"] = rows.low(series)
        columns[f"{series}_max_hz"] = rows.high(series)
    columns["history_version"] = np.full(len(rows), HISTORY_VERSION)
    pattern = ",".join(["%.13g"] * len(columns))
    lines = [",".join(columns)]
    lines += [
        (pattern % tuple(row)).replace("nan", "") for row in np.column_stack([*columns.values()])
    ]
    write_file(path, "\n".join([*lines, ""]).encode())


def save_channel(path: Path, detail: FrameDetail) -> None:
    """One frame's estimate, in the format of `rx --channels`."""
    with closing(ChannelWriter(path)) as writer:
        writer.write([detail.result], detail.subcarriers, [detail.channel])
