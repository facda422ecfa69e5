"""The user's own estimators in a sweep: a function, or `FILE.py:FUNCTION` on the command line."""

import math
import re
import runpy
import sys
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import cache, partial
from numbers import Real
from pathlib import Path
from typing import Any

import numpy as np

from mimo_cfo.common.errors import InputError
from mimo_cfo.studies.scoring import ESTIMATORS, Estimator, TrialErrors
from mimo_cfo.studies.trials import Trials
from mimo_cfo.transmitter.waveform import Waveform

OwnEstimator = Callable[[np.ndarray, Waveform], float | None]
"""From a training symbol with known timing, `(n_rx, N)`, to its CFO in spacings, or None."""


def name_estimators(wanted: Iterable[object]) -> dict[str, Estimator]:
    """Built-in names, functions and `FILE.py:FUNCTION`, by their names in the sweep's table."""
    named: dict[str, Estimator] = {}
    for item in wanted:
        if isinstance(item, str) and item in ESTIMATORS:
            named[item] = ESTIMATORS[item]
            continue
        if isinstance(item, str) and (match := re.fullmatch(r"(.+\.py):(\w+)", item)):
            _load(Path(match[1]), match[2])
            item, name = _InFile(Path(match[1]), match[2]), match[2]
        elif callable(item):
            name = getattr(getattr(item, "func", item), "__name__", type(item).__name__)
        else:
            raise InputError(
                f"{item!r:.60} is not an estimator; choose from {', '.join(ESTIMATORS)}, or name "
                "your own like mine.py:estimate."
            )
        name = stem = re.sub(r"\W", "", name).strip("_") or "own"
        number = 1
        while name in named or name in ESTIMATORS:
            name = f"{stem} {(number := number + 1)}"
        named[name] = Estimator(name, partial(_run, item, name))
    if not named:
        raise InputError("A sweep needs at least one estimator.")
    return named


def _run(estimate: OwnEstimator, name: str, trials: Trials) -> TrialErrors:
    cfos = np.empty(trials.count)
    for trial, symbol in enumerate(trials.symbols):
        # Each estimator gets its own copy, so one that works in place cannot spoil the next.
        cfo: Any = estimate(symbol.copy(), trials.system.waveform)
        cfo = cfo.item() if isinstance(cfo, np.ndarray) and cfo.size == 1 else cfo
        if not (cfo is None or isinstance(cfo, Real)):
            raise InputError(
                f"The estimator {name} must return a real number of spacings, or None, not "
                f"{cfo!r:.60}."
            )
        cfos[trial] = cfo if cfo is not None and math.isfinite(cfo) else np.nan
    return TrialErrors(cfos - trials.cfos)


@dataclass(frozen=True)
class _InFile:
    """A function that each worker process loads for itself."""

    path: Path
    function: str

    def __call__(self, symbol: np.ndarray, waveform: Waveform) -> float | None:
        estimate = _load(self.path, self.function)
        try:
            return estimate(symbol, waveform)
        except Exception as error:
            raise _failure(self.path, error) from None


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
