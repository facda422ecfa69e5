"""Meter the input, and blank samples that are not numbers."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from mimo_cfo.jit.kernel import kernel
from mimo_cfo.receiver.dsp.runtime.vectors import mean, power

CLIP_LEVEL = 0.98
"""An I or Q value this large counts as clipped; an 8-bit converter tops out at 0.992."""
ABSURD = np.float32(1e9)  # squares of larger values overflow single precision
_DC_SAMPLES = 256  # averaged for the DC. That adds 1 / 256 to a signal's energy, or 0.02 dB.
_MAGNITUDE_BITS = 0x7FFFFFFF  # all of a float32 but its sign

LEVEL_SUMS = np.dtype([("energy", np.float64), ("peak", np.float64), ("clipped", np.float64)])
"""One channel's running sums. `Levels` explains them."""


@dataclass(frozen=True)
class Levels:
    """Sums over a run of samples. The arrays are `(n_rx,)`."""

    samples: int
    energy: np.ndarray
    """Without DC, so that it is not mistaken for a signal."""
    peak: np.ndarray
    """The largest I or Q magnitude."""
    clipped: np.ndarray
    """Count of I and Q values at full scale."""


@kernel
def _energy_and_peak(part: np.ndarray) -> tuple[float, float]:
    """Energy about the mean of the first samples, and the largest value: NaN if there is one."""
    dc = mean(part[:_DC_SAMPLES])
    total, top = np.float32(0), np.int32(0)
    for n in range(part.size):
        total += power(part[n] - dc)
    # Read as integers, magnitudes keep their order, with infinity and NaN on top. So one vectorised
    # maximum both meters the samples and finds those that are no numbers.
    patterns = part.view(np.int32)
    for i in range(patterns.size):
        top = max(top, np.int32(patterns[i] & _MAGNITUDE_BITS))
    return float(total), float(np.int32(top).view(np.float32))


@kernel
def meter_samples(part: np.ndarray, invalid: np.ndarray, sums: Any) -> bool:
    """Add one channel's samples to its `LEVEL_SUMS` record.

    Invalid samples become 0 and are marked in `invalid`. Returns whether there were any.
    """
    total, peak = _energy_and_peak(part)
    spoilt = not peak < ABSURD
    if spoilt:
        for n in range(part.size):
            if not (abs(part[n].real) < ABSURD and abs(part[n].imag) < ABSURD):
                part[n], invalid[n] = 0, True
        total, peak = _energy_and_peak(part)
    sums["energy"] += total
    sums["peak"] = max(sums["peak"], peak)
    if peak >= CLIP_LEVEL:
        clipped, values = 0, part.view(np.float32)
        for i in range(values.size):
            clipped += int(abs(values[i]) >= np.float32(CLIP_LEVEL))
        sums["clipped"] += clipped
    return spoilt
