"""The sample rate that a column of times in a text file shows."""

import re
from collections.abc import Sequence

import numpy as np

from mimo_cfo.common.errors import InputError
from mimo_cfo.common.units import parse_seconds

TIME_NAME = r"(t|time|times|timestamp|x|x-axis)(?![a-z])"
_TITLE = re.compile(
    rf"(?P<name>{TIME_NAME})?[ _/]*(in )?[\[(]?"
    r"((?P<prefix>[mnu\N{GREEK SMALL LETTER MU}]?)(s|secs?|seconds?))?[\])]?"
)
_DOUBLE_STEP = 1.9  # A missing row doubles a step, and rounding of the times adds less.
_MOST_DOUBT = 1e-4  # the share by which the rounding of the times may leave the rate in doubt


def rises(column: np.ndarray) -> bool:
    """Whether a column rises as row numbers and times do, but for a few bad cells."""
    n_rises = np.count_nonzero(column[1:] > column[:-1])
    return bool(n_rises > 5 * np.count_nonzero(~(column[1:] >= column[:-1])))


def rate_from_times(table: np.ndarray, titles: Sequence[str], lines: Sequence[int]) -> float | None:
    """None if no column is titled as times. Raises `InputError` if its times give no sure rate.

    `table` is `(row, column)`, and `lines` has each row's line number in the file.
    """
    for title, times in zip(titles, table.real.T, strict=False):
        if title and (match := _TITLE.fullmatch(title)) and rises(times):
            step, doubt = _step(times, lines)
            if match["prefix"] is None:
                raise InputError(f"The title {title!r} gives no unit, as 'time (s)' would.")
            rate_hz = 1 / (step * parse_seconds(f"1{match['prefix']}s"))
            # Take the roundest rate that the digits of the times allow.
            rounded = [float(f"{rate_hz:.{digits}g}") for digits in range(1, 10)]
            return next((hz for hz in rounded if abs(hz - rate_hz) <= doubt * rate_hz), rounded[-1])
    return None


def _step(times: np.ndarray, lines: Sequence[int]) -> tuple[float, float]:
    """The time from row to row, and the share of it that rounding leaves in doubt."""
    with np.errstate(all="ignore"):
        steps = np.diff(times)
        uneven = ~(steps >= 0) | np.isinf(steps)
    if steps.all():  # Times with so few digits that they repeat cannot show a missing row.
        uneven |= steps > _DOUBLE_STEP * np.median(steps[~uneven] if (~uneven).any() else 0)
    if uneven.any():
        raise InputError(
            f"The time jumps at line {lines[int(uneven.argmax()) + 1]}: a cell is wrong there, or "
            "rows are missing."
        )
    span = times[-1] - times[0]
    doubt = np.ptp(times - np.linspace(times[0], times[-1], len(times))) / span
    if doubt > _MOST_DOUBT:
        raise InputError("The times are uneven, or have too few digits.")
    return float(span / len(steps)), float(doubt)
