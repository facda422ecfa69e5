"""Measure the curves of some figures over SNR, on every core."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import product, tee

from mimo_cfo.studies.figures import Curve
from mimo_cfo.studies.scoring import Tally, score
from mimo_cfo.studies.trials import System, Trials
from mimo_cfo.studies.workers import Workers

# Each batch has its own seed, so changing this number changes every result.
_BATCH_TRIALS = 100

Results = dict[tuple[System, str], dict[float, Tally]]
"""By system and estimator, then by SNR in dB."""


def run_sweep(
    curves: Iterable[Curve],
    snrs_db: Sequence[float],
    *,
    trials: int,
    seed: int,
    workers: int,
    on_progress: Callable[[float], None],
) -> Results:
    """Run `trials` a point. `on_progress` gets the share done, once the kernels are compiled.

    A point's result depends on its own settings and the seed, not on the workers or other points.
    """
    estimators: dict[System, set[str]] = defaultdict(set)
    for curve in curves:
        estimators[curve.system].add(curve.estimator)

    def batches() -> Iterator[tuple[Trials, set[str]]]:
        for batch, first in enumerate(range(0, trials, _BATCH_TRIALS)):
            count = min(_BATCH_TRIALS, trials - first)
            for (system, names), snr_db in product(estimators.items(), snrs_db):
                yield Trials(system, snr_db, seed, batch, count), names

    results: Results = defaultdict(lambda: defaultdict(Tally))
    done, total = 0, trials * len(estimators) * len(snrs_db)
    with Workers(workers) as pool:
        # One worker compiles and plans; the others then load its work from the cache.
        for system, names in estimators.items():
            list(pool.starmap(score, [(Trials(system, 10, seed, 0, 1), names)]))
        tasks, sent = tee(batches())
        for (task, _), tallies in zip(tasks, pool.starmap(score, sent), strict=True):
            for name, tally in tallies.items():
                results[task.system, name][task.snr_db] += tally
            done += task.count
            on_progress(done / total)
    return results
