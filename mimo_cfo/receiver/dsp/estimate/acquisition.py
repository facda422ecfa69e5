"""What the detector hands to the estimators."""

from typing import NamedTuple

import numpy as np


class Acquisition(NamedTuple):
    """Where a frame lies in time and frequency, well enough to measure it."""

    start: int
    """First sample of the training symbol's prefix, on the earliest path."""
    window: int
    """First sample of the training symbol's FFT window, which centres the paths in the prefix."""
    cfo: float
    """In subcarriers, good enough to start the likelihood search."""
    ambiguous: bool
    """Another integer offset fits a bare frame about as well."""
    dc: np.ndarray
    """`(n_rx,)`, estimated for a bare frame only."""
    tx_lags: np.ndarray
    """`(n_tx,)` samples by which each TX antenna arrives after `start`, or before it if negative.
    It is 0 for all that the prefix covers."""
