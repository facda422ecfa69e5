"""Checks on what callers pass. Each error names the argument."""

from collections.abc import Callable
from os import PathLike
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from mimo_cfo.common.errors import InputError
from mimo_cfo.common.units import parse_count, parse_setting
from mimo_cfo.transmitter.waveform import Waveform

FilePath = str | PathLike[str]
Quantity = float | str
"""A number, or text with a unit such as "20M" or "100ms"."""

_Parsed = TypeVar("_Parsed")


def positive(name: str, value: Any) -> float:
    """A number above 0, in the unit that `name` ends in."""
    number = parse_setting(name, value)
    if number <= 0:
        meaning = " (the sample rate)" if name == "sample_rate_hz" else ""
        raise InputError(f"{name}{meaning} must be above 0, not {value!r}.")
    return number


def carrier(name: str, value: Any) -> float | None:
    """A carrier frequency. 0 stands for an unknown one, as it does in recordings."""
    return positive(name, value) if parse_setting(name, value) else None


def whole(name: str, value: Any, least: int = 0) -> int:
    try:
        number = parse_count(value)
    except InputError as error:
        raise InputError(f"{name}: {error}") from None
    if number < least:
        raise InputError(f"{name} must be at least {least}, not {value!r}.")
    return number


def optional(parse: Callable[[str, Any], _Parsed], name: str, value: Any) -> _Parsed | None:
    return None if value is None else parse(name, value)


def waveform_or_default(waveform: object) -> Waveform:
    if waveform is None:
        return Waveform()
    if not isinstance(waveform, Waveform):
        raise InputError(f"waveform must be like Waveform(n_tx=2), not {waveform!r:.60}.")
    return waveform


def file_path(path: object) -> Path:
    if not isinstance(path, str | PathLike):
        raise InputError(f"A file's name is needed, not {type(path).__name__}.")
    return Path(path)


def complex_samples(samples: ArrayLike) -> np.ndarray:
    """`(channel, sample)` or `(sample,)`, as given."""
    if isinstance(samples, str | PathLike):
        raise InputError("Samples must be an array. To read a file, use read_frames.")
    try:
        array = np.asarray(samples)
    except ValueError:
        raise InputError("The channels of the samples must be of one length.") from None
    if not np.iscomplexobj(array):
        raise InputError(f"Samples must be complex (I + jQ), not {array.dtype}.")
    if array.ndim not in (1, 2):
        raise InputError(f"Samples must be (channel, sample) or (sample,), not {array.shape}.")
    return array


def whole_capture(samples: ArrayLike) -> np.ndarray:
    """The same for more than a block of a stream, where time is surely the longer axis."""
    array = complex_samples(samples)
    if array.ndim == 2 and len(array) > array.shape[1] > 0:
        raise InputError(f"Samples must be (channel, sample), so transpose this {array.shape}.")
    return array
