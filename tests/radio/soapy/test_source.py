"""With `counter=1` each sample holds its own index, so any misplaced sample shows."""

import threading
import time
from itertools import pairwise

import numpy as np
import pytest

from mimo_cfo.common.errors import RadioLostError
from mimo_cfo.common.tuning import Tuning
from mimo_cfo.radio.soapy import api
from mimo_cfo.radio.source import BLOCK_SAMPLES
from tests.support.soapy import read_events

FAULT_AT = 1_234_567
"""Beyond every profile's settling time."""
LOST = 5000


def read_blocks(source, until=FAULT_AT + 500_000):
    blocks = []
    while not blocks or blocks[-1].end_sample < until:
        if (block := source.read()).samples.size:
            blocks.append(block)
    return blocks


def settling(radio):
    return round(radio.profile.habits.settle_s * radio.sample_rate_hz)


def check_gaps(blocks):
    """No block spans a gap, and exactly those that follow one say so. Returns those."""
    for block in blocks:
        assert (np.diff(block.samples.real) == 1).all()
        assert (np.arange(len(block.samples)) == block.samples.imag.T).all()
    for before, block in pairwise(blocks):
        assert block.after_gap == (block.samples[0, 0] != before.samples[0, -1] + 1)
    return [block for block in blocks if block.after_gap]


def check_numbering(radio, blocks):
    assert [b.start_sample + settling(radio) for b in blocks] == [b.samples[0, 0] for b in blocks]


@pytest.mark.parametrize("reads", ["fill", "mtu"])
def test_reads_are_gathered_into_blocks_that_start_after_settling(open_radio, reads):
    radio = open_radio(counter=1, reads=reads, mtu=178)
    blocks = read_blocks(radio.source())
    assert blocks[0].start_sample == 0
    assert not check_gaps(blocks)
    check_numbering(radio, blocks)
    assert all(BLOCK_SAMPLES <= block.samples.shape[1] <= 400_000 for block in blocks[1:])
    assert {(block.samples.dtype.name, block.tuning.frequency_hz) for block in blocks} == {
        ("complex64", 2.45e9)
    }


def test_blocks_last_at_most_20_ms_at_a_low_rate(open_radio):
    source = open_radio(overrides={"sample_rate_hz": 250e3}).source()
    assert max(block.samples.shape[1] for block in read_blocks(source, 50_000)) == 5000


def test_a_reader_that_falls_behind_takes_longer_blocks(open_radio):
    source = open_radio(counter=1).source()
    for _ in range(5):
        time.sleep(0.03)
        block = source.read()
    assert block.samples.shape[1] == 400_000


def test_two_uhd_channels_start_at_a_hardware_time(open_radio, log):
    """https://github.com/pothosware/SoapyUHD/issues/46"""
    source = open_radio("b210", paced=1, buffer_ms=5000, counter=1).source()
    assert read_blocks(source, 1)[0].start_sample == 0
    (start,) = read_events(log, "activate_rx")
    assert start["timed"]
    assert 0 < start["lead_s"] <= 0.1001


@pytest.mark.parametrize("name", ["b210", None], ids=["stream error", "time error"])
def test_a_late_start_is_retried_further_ahead(open_radio, log, name):
    radio = open_radio(name, late_starts=2, counter=1)
    blocks = read_blocks(radio.source(), 200_000)
    leads_s = [event["lead_s"] for event in read_events(log, "activate_rx")]
    assert leads_s == pytest.approx([0.1, 0.2, 0.4])
    assert not check_gaps(blocks)


def test_a_start_that_is_always_late_is_given_up(open_radio):
    with pytest.raises(RadioLostError, match="missed its start time 3 times"):
        read_blocks(open_radio("b210", late_starts=99).source())


def test_a_refused_start_time_falls_back_to_starting_at_once(open_radio, log):
    assert read_blocks(open_radio(timed_start="refused").source(), 1)
    assert [event["timed"] for event in read_events(log, "activate_rx")] == [0]


