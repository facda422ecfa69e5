"""What the last good frame says of the next: its CFO, clock error and DC.

A frame that is corrected with these from the start seldom needs a second pass. They are only a
start. Each frame's figures are still measured on that frame alone.
"""

import math
from typing import NamedTuple

import numpy as np

from mimo_cfo.jit.kernel import kernel

# The last frame's CFO is used if the training symbol's is within this many subcarriers of it. That
# covers a PLL's noise in one symbol. Where it is the worse of the two, a second pass mends it.
_NEAR_CFO = 0.01

AHEAD_BYTES = 10
"""Fetched ahead per sample corrected: its own 8, and a share of prefixes and silence."""

_LINK = np.dtype([("cfo", np.float64), ("clock", np.float64)])


class Forecast(NamedTuple):
    links: np.ndarray
    """One `_LINK` record: the CFO in subcarriers, NaN before any frame, and the clock error."""
    dc: np.ndarray
    """`(n_rx,)`."""
    upcoming: np.ndarray
    """`(n_rx,)` addresses from which the next frame's samples are likely to be read."""


def make_forecast(n_rx: int) -> Forecast:
    forecast = Forecast(np.zeros(1, _LINK), np.zeros(n_rx, np.complex64), np.zeros(n_rx, np.int64))
    forget(forecast)
    return forecast


def forget(forecast: Forecast) -> None:
    forecast.links[0], forecast.dc[:] = (math.nan, 0.0), 0


@kernel
def starting_point(forecast: Forecast, training_cfo: float) -> tuple[float, float]:
    """The CFO and the clock error with which to correct a frame first."""
    last = forecast.links[0]
    is_near = abs(last["cfo"] - training_cfo) < _NEAR_CFO
    return last["cfo"] if is_near else training_cfo, last["clock"]


@kernel
def learn(forecast: Forecast, cfo: float, clock: float, dc: np.ndarray) -> None:
    """Take a good frame's figures. `clock` is NaN where it could not be measured."""
    last = forecast.links[0]
    last["cfo"], last["clock"] = cfo, 0.0 if math.isnan(clock) else clock
    for rx in range(dc.size):
        forecast.dc[rx] = dc[rx]
