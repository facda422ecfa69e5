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


@pytest.mark.parametrize("period", [8192, 14_144, 20_000, 32_768, 131_072, 2_000_000])
def test_frames_are_counted_by_the_period_that_they_keep(period):
    index = np.delete(np.arange(100), [1, 20, 21, 80])
    losses, _ = count(index * period + index % 2, 16_384)
    assert (losses.missed, losses.longest_run, losses.breaks) == (4, 2, 0)
    assert losses.other_period_samples == pytest.approx(period, abs=0.1)


def test_losses_that_look_like_another_period_are_counted_once_they_stop():
    losses, _ = count(16_384 * np.array([0, 2, 4, 6, 8, 9, 10, 12, 14, 16, 18]), 16_384)
    assert (losses.missed, losses.breaks, losses.other_period_samples) == (8, 0, None)


def test_a_period_that_changes_late_in_a_run_keeps_the_earlier_count():
    first = 16_384 * np.delete(np.arange(100), 50)
    losses, _ = count([*first, *(first[-1] + 20_000 * np.delete(np.arange(1, 20), 9))], 16_384)
    assert (losses.missed, losses.other_period_samples) == (2, 20_000)
