"""Add phase noise to each frame's standard error, learning how much from the recent frames.

One frame cannot say: a PLL's noise can triple the CFO's error while it barely bends the symbols'
phases. The last 64 frames give two measures of the variance that it adds.

- **Between frames.** Each CFO is held against the line through the two before it, which a drift
  does not disturb. This is the error itself, whatever the noise's spectrum.
- **Within frames.** The misfit of the phases is scaled up by a factor between 1, for noise that is
  new in each symbol, and about 1.5 times the symbols, for a random walk. How much of the misfit is
  bend says where between the two the noise lies.

The second serves for the first frames and where the CFO really does change from frame to frame,
and it tells such a change from an error. Variances are in squared subcarrier spacings, as for a
frame with all its symbols.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from mimo_cfo.jit.kernel import kernel
from mimo_cfo.receiver.dsp.estimate.significance import (
    PLAIN_SIGMAS,
    SURE_SIGMAS,
    WINDOW_SIGMAS,
    noise_ceiling,
)
from mimo_cfo.receiver.dsp.runtime.vectors import TINY

_FRAMES = 64  # gives the standard error to 12 %; more would follow a change more slowly
_PRIOR_FRAMES = 4.0  # the measure within frames, and the usual shape, count as this many frames
_USUAL_SHAPE = 0.6  # from 0 for white to 1 for a walk; this is flicker noise, as from a PLL
_FEWEST_SYMBOLS = 6  # in a shorter frame the bend is nearly all of the misfit, whatever the shape
_WALK_SLOPE_OVER_BEND = 4.2  # in variance, for a random walk: 1/10 against 1/42
# Scatter between frames is believed from here. Noise alone then widens the error by under 1 %,
# and what goes unseen is under a quarter of the error.
_SCATTER_SIGMAS = 2.0
# Successive second differences share frames, so a mean of their squares has this times the
# variance that independent ones would give: 1 + 2 (4/6)^2 + 2 (1/6)^2.
_OVERLAP = 1.94
_UNEVEN_SPACING = 4.0  # a line through two frames is followed for at most this many spacings
_OUTLIER = 20.0  # times the mean so far: all that one frame may add, so that a glitch widens little

_MISFIT, _BEND, _SCATTER = range(3)
_STATE = np.dtype(
    [
        ("frames", np.int64),
        ("excess", np.float64),  # the variance that phase noise adds
        ("shape", np.float64),
        ("means", np.float64, 3),  # of each measure, less additive noise
        ("start", np.float64, 2),  # of the last frame and the one before; likewise the next three
        ("cfo", np.float64, 2),
        ("bound", np.float64, 2),
        ("gain", np.float64, 2),
    ]
)


class ErrorHistory(NamedTuple):
    squares: np.ndarray
    """`(measure, frame)` rings of squared errors, NaN where a frame gave none."""
    floors: np.ndarray
    """`(measure, frame)` what additive noise alone puts in each."""
    states: np.ndarray
    """One record."""
    freedom: int
    """Degrees of freedom in a whole frame's misfit."""
    walk_slope: float
    """For a random walk, the variance of the line's slope over that of the misfit."""
    walk_bend: float
    """The same for the bend, or 0 if frames are too short to tell the noise's shape."""


def make_error_history(n_symbols: int) -> ErrorHistory:
    """A frame of under three symbols has no misfit but the bend inside its training symbol."""
    states = np.zeros(1, _STATE)
    states["shape"] = _USUAL_SHAPE
    # Steps of variance 1 put n^2 / 10 in the slope and (n + 2) / 15 in each degree of the misfit.
    walk_slope = max(1.5 * n_symbols**2 / (n_symbols + 2), _WALK_SLOPE_OVER_BEND)
    return ErrorHistory(
        np.full((3, _FRAMES), math.nan),
        np.zeros((3, _FRAMES)),
        states,
        max(n_symbols - 2, 1),
        walk_slope,
        walk_slope / _WALK_SLOPE_OVER_BEND if n_symbols >= _FEWEST_SYMBOLS else 0.0,
    )


@kernel
def add_phase_noise(history: ErrorHistory, measurements: np.ndarray) -> None:
    """Widen the `variance` of the stream's next `MEASUREMENT` records."""
    state = history.states[0]
    for i in range(measurements.size):
        frame = measurements[i]
        floor = frame["bound"] / frame["white_gain"]
        sudden = _sudden_excess(history, frame, floor)
        if not (math.isnan(frame["misfit"]) or frame["damaged"] or frame["ambiguous"]):
            _remember(history, frame, floor)
            _estimate_excess(history)
        frame["variance"] += max(state["excess"] * _gain(frame, state["shape"]), sudden)


@kernel
def _gain(frame: Any, shape: float) -> float:
    """How much more phase noise matters to this frame than to one with all its symbols."""
    return float(frame["white_gain"] * (frame["walk_gain"] / frame["white_gain"]) ** shape)


