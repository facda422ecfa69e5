"""Monte Carlo sweeps over SNR, with the user's own estimators beside the built-in ones."""

import threading
from collections.abc import Iterable, Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any

from mimo_cfo.api.arguments import FilePath, Quantity, warn_caller, whole
from mimo_cfo.common.errors import InputError
from mimo_cfo.common.outputs import check_outputs, write_file
from mimo_cfo.common.settings import TRIAL_RADIO, among, parse_given, read_path
from mimo_cfo.instrument.estimator_file import OwnEstimator
from mimo_cfo.studies.figures import SweepFigure, custom_figure
from mimo_cfo.studies.on_radio import RadioResults, radio_request, sweep_on_radio
from mimo_cfo.studies.own import name_estimators
from mimo_cfo.studies.request import SYSTEM, check_snrs, parse_snrs, varied_groups
from mimo_cfo.studies.sweep import Results, run_sweep
from mimo_cfo.studies.tables import sweep_rows, sweep_table


class SweepResult:
    """What `sweep` measured."""

    def __init__(
        self, figure: SweepFigure, results: Results, seed: int, radio: RadioResults | None = None
    ) -> None:
        self.rows = sweep_rows(figure, results, seed, radio)
        """A dictionary for each curve and SNR, with the columns of the sweep's CSV."""
        self._figure, self._results, self._seed, self._radio = figure, results, seed, radio

    def save(self, stem: FilePath, *, overwrite: bool = False) -> None:
        """Write the numbers to `STEM.csv`, and the figure to `STEM.png`."""
        from mimo_cfo.studies.plots import draw_sweep

        name = str(read_path(stem)).removesuffix(".csv").removesuffix(".png")
        table, picture = Path(f"{name}.csv"), Path(f"{name}.png")
        check_outputs([table, picture], force=True)
        for path in (table, picture):
            if path.exists() and not overwrite:
                raise InputError(f"{path} already exists. Choose another name, or overwrite=True.")
        write_file(table, sweep_table(self._figure, self._results, self._seed, self._radio))
        write_file(picture, draw_sweep(self._figure, self._results, self._radio))


def sweep(
    estimators: Sequence[str | OwnEstimator] = ("rpbe", "receiver"),
    snr_db: Iterable[Quantity] | Quantity = range(-5, 31, 5),
    *,
    trials: int = 1000,
    seed: int = 0,
    vary: Mapping[str, Iterable[Any]] | None = None,
    **settings: Any,
) -> SweepResult:
    """Compare estimators with the bound on the paper's channel, all on the same trials.

    An estimator is a built-in one's name, or a function `(symbol, waveform)` that takes one
    received training symbol, `(n_rx, fft_size)`, and returns the CFO in subcarrier spacings, or
    None. `settings` are those of `mimo-cfo sweep`, such as `n_rx=4`, and the default is the paper's
    3 x 2. `vary` gives one of them several values, as in `{"n_rx": [1, 2, 4]}`.

    With `profile` or `device` it transmits: the same trials also go through that radio, on cables,
    at `tx_gain_db` or else at its lowest gain.
    """
    of_radio = among(settings, TRIAL_RADIO)
    settings = {name: value for name, value in settings.items() if name not in of_radio}
    trials, seed = whole("trials", trials, least=1), whole("seed", seed)
    if isinstance(snr_db, str):
        snrs_db = parse_snrs(snr_db)
    else:
        snrs_db = check_snrs(snr_db if isinstance(snr_db, Iterable) else [snr_db], "snr_db")
    groups = {"": parse_given(settings, SYSTEM)}
    if vary is not None:
        if not isinstance(vary, Mapping) or len(vary) != 1:
            raise InputError('vary takes one setting and its values, like {"n_rx": [1, 2, 4]}.')
        ((name, values),) = vary.items()
        groups = varied_groups(name, values, groups[""])
    one = isinstance(estimators, str) or not isinstance(estimators, Iterable)
    named = name_estimators([estimators] if one else estimators)
    figure = custom_figure(groups, named)
    request = radio_request(parse_given(of_radio, TRIAL_RADIO), figure.curves)
    measure = partial(run_sweep, figure.curves, snrs_db, trials=trials, seed=seed, estimators=named)
    results, radio = measure(), None
    if request:
        never = threading.Event()  # A script is stopped by an exception, which closes the radio.
        radio = sweep_on_radio(request, measure, stopping=never, warn_before_sending=warn_caller)
        for warning in radio.warnings:
            warn_caller(warning)
    return SweepResult(figure, results, seed, radio)
