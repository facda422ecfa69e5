"""Sweep tables of each version, from the arguments below. Add a file; never rewrite one."""

from pathlib import Path

import pandas as pd
import pytest

import mimo_cfo


@pytest.mark.parametrize("version", [1, 2])
def test_a_stored_table_has_todays_columns_and_the_same_seed_repeats_it(version):
    stored = pd.read_csv(Path(__file__).with_name(f"sweep-v{version}.csv"))
    assert set(stored.pop("sweep_version")) == {version}
    today = pd.DataFrame(mimo_cfo.sweep(["mody", "van-zelst"], [0, 20], trials=20, seed=7).rows)
    assert list(today)[: stored.shape[1]] == list(stored)
    pd.testing.assert_frame_equal(today[list(stored)], stored, check_dtype=False, rtol=1e-3)
