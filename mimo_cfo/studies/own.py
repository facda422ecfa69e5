"""The user's own estimators in a sweep: a function, or `FILE.py:FUNCTION` on the command line."""

import re
from collections.abc import Iterable
from functools import partial

import numpy as np

from mimo_cfo.common.errors import InputError
from mimo_cfo.instrument.estimator_file import EstimatorFile, OwnEstimator, checked_estimate
from mimo_cfo.studies.scoring import ESTIMATORS, Estimator, TrialErrors
from mimo_cfo.studies.trials import Trials


def name_estimators(wanted: Iterable[object]) -> dict[str, Estimator]:
    """Built-in names, functions and `FILE.py:FUNCTION`, by their names in the sweep's table."""
    named: dict[str, Estimator] = {}
    for item in wanted:
        if isinstance(item, str) and item in ESTIMATORS:
            named[item] = ESTIMATORS[item]
            continue
        if isinstance(item, str) and (in_file := EstimatorFile.named(item)):
            in_file.load()
            item, name = in_file, in_file.function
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
        cfo = checked_estimate(name, estimate(symbol.copy(), trials.system.waveform))
        cfos[trial] = np.nan if cfo is None else cfo
    return TrialErrors(cfos - trials.cfos)
