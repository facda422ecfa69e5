import numpy as np
import pytest

from mimo_cfo.results.missed import MissedFrames, infer_period


def count(starts, period):
    losses = MissedFrames(period)
    return losses, [losses.add(start) for start in starts]


@pytest.mark.parametrize("lost", [0, 0.05, 0.5, 0.85])
@pytest.mark.parametrize("period", [1088, 16_384 * (1 + 100e-6), 4e7])
@pytest.mark.parametrize("known", [True, False])
def test_missed_frames_are_counted_exactly(lost, period, known):
    rng = np.random.default_rng(0)
    index = np.flatnonzero(rng.random(4000) >= lost)
    index[len(index) // 2 :] += 20_000
    starts = np.round(index * period) + rng.integers(0, 3, len(index))
    losses, before = count(starts, int(period) if known else infer_period(starts))
    np.testing.assert_array_equal(before[1:], np.diff(index) - 1)
    assert losses.period_samples == pytest.approx(period, abs=0.5)
    assert (losses.breaks, losses.longest_run) == (0, max(before))


def test_samples_lost_uncounted_are_a_break():
    starts = 16_384 * np.arange(20) - 5000 * (np.arange(20) > 7)
    losses, _ = count(starts, infer_period(starts))
    assert (losses.missed, losses.breaks) == (0, 1)


def test_bursts_at_random_times_have_no_period():
    assert infer_period(np.cumsum(np.random.default_rng(1).integers(2000, 9000, 300))) is None


@pytest.mark.parametrize("starts", [[], [5], [5, 16_389], [5, 5, 5]])
def test_too_few_frames_have_no_period(starts):
    assert infer_period(np.array(starts)) is None
