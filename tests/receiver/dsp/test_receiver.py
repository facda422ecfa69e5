"""The receiver as a stream: block sizes, gaps, lost and invalid samples."""

import subprocess
import sys
from functools import cache

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from mimo_cfo.common.errors import InputError
from mimo_cfo.common.tuning import Tuning
from mimo_cfo.radio.source import Block
from mimo_cfo.receiver.dsp.receiver import StreamReceiver
from mimo_cfo.transmitter.frame import frame_burst
from mimo_cfo.transmitter.waveform import Waveform
from tests.support.signals import RATE_HZ, cable, column, faded, receive, scatter

FULL = Waveform()


def in_blocks(waveform, blocks, **options):
    receiver = StreamReceiver(waveform, 2, RATE_HZ)
    results = [result for block in blocks for result in receiver.process(block, **options).results]
    return results + receiver.flush().results


@cache
def stream(bare):
    waveform = Waveform(bare=bare)
    samples, *_ = faded(
        np.random.default_rng(1), waveform, 2, 60 if bare else 12, 0, gaps=(0, 3000)
    )
    samples = np.hstack([samples, steady(waveform, 8)[0]])
    return waveform, samples, receive(waveform, samples)


def steady(waveform, count=5):
    rng = np.random.default_rng(2)
    return scatter(rng, waveform, [cable(2)] * count, [2.3] * count, 25, gaps=(2240, 2240))


@settings(max_examples=40, deadline=None, derandomize=True, database=None)
@given(
    st.booleans(), st.lists(st.integers(0, 90_000) | st.integers(0, 600), min_size=1, max_size=8)
)
def test_results_do_not_depend_on_block_sizes(bare, sizes):
    """https://github.com/gnuradio/gnuradio/issues/6891"""
    waveform, samples, whole = stream(bare)
    edges = np.cumsum([0, *np.resize([*sizes, 700], 1000)])
    edges = edges[edges < samples.shape[1]]
    pieces = np.split(samples, edges[1:], axis=1)
    assert len(whole) >= 12
    assert in_blocks(waveform, map(Block, pieces, edges.tolist())) == whole


@pytest.mark.parametrize("detail", ["none", "first"])
@pytest.mark.parametrize("bare", [False, True])
def test_results_do_not_depend_on_when_they_are_read_out(bare, detail):
    waveform, samples, whole = stream(bare)
    receiver, size = StreamReceiver(waveform, 2, RATE_HZ), 50_000
    blocks = [Block(samples[:, n : n + size], n) for n in range(0, samples.shape[1], size)]
    measured = [receiver.measure(block, detail) for block in [*blocks, None]]
    assert [result for part in measured for result in receiver.read_out(part).results] == whole


@pytest.mark.parametrize("bare", [False, True])
def test_a_stream_that_is_exactly_one_frame(bare):
    waveform = Waveform(bare=bare)
    (result,) = receive(waveform, frame_burst(waveform))
    assert (result.start_sample, result.time_s, result.tx_heard) == (0, 0, [0, 1])
    assert abs(result.cfo_hz) < 0.01


@pytest.mark.parametrize("bare", [False, True])
@pytest.mark.parametrize("cut", [150, 300, 500, 800, 1000])
def test_a_frame_cut_by_the_streams_ends_gives_no_record(bare, cut):
    waveform = Waveform(bare=bare)
    samples, starts = steady(waveform, 3)
    end = starts[2] + waveform.frame_samples - cut
    results = receive(waveform, samples[:, starts[0] + cut : end])
    assert [result.start_sample for result in results] == [starts[1] - starts[0] - cut]


@pytest.mark.parametrize("offset", [30, 600, 1500, 7000, 14_000])
@pytest.mark.parametrize("lost", [0, 5, 16_384])
def test_no_record_spans_a_gap(offset, lost):
    samples, starts = steady(FULL)
    cut = starts[1] + offset + 100
    blocks = [Block(samples[:, :cut], 0), Block(samples[:, cut + lost :], cut + lost, lost == 0)]
    kept = [start for start in starts if not cut - FULL.frame_samples < start < cut + lost]
    assert [result.start_sample for result in in_blocks(FULL, blocks)] == kept


