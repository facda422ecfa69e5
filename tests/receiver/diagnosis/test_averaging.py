from types import SimpleNamespace

import numpy as np
from pytest import approx

from mimo_cfo.receiver.diagnosis.averaging import average_flaws
from mimo_cfo.receiver.diagnosis.fit.distortion import Estimates


def test_a_flaw_that_turns_between_frames_keeps_its_size_and_has_no_angle():
    def fit(turn):
        steady, turning = (
            Estimates(np.array([0.01 * t]), np.array([1e-8]), True) for t in (1, turn)
        )
        return SimpleNamespace(images={"tx": turning, "rx": steady}, leakage=turning)

    (tx,), (rx,), leakage_dbc = average_flaws([fit(1), fit(1j), fit(-1)])
    assert (tx.image_db, rx.image_db, *leakage_dbc) == approx([-40] * 3, abs=0.01)
    assert tx.gain_db is None and rx.gain_db == approx(-0.174, abs=0.001)
