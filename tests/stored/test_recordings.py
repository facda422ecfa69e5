"""A recording with version 1.1.0 of our SigMF extension, made by the name `y.cf32`.

It is a ramp of eight samples on two channels, with a correction of 1.5 ppm from the fifth on.
"""

from pathlib import Path

import numpy as np

from mimo_cfo import Waveform
from tests.support.recordings import replay


def test_it_opens_with_its_correction_and_its_origin():
    info, blocks = replay(Path(__file__).parent / "recording-v1.1/y.cf32")
    assert (info.sample_rate_hz, info.frequency_hz, info.origin) == (2e6, 915e6, "simulated")
    assert Waveform.from_dict(info.waveform).n_tx == 2
    assert [(block.after_gap, block.tuning.correction_ppm) for block in blocks] == [
        (False, 0),
        (True, 1.5),
    ]
    ramp = np.arange(16).reshape(2, 8) * (1 - 1j) / 16
    np.testing.assert_array_equal(np.hstack([block.samples for block in blocks]), ramp)
