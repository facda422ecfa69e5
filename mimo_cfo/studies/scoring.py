"""Run estimators on a batch of trials and count what they get wrong."""

from collections.abc import Callable, Mapping
from dataclasses import astuple, dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from mimo_cfo.radio.source import Block
from mimo_cfo.receiver.dsp.paper.rpbe import PaperPlan, paper_plan
from mimo_cfo.receiver.dsp.receiver import StreamReceiver
from mimo_cfo.studies import baselines, variants
from mimo_cfo.studies.bound import snapshot_crb
from mimo_cfo.studies.trials import Trials
from mimo_cfo.transmitter.waveform import Waveform

OUTLIER_SPACINGS = 0.5
CONFIDENCE = 0.95


@dataclass(frozen=True)
class ErrorSums:
    """Counts, and sums over trials in spacings squared. Tallies add."""

    trials: int = 0
    missed: int = 0
    """No frame found, or no estimate given."""
    outliers: int = 0
    false_frames: int = 0
    inlier_squares: float = 0.0
    inlier_fourth_powers: float = 0.0
    outlier_squares: float = 0.0
    bounds: float = 0.0
    bound_squares: float = 0.0

    def __add__(self, other: "ErrorSums") -> "ErrorSums":
        return ErrorSums(*(a + b for a, b in zip(astuple(self), astuple(other), strict=True)))

    @property
    def inliers(self) -> int:
        return self.trials - self.missed - self.outliers

    @property
    def mse_inliers(self) -> float:
        return self.inlier_squares / self.inliers if self.inliers else np.nan

    @property
    def mse_with_outliers(self) -> float:
        estimates = self.trials - self.missed
        return (self.inlier_squares + self.outlier_squares) / estimates if estimates else np.nan

    @property
    def average_crb(self) -> float:
        return self.bounds / self.trials

    @property
    def above_crb_db(self) -> float:
        return float(10 * np.log10(self.mse_inliers / self.average_crb))

    @property
    def standard_error_db(self) -> float:
        """Of `mse_inliers`."""
        if self.inliers < 2 or not self.inlier_squares:
            return np.nan
        return float(10 / np.log(10) * np.sqrt(self._relative_variance))

    @property
    def mse_low(self) -> float:
        """With `mse_high`, the confidence interval of `mse_inliers`."""
        return self._mse_limit((1 - CONFIDENCE) / 2)

    @property
    def mse_high(self) -> float:
        return self._mse_limit((1 + CONFIDENCE) / 2)

    @property
    def _relative_variance(self) -> float:
        return max(self.inlier_fourth_powers / self.inlier_squares**2 - 1 / self.inliers, 0)

    def _mse_limit(self, chance_above: float) -> float:
        """The MSE is taken as chi-squared, with the degrees of freedom that its variance implies.

        A short run that happens to lack large errors understates that variance. So it is never
        taken below that of Gaussian errors whose variances follow each channel's bound.
        """
        from scipy.special import chdtri

        if not self.inlier_squares:
            return np.nan
        gaussian = 2 * self.bound_squares / self.bounds**2 * self.trials / self.inliers
        freedom = 2 / max(self._relative_variance, gaussian)
        return float(self.mse_inliers * freedom / chdtri(freedom, chance_above))


class TrialErrors(NamedTuple):
    errors: np.ndarray
    """`(trial,)` in spacings; NaN where there is no estimate."""
    false_frames: int = 0


def tally(outcome: TrialErrors, bounds: np.ndarray) -> ErrorSums:
    """Sort errors into missed, outliers and the rest. None is taken modulo anything.

    `bounds` is `(trial,)`: the Cramer-Rao bound on each trial's channel.
    """
    squares = outcome.errors[~np.isnan(outcome.errors)] ** 2
    far = squares > OUTLIER_SPACINGS**2
    return ErrorSums(
        trials=outcome.errors.size,
        missed=outcome.errors.size - squares.size,
        outliers=int(far.sum()),
        false_frames=outcome.false_frames,
        inlier_squares=float(squares[~far].sum()),
        inlier_fourth_powers=float((squares[~far] ** 2).sum()),
        outlier_squares=float(squares[far].sum()),
        bounds=float(bounds.sum()),
        bound_squares=float((bounds**2).sum()),
    )


def _known_timing(
    estimate: Callable[[PaperPlan, np.ndarray], float], trials: Trials
) -> TrialErrors:
    plan = paper_plan(trials.system.waveform)
    return TrialErrors([estimate(plan, symbol) for symbol in trials.symbols] - trials.cfos)


def _baseline(design: Callable[[Waveform], baselines.Baseline], trials: Trials) -> TrialErrors:
    waveform = trials.system.waveform
    baseline, cfos = design(waveform), trials.draw_cfos(baselines.MAX_CFO)
    received = trials.receive(baseline.burst, cfos, 0 * trials.starts, baseline.burst.shape[1])
    return TrialErrors(baselines.correlate_copies(baseline, received, waveform.fft_size) - cfos)


def _streaming_receiver(trials: Trials) -> TrialErrors:
    """Play the slots end to end. A record counts for the frame that starts within a prefix."""
    system, waveform = trials.system, trials.system.waveform
    receiver = StreamReceiver(waveform, system.n_rx, system.sample_rate_hz)
    batches = receiver.process(Block(np.hstack(list(trials.slots)), 0)), receiver.flush()
    estimates, false_frames = np.full(trials.count, np.nan), 0
    for result in batches[0].results + batches[1].results:
        trial, start = divmod(result.start_sample, trials.slots.shape[2])
        on_time = 0 <= trial < trials.count and abs(start - trials.starts[trial]) <= waveform.prefix
        if on_time and np.isnan(estimates[trial]):
            estimates[trial] = result.cfo_ts0_hz * waveform.fft_size / system.sample_rate_hz
        else:
            false_frames += 1
    return TrialErrors(estimates - trials.cfos, false_frames)


class Estimator(NamedTuple):
    label: str
    """Its name in a figure's legend."""
    run: Callable[[Trials], TrialErrors]


ESTIMATORS = {
    "rpbe": Estimator("RPBE", partial(_known_timing, variants.rpbe)),
    "receiver": Estimator("mimo-cfo", _streaming_receiver),
    "line-search": Estimator("Line search", partial(_known_timing, variants.line_search)),
    "complex": Estimator("Complex roots", partial(_known_timing, variants.complex_polynomial)),
    "derivative": Estimator("Derivative roots", partial(_known_timing, variants.derivative_roots)),
    "mody": Estimator("Mody and Stüber", partial(_baseline, baselines.mody_stuber)),
    "van-zelst": Estimator("van Zelst and Schenk", partial(_baseline, baselines.van_zelst_schenk)),
}
BASELINES = ("mody", "van-zelst")
"""The estimators that bring their own training and CFO range."""


def score(trials: Trials, estimators: Mapping[str, Estimator]) -> dict[str, ErrorSums]:
    """Tally each estimator on the same trials."""
    waveform = trials.system.waveform
    bounds = np.array([snapshot_crb(waveform, taps, trials.noise_power) for taps in trials.taps])
    return {name: tally(estimator.run(trials), bounds) for name, estimator in estimators.items()}
