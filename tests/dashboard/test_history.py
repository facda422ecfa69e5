import numpy as np
import pytest

from mimo_cfo.dashboard.state.history import History
from tests.support.recordings import frame_result


def frames(times_s, cfos_hz, **changes):
    pairs = zip(times_s, np.broadcast_to(cfos_hz, len(times_s)), strict=True)
    return [frame_result(time_s=t, cfo_hz=cfo, **changes) for t, cfo in pairs]


@pytest.fixture(scope="module")
def day():
    """A day of white noise of 2 Hz, with one spike and one gap in its first hour."""
    history, time_s = History(), np.arange(0, 86_400, 1.0)
    cfo_hz = 1000 + 2 * np.random.default_rng(0).standard_normal(len(time_s))
    cfo_hz[1234] = 1060
    kept = (time_s < 2000) | (time_s >= 2600)
    time_s, cfo_hz, sizes = time_s[kept], cfo_hz[kept], []
    for first in range(0, len(time_s), 500):
        history.add(frames(time_s[first : first + 500], cfo_hz[first : first + 500]), period_s=1.0)
        sizes.append(len(history.rows))
    return history, cfo_hz, sizes


def test_rows_stay_bounded_and_lose_no_frame(day):
    history, cfo_hz, sizes = day
    rows = history.rows
    assert max(sizes) < 1024 * 8 + 8192 + 500
    assert rows.frames.sum() == len(cfo_hz)
    assert np.average(rows.mean("cfo"), weights=rows.frames) == pytest.approx(cfo_hz.mean())


@pytest.mark.parametrize("span_s", [1500, 10_000, 86_400])
def test_every_span_keeps_a_row_for_each_pixel(day, span_s):
    rows = day[0].rows.between(86_400 - span_s, 86_400)
    assert (rows.last_s - rows.first_s).max() <= span_s / 1024


def test_an_old_spike_and_an_old_gap_survive(day):
    columns = day[0].rows.binned(100.0)
    spike = np.argmax(columns.high("cfo"))
    assert columns.high("cfo")[spike] == 1060
    assert columns.first_s[spike] <= 1234 <= columns.last_s[spike]
    assert columns.gaps.sum() == 1
    assert columns.last_s[~columns.continues(100.0)].tolist() == [1999, 86_399]


def test_damaged_and_ambiguous_frames_stay_out_of_the_trace():
    history = History()
    odd = frames([1.0], 900.0, damaged=True) + frames([2.0], 800.0, cfo_ambiguous=True)
    history.add(frames([0.0], 5.0) + odd, period_s=1.0)
    whole = history.rows.binned(10.0)
    assert (whole.high("cfo")[0], whole.mean("suspect")[0]) == (5, 850)
    assert history.recent["cfo_hz"].tolist() == [5]


def test_a_slower_transmitter_is_not_all_gaps():
    history = History()
    history.add(frames(np.delete(np.arange(40.0), 30), 0.0), period_s=0.001)
    assert history.rows.first_s[history.rows.gaps > 0].tolist() == [31]


def test_time_running_back_drops_the_future_but_not_from_rows_already_handed_out():
    history = History()
    history.add(frames(np.arange(10.0), 1.0), period_s=1.0)
    held = history.rows
    history.add(frames([10.0, 4.0, 5.0], 2.0), period_s=1.0)
    assert history.rows.mean("cfo").tolist() == [1, 1, 1, 1, 2, 2]
    assert history.recent["time_s"].tolist() == [0, 1, 2, 3, 4, 5]
    assert held.mean("cfo").tolist() == [1] * 10


def test_frames_whose_payload_was_skipped_stay_out_of_the_comparison_with_the_bound():
    history = History(has_payload=True)
    history.add(frames([0.0], 5.0) + frames([1.0], 7.0, evm_db=None), period_s=1.0)
    assert (history.recent["cfo_hz"].tolist(), history.rows.mean("cfo").tolist()) == ([5], [5, 7])
