"""The mean CFO and its drift, over a run or over gate times as a frequency counter gives them."""

import math
from dataclasses import dataclass

import numpy as np

from mimo_cfo.results.drift import Estimate, fit_drift
from mimo_cfo.results.stability.allan import Deviation
from mimo_cfo.results.stability.series import Columns, PhaseSteps

# What each frame adds to a bin. The rows from `LINKS` on are 0 unless the phase was followed to it:
# 1, the time and the turns since the previous frame, the middle of that time weighted by it, the
# phase's variance, and 1 if that previous frame began a run.
FRAMES, _TIME, _CFO, _CFO_VARIANCE, LINKS, SPAN, _TURNS, _MIDDLE, _VARIANCE, RUNS = range(10)


@dataclass(frozen=True)
class Gates:
    """The latest readings over back-to-back gates of one length, oldest first."""

    gate_s: float
    time_s: np.ndarray
    """Each gate's middle."""
    cfo_hz: np.ndarray
    std_hz: np.ndarray


def frame_sums(
    frames: Columns, centre_hz: float, steps: PhaseSteps | None, follows_link: bool
) -> np.ndarray:
    """`(row, frame)`. `follows_link` says that the previous frame with a phase began no run."""
    sums = np.zeros((RUNS + 1, len(frames.time_s)))
    sums[FRAMES], sums[_TIME], sums[_CFO] = 1, frames.time_s, frames.cfo_hz - centre_hz
    sums[_CFO_VARIANCE] = np.nan_to_num(frames.cfo_std_hz) ** 2
    if steps:
        linked, at = steps.periods > 0, steps.places
        sums[LINKS, at], sums[SPAN, at] = linked, steps.elapsed_s
        sums[_TURNS, at] = steps.turned_rad / math.tau
        sums[_MIDDLE, at] = steps.elapsed_s * (frames.time_s[at] - steps.elapsed_s / 2)
        sums[_VARIANCE, at] = linked * np.nan_to_num(frames.phase_std_rad[at]) ** 2
        sums[RUNS, at] = linked & ~np.append(follows_link, linked[:-1])
    return sums


def _means(sums: np.ndarray, from_phase: bool) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each bin's time, mean CFO less the centre, and variance from the measurement's own noise.

    From the phase, the mean is the turns over the time, and only the ends of each run are in error.
    """
    if from_phase:
        span_s = np.where(sums[LINKS], sums[SPAN], np.nan)
        ends = 2 * np.maximum(sums[RUNS], 1) * sums[_VARIANCE] / np.maximum(sums[LINKS], 1)
        return sums[_MIDDLE] / span_s, sums[_TURNS] / span_s, ends / (math.tau * span_s) ** 2
    count = sums[FRAMES]
    return sums[_TIME] / count, sums[_CFO] / count, sums[_CFO_VARIANCE] / count**2


def mean_cfo(
    sums: np.ndarray, centre_hz: float, from_phase: bool, allan: Deviation, period_s: float
) -> Estimate:
    """Over all bins."""
    total = sums.sum(axis=1)
    _, mean_hz, variance = _means(total, from_phase)
    span_s = total[SPAN] if from_phase else total[FRAMES] * period_s
    # Noise that each run's ends add afresh does not fall as it does within one run.
    runs = max(total[RUNS], 1) if from_phase else 1
    wander_hz = allan.wander_hz(span_s / runs) / math.sqrt(runs)
    return Estimate(centre_hz + float(mean_hz), math.sqrt(variance + wander_hz**2))


def drift(sums: np.ndarray, from_phase: bool) -> Estimate | None:
    """In Hz/s."""
    return fit_drift(*_means(sums, from_phase)[:2])


def gates(
    sums: np.ndarray, gate_s: float, centre_hz: float, from_phase: bool, allan: Deviation
) -> Gates:
    """The last bin is still open. A gate through which the phase was mostly lost gives nothing."""
    sums = sums[:, :-1]
    if from_phase:
        sums = sums[:, (sums[SPAN] >= gate_s / 2) & (sums[SPAN] <= 1.5 * gate_s)]
    time_s, mean_hz, variance = _means(sums, from_phase)
    std_hz = np.sqrt(variance + allan.wander_hz(gate_s) ** 2)
    return Gates(gate_s, time_s, centre_hz + mean_hz, std_hz)
