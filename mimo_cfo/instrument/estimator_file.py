"""The user's own estimator, named as `FILE.py:FUNCTION`, for a sweep or for a run."""

import math
import re
import runpy
import sys
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from numbers import Real
from pathlib import Path
from typing import Any

import numpy as np

from mimo_cfo.common.errors import InputError
from mimo_cfo.transmitter.waveform import Waveform

OwnEstimator = Callable[[np.ndarray, Waveform], float | None]
"""From a training symbol with known timing, `(n_rx, N)`, to its CFO in spacings, or None."""


@dataclass(frozen=True)
class EstimatorFile:
    """A function that each process loads for itself. Its failures raise `InputError`."""

    path: Path
    function: str

    @classmethod
    def named(cls, text: str) -> "EstimatorFile | None":
        """None if the text is not of the form `FILE.py:FUNCTION`."""
        match = re.fullmatch(r"(.+\.py):(\w+)", text)
        return cls(Path(match[1]), match[2]) if match else None

    def load(self) -> OwnEstimator:
        return _load(self.path, self.function)

    def __call__(self, symbol: np.ndarray, waveform: Waveform) -> float | None:
        estimate = self.load()
        try:
            return estimate(symbol, waveform)
        except Exception as error:
            raise _failure(self.path, error) from None


def checked_estimate(name: str, cfo: Any) -> float | None:
    """What the estimator of that name returned, as a finite number or None."""
    cfo = cfo.item() if isinstance(cfo, np.ndarray) and cfo.size == 1 else cfo
    if not (cfo is None or isinstance(cfo, Real)):
        raise InputError(
            f"The estimator {name} must return a real number of spacings, or None, not {cfo!r:.60}."
        )
    return float(cfo) if cfo is not None and math.isfinite(cfo) else None


@cache
def _load(path: Path, function: str) -> OwnEstimator:
    if not path.is_file():
        raise InputError(f"The estimator's file {path} does not exist.")
    sys.path.append(str(path.resolve().parent))  # for the modules that it imports from beside it
    try:
        estimate: OwnEstimator | None = runpy.run_path(str(path)).get(function)
    except Exception as error:
        raise _failure(path, error) from None
    if not callable(estimate):
        raise InputError(f"{path} defines no function {function}.")
    return estimate


def _failure(path: Path, error: Exception) -> InputError:
    """The user's own error, at the last line of their file that it passed through."""
    place, trace = str(path), error.__traceback__
    while trace:
        if trace.tb_frame.f_code.co_filename == str(path):
            place = f"{path}, line {trace.tb_lineno}"
        trace = trace.tb_next
    return InputError(f"{place}: {type(error).__name__}: {error}")
