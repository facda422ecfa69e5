import numpy as np
import pytest

from mimo_cfo.results.stability import allan_deviation, drift_hz_per_s

PERIOD_S = 16_384 / 20e6
N = 100_000
TIME_S = 3600 + PERIOD_S * np.arange(N)


def short_taus(allan):
    """Up to 64 frames: over 1,500 independent differences, so 7 % is four standard errors."""
    np.testing.assert_allclose(allan.tau_s[:7], PERIOD_S * 2 ** np.arange(7), rtol=1e-4)
    return 2.0 ** np.arange(7), allan.deviation_hz[:7]


def test_equals_the_textbook_sum():
    y = np.random.default_rng(0).normal(size=100)
    allan = allan_deviation(TIME_S[:100], y)
    expected = [
        np.mean([(y[j + m : j + 2 * m] - y[j : j + m]).mean() ** 2 / 2 for j in range(101 - 2 * m)])
        for m in (1, 2, 4, 8, 16, 32)
    ]
    np.testing.assert_allclose(allan.deviation_hz**2, expected)


@pytest.mark.parametrize("lost", [0, 0.1])
def test_white_noise_falls_as_the_root_of_tau(lost):
    rng = np.random.default_rng(1)
    kept = rng.random(N) >= lost
    jitter_s = rng.integers(-1, 2, N) / 20e6
    cfo_hz = 1e5 + rng.normal(0, 3, N)
    m, deviation_hz = short_taus(allan_deviation((TIME_S + jitter_s)[kept], cfo_hz[kept]))
    np.testing.assert_allclose(deviation_hz, 3 / np.sqrt(m * (1 - lost)), rtol=0.07)


def test_a_random_walk_rises_as_the_root_of_tau():
    walk_hz = np.cumsum(np.random.default_rng(2).normal(0, 0.5, N))
    m, deviation_hz = short_taus(allan_deviation(TIME_S, walk_hz))
    np.testing.assert_allclose(deviation_hz, 0.5 * np.sqrt((2 * m**2 + 1) / (6 * m)), rtol=0.07)


def test_drift_rises_as_tau_and_a_gap_is_no_step():
    cfo_hz = -40 * TIME_S
    cfo_hz[30_000:60_000] = np.nan
    assert drift_hz_per_s(TIME_S, cfo_hz) == pytest.approx(-40)
    m, deviation_hz = short_taus(allan_deviation(TIME_S, cfo_hz))
    np.testing.assert_allclose(deviation_hz, 40 * m * PERIOD_S / np.sqrt(2), rtol=1e-3)


@pytest.mark.parametrize("time_s", [[], [1.0], [1.0, 1.0, 1.0]])
def test_too_few_frames_give_no_estimate(time_s):
    assert drift_hz_per_s(np.array(time_s), np.ones(len(time_s))) is None
    assert not allan_deviation(np.array(time_s), np.ones(len(time_s))).tau_s.size