@pytest.mark.parametrize("fault", ["overflow_at", "corrupt_at", "lose_at"])
@pytest.mark.parametrize("reads", ["fill", "mtu"])
def test_a_gap_is_counted_from_timestamps_and_reading_goes_on(open_radio, fault, reads):
    """https://github.com/pothosware/SoapyAirspyHF/issues/11"""
    radio = open_radio("b210", counter=1, reads=reads, **{fault: FAULT_AT})
    blocks = read_blocks(radio.source())
    (resumed,) = check_gaps(blocks)
    check_numbering(radio, blocks)
    assert resumed.samples[0, 0] == FAULT_AT + LOST
    assert sum(block.samples.shape[1] for block in blocks) == blocks[-1].end_sample - LOST


def test_one_lost_sample_is_seen_at_a_rate_with_no_whole_nanosecond_period(open_radio):
    radio = open_radio("n310", counter=1, reads="mtu", lose_at=FAULT_AT, lost=1)
    blocks = read_blocks(radio.source())
    assert len(check_gaps(blocks)) == 1
    check_numbering(radio, blocks)


@pytest.mark.parametrize("name", ["hackrf", "rtlsdr"])
def test_an_overflow_without_usable_timestamps_is_a_gap_of_unknown_length(open_radio, name):
    blocks = read_blocks(open_radio(name, n_rx=1, counter=1, overflow_at=FAULT_AT).source())
    assert len(check_gaps(blocks)) == 1
    assert all(before.end_sample == block.start_sample for before, block in pairwise(blocks))


@pytest.mark.parametrize("at", [FAULT_AT, 20 * BLOCK_SAMPLES - 1, 20 * BLOCK_SAMPLES + 1])
def test_a_gap_inside_a_lime_read_never_reaches_a_block(open_radio, at):
    """https://github.com/gnuradio/gnuradio/issues/5675"""
    radio = open_radio("limesdr", counter=1, overflow_at=at)
    blocks = read_blocks(radio.source(), 2_000_000)
    assert len(check_gaps(blocks)) == 1
    check_numbering(radio, blocks)


def test_a_gap_inside_a_short_read_costs_no_more_than_that_read(open_radio):
    radio = open_radio("limesdr", counter=1, reads="mtu", overflow_at=FAULT_AT)
    blocks = read_blocks(radio.source())
    assert len(check_gaps(blocks)) == 1
    assert sum(block.samples.shape[1] for block in blocks) == blocks[-1].end_sample - LOST - 1020


def test_loss_told_only_by_the_status_is_marked_where_timestamps_are_absent(open_radio):
    source = open_radio(
        rx_status=1, timestamps="none", lose_at=50_000, paced=1, buffer_ms=5000,
        overrides={"sample_rate_hz": 1e6},
    ).source()  # fmt: skip
    assert sum(block.after_gap for block in read_blocks(source, 300_000)) == 1


def test_an_unsupported_status_is_asked_for_once(open_radio, log):
    with open_radio("pluto", n_rx=1, paced=1) as radio:
        read_blocks(radio.source(), 600_000)
    assert read_events(log, "deactivate_rx")[0]["status_polls"] == 1


def test_a_read_flagged_as_damaged_is_dropped(open_radio):
    radio = open_radio(mode="iris", counter=1, overflow_at=FAULT_AT)
    blocks = read_blocks(radio.source())
    (resumed,) = check_gaps(blocks)
    check_numbering(radio, blocks)
    assert resumed.samples[0, 0].real > FAULT_AT + LOST


def test_constant_bladerf_timestamps_are_ignored_and_silent_loss_is_warned_of(open_radio):
    """https://github.com/pothosware/SoapyBladeRF/issues/46"""
    radio = open_radio("bladerf2", counter=1)
    blocks = read_blocks(radio.source())
    assert not check_gaps(blocks)
    check_numbering(radio, blocks)
    assert "lose samples without saying so" in radio.source().info.warnings[0]


