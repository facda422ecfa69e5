import time
from types import SimpleNamespace

import numpy as np
import pytest

from mimo_cfo.common.errors import RadioLostError
from mimo_cfo.radio.soapy import backlog as backlog_module
from mimo_cfo.radio.soapy.backlog import Backlog
from tests.support.soapy import read_events, was_silenced_and_closed


def random_samples(n_channels, n_samples):
    values = np.random.default_rng(1).uniform(-0.5, 0.5, (n_channels, 2 * n_samples))
    return values.astype(np.float32).view(np.complex64)


def captured(path, n_channels):
    return np.fromfile(path, np.complex64).reshape(-1, n_channels).T


@pytest.mark.parametrize(
    ("name", "n_tx"), [("hackrf", 1), ("pluto", 1), ("bladerf2", 2), ("b210", 2)]
)
def test_a_short_burst_goes_out_whole_and_ends_in_zeros(open_radio, tmp_path, log, name, n_tx):
    """https://github.com/greatscottgadgets/hackrf/issues/1444"""
    samples = random_samples(n_tx, 10_000)
    with open_radio(name, n_rx=0, n_tx=n_tx, paced=1, capture=tmp_path / "tx.cf32") as radio:
        radio.sink().write(samples)
    sent = captured(tmp_path / "tx.cf32", n_tx)
    np.testing.assert_array_equal(sent[:, :10_000], samples)
    assert sent.shape[1] >= 11_000 and not sent[:, 10_000:].any()
    assert read_events(log, "deactivate_tx")[0]["unsent"] == 0
    assert was_silenced_and_closed(log)


def test_partial_writes_carry_the_start_time_only_once(open_radio, tmp_path, log):
    samples = random_samples(2, 5000)
    with open_radio(n_rx=0, n_tx=2, writes="mtu", mtu=357, capture=tmp_path / "tx.cf32") as radio:
        radio.sink().write(samples[:, :3000])
        radio.sink().write(samples[:, 3000:])
    np.testing.assert_array_equal(captured(tmp_path / "tx.cf32", 2)[:, :5000], samples)
    assert [event["timed"] for event in read_events(log, "burst")] == [1]


def test_any_layout_and_type_is_converted_and_a_wrong_shape_refused(open_radio, tmp_path):
    samples = random_samples(2, 100)
    with open_radio(n_rx=0, n_tx=2, capture=tmp_path / "tx.cf32") as radio:
        radio.sink().write(np.asfortranarray(samples, dtype=np.complex128))
        with pytest.raises(ValueError, match="expected 2 channels"):
            radio.sink().write(samples[:1])
    np.testing.assert_array_equal(captured(tmp_path / "tx.cf32", 2)[:, :100], samples)


def test_a_b210_with_two_rx_sends_zeros_on_its_second_tx(open_radio, tmp_path):
    samples = random_samples(1, 20_000)
    with open_radio("b210", n_rx=2, n_tx=1, capture=tmp_path / "tx.cf32") as radio:
        radio.sink().write(samples)
    sent = captured(tmp_path / "tx.cf32", 2)
    np.testing.assert_array_equal(sent[0, :20_000], samples[0])
    assert not sent[1].any()


def test_a_refused_start_time_falls_back_to_sending_at_once(open_radio, log):
    open_radio(n_rx=0, n_tx=2, timed_start="refused").sink().write(random_samples(2, 100))
    assert [event["timed"] for event in read_events(log, "burst")] == [0]


def test_a_late_burst_is_ended_and_begun_again(open_radio, log):
    sink = open_radio("x310", n_rx=0, n_tx=2, late_bursts=1).sink()
    for _ in range(2):
        sink.write(random_samples(2, 100))
    assert [(e["timed"], e["late"]) for e in read_events(log, "burst")] == [(1, 1), (1, 0)]
    assert sink.underflows == 1


def test_an_underflow_is_counted(open_radio):
    sink = open_radio(n_rx=0, n_tx=1, paced=1).sink()
    sink.write(random_samples(1, 100))
    assert sink.underflows == 0
    time.sleep(0.06)
    sink.write(random_samples(1, 100))
    assert sink.underflows == 1


@pytest.mark.parametrize(
    ("fault", "reason"), [("tx_quiet_at", "taken no samples"), ("tx_unplug_at", "no such device")]
)
def test_a_lost_transmitter_is_reported_and_closed(open_radio, log, short_patience, fault, reason):
    radio = open_radio(n_rx=0, n_tx=2, writes="mtu", **{fault: 5000})
    with pytest.raises(RadioLostError, match=reason):
        radio.sink().write(random_samples(2, 20_000))
    radio.close()
    assert read_events(log)[-1]["event"] == "close"


def test_a_closed_sink_stays_silent_and_a_new_one_starts_a_new_burst(open_radio, tmp_path, log):
    with open_radio(n_rx=0, n_tx=2, capture=tmp_path / "tx.cf32") as radio:
        first = radio.sink()
        first.write(random_samples(2, 100))
        first.close()
        first.write(random_samples(2, 1000))
        radio.sink().write(random_samples(2, 10))
    assert np.count_nonzero(captured(tmp_path / "tx.cf32", 2)[0]) == 110
    assert len(read_events(log, "burst")) == 2
    assert was_silenced_and_closed(log)


def test_a_deep_queue_is_drained_however_long_it_takes(open_radio, log):
    overrides = {"sample_rate_hz": 1e5}
    with open_radio(n_rx=0, n_tx=1, paced=1, buffer_ms=5000, burst_ack=0, overrides=overrides) as r:
        sink = r.sink()
        sink.write(random_samples(1, 100_000))
        sink.drain()
    assert sink.samples_aired == 100_000
    assert read_events(log, "deactivate_tx")[0]["unsent"] == 0


def test_a_stop_cuts_a_deep_queue_short_and_counts_no_more_than_left(open_radio, log):
    overrides = {"sample_rate_hz": 1e5}
    with open_radio(n_rx=0, n_tx=1, paced=1, buffer_ms=60_000, overrides=overrides) as radio:
        sink = radio.sink()
        sink.write(random_samples(1, 2_000_000))
    (end,) = read_events(log, "deactivate_tx")
    assert 50_000 < sink.samples_aired <= end["samples"] - end["unsent"] < 2_000_000


def test_a_driver_with_no_status_says_so_and_a_stall_still_shows(open_radio):
    sink = open_radio(n_rx=0, n_tx=1, paced=1, tx_status=0).sink()
    sink.write(random_samples(1, 100))
    time.sleep(0.05)
    sink.write(random_samples(1, 100))
    assert (sink.reports_underflows, sink.underflows, sink.stalls) == (False, 0, 1)


@pytest.mark.parametrize("error_ppm", [-100, 100])
def test_the_backlog_stays_true_over_hours_of_two_drifting_clocks(monkeypatch, error_ppm):
    """The radio takes 10 ms of samples whenever its queue of 0.5 s has room."""
    now_s, backlog = 0.0, Backlog(1e6, 0)
    monkeypatch.setattr(backlog_module, "time", SimpleNamespace(monotonic=lambda: now_s))
    for n_chunks in range(1, 360_000):
        now_s = max(0.0, 0.01 * n_chunks - 0.5) * (1 + 1e-6 * error_ppm)
        backlog.add(10_000)
    assert 500_000 <= backlog.samples <= 530_000
