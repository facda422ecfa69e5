"""Measure the curves of some figures over SNR."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import ExitStack
from itertools import product, starmap

from mimo_cfo.studies.figures import Curve
from mimo_cfo.studies.scoring import ESTIMATORS, ErrorSums, Estimator, score
from mimo_cfo.studies.trials import System, Trials
from mimo_cfo.studies.workers import Workers

# Each batch has its own seed, so changing this number changes every result.
_BATCH_TRIALS = 100

Results = dict[tuple[System, str], dict[float, ErrorSums]]
"""By system and estimator, then by SNR in dB."""


def run_sweep(
    curves: Iterable[Curve],
    snrs_db: Sequence[float],
    *,
    trials: int,
    seed: int,
    estimators: Mapping[str, Estimator] = ESTIMATORS,
    workers: int = 0,
    make_trials: Callable[[System, float, int, int, int], Trials] = Trials,
    on_progress: Callable[[float], None] = lambda _share: None,
) -> Results:
    """Run `trials` a point. `on_progress` gets the share done, once the kernels are compiled.

    With no `workers` it runs in this process, where any function can be an estimator. A point's
    result depends on its own settings and the seed, not on the workers or other points.
    """
    wanted: dict[System, dict[str, Estimator]] = defaultdict(dict)
    for curve in curves:
        wanted[curve.system][curve.estimator] = estimators[curve.estimator]

    def batches() -> Iterator[tuple[Trials, dict[str, Estimator]]]:
        for batch, first in enumerate(range(0, trials, _BATCH_TRIALS)):
            count = min(_BATCH_TRIALS, trials - first)
            for (system, named), snr_db in product(wanted.items(), snrs_db):
                yield make_trials(system, snr_db, seed, batch, count), named

    results: Results = defaultdict(lambda: defaultdict(ErrorSums))
    done, total = 0, trials * len(wanted) * len(snrs_db)
    with ExitStack() as stack:
        run: Callable[..., Iterator[dict[str, ErrorSums]]] = starmap
        if workers:
            run = stack.enter_context(Workers(workers)).starmap
            # One worker compiles and plans; the others then load its work from the cache.
            for system, named in wanted.items():
                list(run(score, [(Trials(system, 10, seed, 0, 1), named)]))
        # The batches are made twice, since one that has run holds all its samples.
        for (task, _), tallies in zip(batches(), run(score, batches()), strict=True):
            for name, tally in tallies.items():
                results[task.system, name][task.snr_db] += tally
            done += task.count
            on_progress(done / total)
    return results
