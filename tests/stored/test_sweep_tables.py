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


def test_a_stored_table_with_a_radios_rows_is_repeated_too():
    stored = pd.read_csv(Path(__file__).with_name("sweep-v3.csv"))
    assert set(stored.pop("sweep_version")) == {3}
    radio = {"profile": "sim-cable", "tx_gain_db": 10, "rx_gain_db": -10, "sim": "cfo_hz=50"}
    today = mimo_cfo.sweep(["mody", "van-zelst"], [0, 20], trials=20, seed=7, **radio).rows
    assert list(today[0])[: stored.shape[1]] == list(stored)
    assert list(stored.radio.notna()) == [row["radio"] is not None for row in today]
    for column in ("mse_inliers", "radio_rate_hz", "tx_gain_db", "radio_snr_db", "radio_cfo_hz"):
        expected = pytest.approx(list(stored[column][4:]), rel=0.05)
        assert [row[column] for row in today[4:]] == expected