@kernel
def _sudden_excess(history: ErrorHistory, frame: Any, floor: float) -> float:
    """The variance of a random walk that explains a misfit far above the recent ones, or 0."""
    state = history.states[0]
    if math.isnan(frame["misfit"]) or not state["frames"]:
        return 0.0
    usual = 1 + max(state["means"][_MISFIT], 0.0) / floor
    if frame["misfit"] < usual * noise_ceiling(frame["freedom"] / 2, WINDOW_SIGMAS):
        return 0.0
    return float((frame["misfit"] - 1) * floor * history.walk_slope * frame["walk_gain"])


@kernel
def _remember(history: ErrorHistory, frame: Any, floor: float) -> None:
    """Put a frame's three measures in the rings."""
    state, squares, floors = history.states[0], history.squares, history.floors
    slot, means = state["frames"] % _FRAMES, state["means"]
    for measure in range(_SCATTER):
        square = floor * (frame["misfit"] if measure == _MISFIT else frame["bend"])
        if state["frames"] >= _PRIOR_FRAMES:
            square = min(square, _OUTLIER * (floor + max(means[measure], 0.0)))
        squares[measure, slot], floors[measure, slot] = square, floor

    squares[_SCATTER, slot] = math.nan
    starts, cfos, bounds, gains = state["start"], state["cfo"], state["bound"], state["gain"]
    gain, ahead = _gain(frame, state["shape"]), frame["start"] - starts[0]
    if state["frames"] >= 2 and 0 < ahead <= _UNEVEN_SPACING * (starts[0] - starts[1]):
        reach = ahead / (starts[0] - starts[1])
        surprise = frame["cfo"] - (1 + reach) * cfos[0] + reach * cfos[1]
        scale = gain + (1 + reach) ** 2 * gains[0] + reach**2 * gains[1]
        noise = (frame["bound"] + (1 + reach) ** 2 * bounds[0] + reach**2 * bounds[1]) / scale
        # More than a random walk with this bend or misfit could cause is a real change of CFO.
        most = max(_WALK_SLOPE_OVER_BEND * means[_BEND], history.walk_slope * means[_MISFIT], 0.0)
        if surprise**2 / scale < SURE_SIGMAS**2 * (noise + most):
            squares[_SCATTER, slot], floors[_SCATTER, slot] = surprise**2 / scale, noise
    starts[1], cfos[1], bounds[1], gains[1] = starts[0], cfos[0], bounds[0], gains[0]
    starts[0], cfos[0], bounds[0], gains[0] = frame["start"], frame["cfo"], frame["bound"], gain
    state["frames"] += 1


@kernel
def _estimate_excess(history: ErrorHistory) -> None:
    """Blend the measures within and between frames, by how many frames each rests on."""
    state = history.states[0]
    # A chi-square with n degrees of freedom has a variance of 2 / n times its squared mean.
    misfit, frames = _pool(history, _MISFIT, 2 / history.freedom, PLAIN_SIGMAS)
    _pool(history, _BEND, 2.0, PLAIN_SIGMAS)
    between, steady = _pool(history, _SCATTER, 2 * _OVERLAP, _SCATTER_SIGMAS)
    if misfit and history.walk_bend:
        ratio = max(state["means"][_BEND] / state["means"][_MISFIT], 1.0)
        seen = min(math.log(ratio) / math.log(history.walk_bend), 1.0)
        state["shape"] = (frames * seen + _PRIOR_FRAMES * _USUAL_SHAPE) / (frames + _PRIOR_FRAMES)
    within = misfit * history.walk_slope ** state["shape"]
    if 2 * steady < frames - 2:  # The CFO keeps changing, and the few that agree do so by chance.
        steady = 0
    state["excess"] = (_PRIOR_FRAMES * within + steady * between) / (_PRIOR_FRAMES + steady)


@kernel
def _pool(history: ErrorHistory, measure: int, scatter: float, sigmas: float) -> tuple[float, int]:
    """Note one measure's mean, less additive noise. Return what is sure of it, and its frames.

    `scatter` is the variance of one square over its squared mean. The mean m becomes
    m - t^2 / m, which is 0 at the threshold t of `sigmas`, and nearly m well above it.
    """
    state, squares, floors = history.states[0], history.squares, history.floors
    known = max(state["means"][measure], 0.0)
    total, weights, variance, count = 0.0, TINY, 0.0, 0
    for slot in range(_FRAMES):
        if not math.isnan(squares[measure, slot]):
            floor = floors[measure, slot]
            weight = 1 / (floor + known) ** 2
            total += weight * (squares[measure, slot] - floor)
            variance += scatter * (weight * floor) ** 2
            weights += weight
            count += 1
    state["means"][measure] = mean = total / weights
    threshold = sigmas * math.sqrt(variance) / weights
    return (mean - threshold**2 / mean if mean > threshold else 0.0), count