def test_timestamps_that_stall_cost_no_samples(open_radio):
    radio = open_radio(counter=1, stall_at=FAULT_AT)
    blocks = read_blocks(radio.source())
    assert not check_gaps(blocks)
    check_numbering(radio, blocks)


@pytest.mark.parametrize("step_s", [-0.01, 3600])
def test_a_clock_that_is_set_marks_a_gap_but_counts_no_loss(open_radio, step_s):
    radio = open_radio(counter=1, time_jump_at=FAULT_AT, time_jump_s=step_s)
    blocks = read_blocks(radio.source())
    check_numbering(radio, blocks)
    assert [block.samples[0, 0] for block in blocks if block.after_gap] == [FAULT_AT]


def test_timestamps_at_the_wrong_speed_are_given_up_with_a_warning(open_radio):
    source = open_radio(counter=1, timestamps="double", reads="mtu").source()
    assert not check_gaps(read_blocks(source))
    assert "timestamps do not match" in source.info.warnings[0]


def test_a_late_reader_of_a_paced_radio_sees_the_overflow(open_radio):
    radio = open_radio(counter=1, paced=1, buffer_ms=50, overrides={"sample_rate_hz": 1e6})
    blocks = read_blocks(radio.source(), 10_000)
    time.sleep(0.15)
    blocks += read_blocks(radio.source(), blocks[-1].end_sample + 100_000)
    assert check_gaps(blocks)
    check_numbering(radio, blocks)


@pytest.mark.parametrize(
    ("fault", "reason"), [("quiet_at", "timeout"), ("unplug_at", "no such device")]
)
def test_a_lost_radio_is_reported_after_its_last_sample(
    open_radio, log, short_patience, fault, reason
):
    radio = open_radio(counter=1, **{fault: FAULT_AT})
    blocks = []
    with pytest.raises(RadioLostError, match=reason):
        while True:
            blocks.append(radio.source().read())
    assert max(block.end_sample for block in blocks) == FAULT_AT - settling(radio)
    radio.close()
    assert read_events(log)[-1]["event"] == "close"


@pytest.mark.parametrize("name", [None, "limesdr"])
def test_a_retune_from_another_thread_marks_a_gap_and_drops_stale_samples(open_radio, name):
    radio = open_radio(name, counter=1, overrides={"sample_rate_hz": 2e6})
    source = radio.source()
    before = read_blocks(source, 100_000)
    tuner = threading.Thread(target=radio.set_tuning, args=[Tuning(915e6)])
    tuner.start()
    tuner.join()
    blocks = before + read_blocks(source, 1_000_000)
    (resumed,) = check_gaps(blocks)
    check_numbering(radio, blocks)
    assert resumed.start_sample - before[-1].end_sample >= 0.15 * 2e6
    for block in blocks:
        assert block.tuning.frequency_hz == (
            2.45e9 if block.start_sample < resumed.start_sample else 915e6
        )
    assert source.info.frequency_hz == 915e6


def test_closing_from_another_thread_ends_the_stream(open_radio, log):
    radio = open_radio(paced=1, overrides={"sample_rate_hz": 1e6})
    source = radio.source()
    threading.Timer(0.2, radio.close).start()
    assert any(source.read() is None for _ in range(500))
    source.close()
    assert [event["event"] for event in read_events(log)][-3:] == [
        "deactivate_rx", "close_rx", "close",
    ]  # fmt: skip


def test_closing_does_not_wait_for_a_read_that_hangs_nor_free_the_device_under_it(
    open_radio, log, monkeypatch
):
    monkeypatch.setattr(api, "RADIO_CLOSE_S", 0.1)
    radio = open_radio(hang_at=0, hang_s=1)
    source = radio.source()
    source.start()
    reader = threading.Thread(target=source.read)
    reader.start()
    time.sleep(0.1)
    radio.close()
    assert reader.is_alive() and not read_events(log, "close")
    for thread in threading.enumerate():
        if thread.name == "radio errand":
            thread.join()
    assert read_events(log, "close")
