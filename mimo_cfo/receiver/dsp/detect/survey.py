"""The survey: a close look at one frame, for late channels and a stronger sender inside it.

That costs as much as measuring the frame, so the search asks for it only now and then.
"""

import math
from typing import NamedTuple

import numpy as np

from mimo_cfo.jit.kernel import kernel
from mimo_cfo.receiver.dsp.detect.acquire import FRAME, Found, acquire
from mimo_cfo.receiver.dsp.detect.gate import next_candidate
from mimo_cfo.receiver.dsp.detect.locate import Burst, locate
from mimo_cfo.receiver.dsp.detect.plan import DetectPlan
from mimo_cfo.receiver.dsp.detect.senders import STRONGER
from mimo_cfo.receiver.dsp.detect.skew import measure_lags, retime
from mimo_cfo.receiver.dsp.estimate.acquisition import Acquisition
from mimo_cfo.receiver.dsp.estimate.likelihood import fit_training
from mimo_cfo.receiver.dsp.runtime.vectors import largest

# From a gate position, acquiring reads up to this far: a symbol and a half to the burst's start,
# its two symbols, and half of one for the timing's error.
_ACQUIRING_SYMBOLS = 4
_SAME_CFO = 0.75  # subcarriers: one sender's antennas may be half a spacing apart
_ANY_LEAK = 0.5  # for `fit_training`, whose noise estimate is not used here


class Survey(NamedTuple):
    surveyed: bool
    frame: Acquisition
    """Timed on the earliest channel."""
    skewed: bool
    """The timing had to change, or some channel lies outside the prefix."""
    rx_lags: np.ndarray
    """`(n_rx,)` samples by which each channel is late, or 0 where the prefix absorbs that."""
    latest: int
    """The largest lag of any link."""
    stronger_start: int
    """Where a stronger frame begins inside this one, or -1."""
    stronger_cfo: float


@kernel
def unsurveyed(frame: Acquisition, n_rx: int) -> Survey:
    """A frame taken on trust: no channel is late, and nobody else is sending."""
    return Survey(False, frame, False, np.zeros(n_rx, np.int64), 0, -1, 0.0)


@kernel
def survey(
    plan: DetectPlan, samples: np.ndarray, found: Found, filled: int, seek_stronger: bool
) -> Survey:
    """Look at a full frame in `(n_rx, n)` samples, of which the first `filled` may be read."""
    lags = measure_lags(plan.skew, samples, found.frame)
    frame, rx_lags, skewed = retime(plan.skew, found.frame, lags)
    latest = rx_lags[largest(rx_lags)] + max(0, frame.tx_lags[largest(frame.tx_lags)])
    stop = min(frame.start + plan.frame_samples, filled - _ACQUIRING_SYMBOLS * plan.symbol_samples)
    start, cfo = -1, 0.0
    if seek_stronger:
        start, cfo = _stronger_frame(plan, samples, frame, found.level, latest, stop)
    return Survey(True, frame, skewed, rx_lags, latest, start, cfo)


@kernel
def _stronger_frame(
    plan: DetectPlan, samples: np.ndarray, frame: Acquisition, level: float, latest: int, stop: int
) -> tuple[int, float]:
    """Search from the frame's start to `stop`. Returns a stronger frame's start, or -1, and CFO."""
    # The frame's own training symbol is met again here, and pilots may time it half a symbol off.
    position, own_end = frame.start, frame.start + latest + plan.symbol_samples // 2
    while True:
        gated = next_candidate(plan.gate, samples, position, stop, 1.0)
        if gated.peak_bin < 0:
            return -1, 0.0
        position = gated.pair + plan.gate.hop
        burst = locate(plan.locate, samples, gated, frame.start)
        start, cfo = _try_burst(plan, samples, burst, frame.cfo, own_end, level)
        if start >= 0:
            return start, cfo


@kernel
def _try_burst(
    plan: DetectPlan, samples: np.ndarray, burst: Burst, own_cfo: float, own_end: int, level: float
) -> tuple[int, float]:
    """`_stronger_frame` for one burst. It is a kernel of its own so that its arrays are freed."""
    if math.isnan(burst.comb_frequency):
        return -1, 0.0
    found = acquire(plan, samples, burst, own_cfo, math.inf)
    other = found.frame
    is_own = other.start <= own_end and abs(other.cfo - own_cfo) < _SAME_CFO
    if found.outcome != FRAME or is_own or not found.level > STRONGER * level:
        return -1, 0.0
    no_dc = np.zeros(samples.shape[0], np.complex64)
    fit = fit_training(plan.training, samples, other.window, no_dc, other.cfo, _ANY_LEAK)
    return other.start, fit.cfo
