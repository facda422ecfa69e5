"""Checks on what callers pass. Each error names the argument."""

import inspect
import sys
import warnings
from collections.abc import Callable, Iterable, Mapping
from os import PathLike
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from mimo_cfo.common.errors import InputError
from mimo_cfo.common.settings import (
    CALIBRATING,
    LIMITS,
    RADIO,
    RECORDING,
    RESAMPLING,
    SETTINGS,
    WAVEFORM,
    Setting,
    among,
    parse_given,
    read_path,
)
from mimo_cfo.common.units import parse_count, parse_setting
from mimo_cfo.transmitter.waveform import Waveform

if TYPE_CHECKING:  # They load Numba, which some functions do not need.
    from mimo_cfo.instrument.request import Request
    from mimo_cfo.instrument.run import Run

FilePath = str | PathLike[str]
Quantity = float | str
"""A number, or text with a unit such as "20M" or "100ms"."""

_Parsed = TypeVar("_Parsed")
_Function = TypeVar("_Function", bound=Callable[..., Any])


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


OPENING = tuple(
    setting
    for setting in (*RADIO, *RECORDING, *RESAMPLING, *CALIBRATING, *LIMITS, SETTINGS["duration_s"])
    if setting.name != "tx_gain_db"
)
"""The settings with which a source can be opened."""


def spelt_out(settings: Iterable[Setting]) -> Callable[[_Function], _Function]:
    """Show a function's `**settings` as these keywords, in its help and for completion."""

    def decorate(function: _Function) -> _Function:
        signature = inspect.signature(function)
        own = {name: p for name, p in signature.parameters.items() if p.kind != p.VAR_KEYWORD}
        keywords = [
            inspect.Parameter(setting.name, inspect.Parameter.KEYWORD_ONLY, default=None)
            for setting in settings
            if setting.name not in own
        ]
        vars(function)["__signature__"] = signature.replace(parameters=[*own.values(), *keywords])
        return function

    return decorate


def request_for(waveform: Waveform | None, arguments: Mapping[str, Any]) -> "Request":
    """`arguments` holds settings by name, and `paths` if files are to be read."""
    from mimo_cfo.instrument.request import Request

    parsed = parse_given({k: v for k, v in arguments.items() if k != "paths"}, OPENING)
    if waveform is not None:
        parsed |= among(waveform_or_default(waveform).to_dict(), WAVEFORM)
    if "paths" not in arguments:
        return Request.of(parsed)
    paths = arguments["paths"]
    several = isinstance(paths, Iterable) and not isinstance(paths, str | bytes | PathLike)
    if not (files := list(map(read_path, paths if several else [paths]))):
        raise InputError("Name at least one file.")
    return Request.of(parsed, files)


def pass_on_warnings(run: "Run") -> None:
    for warning in run.new_warnings():
        warn_caller(warning)


def warn_caller(warning: str) -> None:
    """Raise a Python warning at the first line outside this package."""
    level, frame = 2, sys._getframe(1)
    while frame.f_back and frame.f_globals.get("__name__", "").startswith(
        ("mimo_cfo.", "contextlib")
    ):
        level, frame = level + 1, frame.f_back
    warnings.warn(warning, stacklevel=level)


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
