"""Hold two builds of the kernels to the same results, but for rounding."""

from dataclasses import asdict

import numpy as np

_OF_THE_TRAINING_SYMBOL = ("cfo_rpbe_hz", "icfo", "fcfo")
"""Where silence took that symbol's place, these are made of rounding alone."""


def assert_same_results(expected, found, label):
    """Each is the list of `FrameResult`s from one stream."""
    assert [r.start_sample for r in found] == [r.start_sample for r in expected], label
    for one, other in zip(expected, found, strict=True):
        for name, value in asdict(one).items():
            if one.snr_db is None and name in _OF_THE_TRAINING_SYMBOL:
                continue
            # Sums of float32 round differently when the compiler reorders them.
            np.testing.assert_allclose(
                np.array(getattr(other, name), float),
                np.array(value, float),
                rtol=1e-3,
                atol=_tolerance(name, one),
                err_msg=f"{name}, {label}",
            )


def _tolerance(name, result):
    if name.endswith("_hz"):
        return 0.05 * result.cfo_std_hz
    return {"db": 0.1, "ppm": 0.1, "urad": 100, "rad": 1e-3}.get(name.rpartition("_")[2], 1e-4)