@pytest.mark.parametrize("offset", [600, 1500, 2500, 7000, 13_000])
@pytest.mark.parametrize("lost", [1, 40, 4096])
def test_silent_loss_never_passes_for_a_good_frame(offset, lost):
    samples, starts = steady(FULL)
    cut = starts[1] + offset
    results = receive(FULL, np.delete(samples, np.s_[cut : cut + lost], axis=1))
    good = [result for result in results if not result.damaged]
    assert [result.start_sample for result in good] == [
        start - lost * (start > cut)
        for start in starts
        if not 0 <= cut + lost - start < FULL.frame_samples + lost
    ]
    np.testing.assert_allclose(column(good, "cfo_subcarriers"), 2.3, atol=1e-4)


def test_another_modulation_shows_as_damage():
    samples, starts = steady(Waveform(modulation="16qam"))
    results = receive(FULL, samples)
    assert [(r.start_sample, r.damaged) for r in results] == [(start, True) for start in starts]
    np.testing.assert_allclose(column(results, "cfo_subcarriers"), 2.3, atol=2e-3)


@pytest.mark.parametrize("value", [np.nan, np.inf, complex(0, -np.inf), 1e30])
def test_invalid_samples_cost_only_the_frames_they_touch(value):
    samples, starts = steady(FULL)
    clean = receive(FULL, samples)
    samples[0, starts[1] + 5000 : starts[1] + 5003] = samples[1, starts[3] - 1500] = value
    receiver = StreamReceiver(FULL, 2, RATE_HZ)
    results = receiver.process(Block(samples, 0)).results + receiver.flush().results
    assert receiver.invalid_samples == 4
    assert [result.damaged for result in results] == [False, True, False, False, False]
    np.testing.assert_allclose(column(results, "cfo_hz"), column(clean, "cfo_hz"), atol=0.1)


def test_without_demodulation_a_frame_still_has_its_cfo():
    samples, _ = steady(FULL)
    first, *_ = in_blocks(FULL, [Block(samples, 0, tuning=Tuning(1e9))], demodulate=False)
    assert (first.evm_db, first.ber, first.damaged) == (None, None, False)
    assert first.cfo_ppm == pytest.approx(2.3 * RATE_HZ / 1024 / 1e3, abs=0.03)


def test_the_wrong_channel_count_is_named():
    with pytest.raises(InputError, match="2 channels"):
        StreamReceiver(FULL, 2, RATE_HZ).process(Block(np.zeros((3, 10), np.complex64), 0))


def test_dsp_imports_neither_qt_nor_soapysdr():
    code = "import sys, mimo_cfo.receiver.dsp.receiver; print(*sys.modules)"
    modules = subprocess.check_output([sys.executable, "-c", code], text=True).lower()
    assert "numba" in modules
    assert "pyqt" not in modules
    assert "soapy" not in modules


@pytest.mark.parametrize("jump", [0.05, 0.3, 0.5, 0.8, 1, 16, -40.5])
@pytest.mark.parametrize("shift", [0, 3, -200, 512, -2000])
def test_a_steady_transmitter_may_jump_in_offset_and_timing(jump, shift):
    rng, cfos = np.random.default_rng(3), [2.3] * 5 + [2.3 + jump] * 4
    samples, starts = scatter(rng, FULL, [cable(2)] * 9, cfos, 15, gaps=(2240, 2240))
    cut = starts[5] - 100
    samples = np.hstack(
        [samples[:, : cut + min(shift, 0)], np.zeros((2, max(shift, 0))), samples[:, cut:]]
    )
    results = receive(FULL, samples)
    np.testing.assert_array_equal(column(results, "start_sample"), starts + shift * (starts > cut))
    np.testing.assert_allclose(column(results, "cfo_subcarriers"), cfos, atol=2e-4)
    np.testing.assert_allclose(column(results, "cfo_ts0_hz") * 1024 / RATE_HZ, cfos, atol=0.01)
    assert not any(result.damaged for result in results)


def test_any_memory_layout_gives_the_same_results():
    _, samples, whole = stream(False)
    wide = np.zeros((samples.shape[1], 5), np.complex64)
    wide[:, ::3] = samples.T
    backwards = samples[::-1, ::-1].copy()[::-1, ::-1]
    for view in (np.asfortranarray(samples), wide.T[::3], backwards, samples.astype(">c16")):
        assert receive(FULL, view) == whole
