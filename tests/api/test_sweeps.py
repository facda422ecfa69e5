import numpy as np
import pytest

import mimo_cfo
from tests.support.recordings import disk_full_at


def papers(symbol, waveform):
    cfo = mimo_cfo.paper_estimate(symbol, waveform).cfo_subcarriers
    symbol[:] = 0  # which must not reach the next estimator
    return cfo


def test_own_estimators_meet_the_same_trials_as_the_built_in_ones():
    estimators = [papers, "rpbe", lambda *_: None, lambda *_: np.array([100.0])]
    rows = mimo_cfo.sweep(estimators, "15dB", trials=20, n_rx=4, sample_rate_hz="10M").rows
    assert [row["estimator"] for row in rows] == ["papers", "rpbe", "lambda", "lambda 2"]
    assert rows[0]["mse_inliers"] == pytest.approx(rows[1]["mse_inliers"], rel=1e-3)
    assert [(row["missed"], row["outliers"]) for row in rows] == [(0, 0), (0, 0), (20, 0), (0, 20)]
    assert {(row["n_rx"], row["sample_rate_hz"]) for row in rows} == {(4, 10e6)}
    assert rows[1]["mse_low"] < rows[1]["mse_inliers"] < rows[1]["mse_high"]


def test_saving_loses_nothing_and_leaves_no_empty_file(tmp_path):
    result = mimo_cfo.sweep("mody", 10, trials=2)
    (tmp_path / "a.png").write_text("mine")
    with pytest.raises(mimo_cfo.InputError, match="overwrite=True"):
        result.save(tmp_path / "a")
    with disk_full_at(10), pytest.raises(mimo_cfo.MimoCfoError, match="too large"):
        result.save(tmp_path / "a", overwrite=True)
    assert [(path.name, path.read_text()) for path in tmp_path.iterdir()] == [("a.png", "mine")]


@pytest.mark.parametrize(
    ("keywords", "cause"),
    [
        ({"estimators": [lambda *_: 1j]}, "must return a real number"),
        ({"estimators": []}, "at least one"),
        ({"estimators": 3}, "not an estimator"),
        ({"snr_db": range(10**9)}, "1 to 200"),
        ({"trials": 0}, "trials"),
        ({"n_antennas": 2}, "no setting 'n_antennas'"),
        ({"vary": {"n_rx": 2}}, "a list"),
        ({"vary": ["n_rx"]}, "one setting"),
    ],
)
def test_bad_arguments_are_named(keywords, cause):
    with pytest.raises(mimo_cfo.InputError, match=cause):
        mimo_cfo.sweep(**{"trials": 1} | keywords)
