"""Samples reach full scale, which the receiver calls clipping, if and only if they were clipped."""

import numpy as np
import pytest

from mimo_cfo import make_frame
from tests.support.other_tools import words
from tests.support.recordings import replayed_samples

NOISE = (np.random.default_rng(0).normal(size=(1, 200_000, 2)) @ [1, 1j]).astype(np.complex64)


def share_at_full_scale(path, values, **options):
    np.save(path / "a.npy", values)
    parts = replayed_samples(path / "a.npy", sample_rate_hz=1e6, **options).view("f4")
    return np.mean(abs(parts) > 0.98)


@pytest.mark.parametrize("bits", [8, 12, 14, 16])
@pytest.mark.parametrize("stored", ["int16", "counts", "counts over 32768"])
@pytest.mark.parametrize(("sigmas", "share"), [(50, 0), (7, 0), (2.576, 0.01), (1, 0.32)])
def test_a_converters_rails_are_found_only_where_it_clips(tmp_path, bits, stored, sigmas, share):
    counts = words(NOISE / sigmas, 2 ** (bits - 1), "i2").reshape(-1, 2)
    floats = counts @ [1, 1j] / (32768 if "over" in stored else 1)
    found = share_at_full_scale(tmp_path, counts if stored == "int16" else floats)
    assert found == pytest.approx(share, rel=0.2)


def test_a_stated_full_scale_is_believed(tmp_path):
    counts = words(NOISE / 2.576, 4096, "i2").reshape(-1, 2) / 3
    assert share_at_full_scale(tmp_path, counts, full_scale=4096) == 0
    assert share_at_full_scale(tmp_path, counts, full_scale=1365) == pytest.approx(0.01, rel=0.2)


@pytest.mark.parametrize("scale", [1, 5, 1000])
def test_a_noiseless_repeated_frame_at_any_scale_is_not_clipped(tmp_path, scale):
    assert share_at_full_scale(tmp_path, scale * np.tile(make_frame()[0], 64)) == 0
