"""Results of frames that were never sent, for what only sums or watches them."""

import math

import numpy as np

from mimo_cfo import FrameResult

RATE_HZ, PERIOD = 1e6, 16_384
PERIOD_S = PERIOD / RATE_HZ


def made_up(cfo_hz, phase_rad=None):
    """Clean default frames at 1 MS/s, one for each CFO."""
    if phase_rad is None:
        phase_rad = math.tau * PERIOD_S * np.cumsum(cfo_hz)
    return [
        FrameResult(
            *(n * PERIOD, n * PERIOD_S, hz, hz * 1024 / RATE_HZ, hz / 2450, 1.0, 1.0, False),
            *(hz, hz, 0, 0.0, 30.0, [30.0, 30.0], 0.5, 0.0, [-30.0, -30.0], [0, 1], False),
            *(RATE_HZ, 2.45e9),
            phase_rad=rad,
            phase_run=0,
            phase_std_rad=1e-3,
        )
        for n, (hz, rad) in enumerate(zip(map(float, cfo_hz), map(float, phase_rad), strict=True))
    ]
