"""Offsets, antennas and waveforms that the receiver must lock on."""

from itertools import combinations

import numpy as np
import pytest

from mimo_cfo.transmitter.waveform import Waveform
from tests.support.scenarios import paper_trials
from tests.support.signals import (
    SPACING_HZ,
    cable,
    column,
    matched,
    paper_channel,
    receive,
    scatter,
)


def received(seed, waveform, channels, cfos, snr_db=20, gains=1):
    samples, starts = scatter(np.random.default_rng(seed), waveform, channels, cfos, snr_db)
    results = receive(waveform, samples * gains)
    assert len(results) == len(cfos)
    return matched(results, starts)[0], starts


def test_every_half_spacing_to_64_is_acquired():
    """https://www.ruby-forum.com/t/frequency-offsets-in-rfx-2400/125509"""
    rng, cfos = np.random.default_rng(1), np.arange(-64, 64.5, 0.5)
    results, _ = received(1, Waveform(), [paper_channel(rng, 2, 2) for _ in cfos], cfos)
    np.testing.assert_allclose(column(results, "cfo_subcarriers"), cfos, atol=1e-3)
    np.testing.assert_allclose(column(results, "cfo_ts0_hz") / SPACING_HZ, cfos, atol=0.02)


@pytest.mark.parametrize("training", ["ts0", "ts1", "rs"])
def test_offsets_out_to_a_quarter_of_the_sample_rate_are_acquired(training):
    rng = np.random.default_rng(10)
    cfos = np.array([-256, 256, *rng.uniform(-256, 256, 60)])
    channels = [paper_channel(rng, 2, 2) for _ in cfos]
    results, _ = received(10, Waveform(training=training), channels, cfos)
    np.testing.assert_allclose(column(results, "cfo_subcarriers"), cfos, atol=1e-3)


@pytest.mark.parametrize("training", ["ts0", "ts1", "rs"])
def test_any_subset_of_antennas_is_named(training):
    rng, waveform = np.random.default_rng(2), Waveform(n_tx=3, training=training)
    subsets = [list(s) for size in (1, 2, 3) for s in combinations(range(3), size)] * 6
    channels = [paper_channel(rng, 3, 3) * np.isin(range(3), s)[:, None] for s in subsets]
    cfos = rng.uniform(-64, 64, len(subsets))
    results, _ = received(2, waveform, channels, cfos)
    np.testing.assert_allclose(column(results, "cfo_subcarriers"), cfos, atol=1e-3)
    assert [result.tx_heard for result in results] == subsets
    for result in results:
        assert [evm is not None for evm in result.evm_db] == [
            t in result.tx_heard for t in range(3)
        ]


@pytest.mark.parametrize("bare", [False, True])
@pytest.mark.parametrize(
    ("signal", "gain"), [(0, 1), (1, 0), (10**-1.5, 1), (1, 10**-1.5), (0, 10**1.5)]
)
def test_a_dead_or_unequal_rx_antenna_does_no_harm(bare, signal, gain):
    rng, waveform = np.random.default_rng(3), Waveform(bare=bare, payload="interleaved")
    gains = np.array([[1], [gain]], np.float32)
    channels = [np.exp(2j * np.pi * rng.random((2, 2, 1))) * [[[1]], [[signal]]] for _ in range(30)]
    cfos = rng.uniform(-7, 7, 30)
    results, _ = received(3, waveform, channels, cfos, gains=gains)
    np.testing.assert_allclose(
        column(results, "cfo_subcarriers"), cfos, atol=6e-3 if bare else 2e-4
    )
    assert {result.ber for result in results} == {None if bare else 0}


@pytest.mark.parametrize(
    ("settings", "n_rx"),
    [
        ({"n_tx": 1}, 1),
        ({"n_tx": 4}, 4),
        ({"n_tx": 8}, 8),
        ({"n_tx": 8, "payload": "interleaved"}, 1),
        ({"n_tx": 3, "payload": "interleaved", "modulation": "64qam"}, 2),
        ({"combs": (0, 5)}, 2),
        ({"fft_size": 960, "comb_spacing": 15, "n_tx": 3}, 3),
        ({"fft_size": 225, "comb_spacing": 9, "prefix": 16}, 2),
        ({"fft_size": 256, "comb_spacing": 8, "prefix": 32, "training": "ts1"}, 2),
        ({"fft_size": 64, "comb_spacing": 4, "prefix": 16}, 2),
        ({"fft_size": 2048, "comb_spacing": 32, "prefix": 144, "chu_root": 3}, 2),
        ({"comb_spacing": 4}, 2),
        ({"comb_spacing": 2, "n_tx": 1}, 2),
        ({"comb_spacing": 32, "prefix": 16}, 2),
        ({"training": "rs"}, 2),
        ({"training": "rs", "comb_spacing": 2, "n_tx": 1, "fft_size": 256}, 2),
        ({"fft_size": 256, "comb_spacing": 8, "prefix": 64, "n_tx": 4}, 4),
        ({"prefix": 256, "n_tx": 4, "payload": "interleaved"}, 2),
        ({"payload_symbols": 1}, 2),
        ({"payload_symbols": 100}, 2),
    ],
)
@pytest.mark.parametrize("bare", [False, True])
def test_other_waveforms(settings, n_rx, bare):
    rng, waveform = np.random.default_rng(4), Waveform(**settings, bare=bare)
    mixing = np.exp(2j * np.pi * np.outer(range(n_rx), range(waveform.n_tx)) / waveform.n_tx)
    channel = mixing[..., None] * np.array([1, 0.3j, 0.1])
    reach = waveform.comb_spacing // 2 - 0.2 if bare else min(64, waveform.fft_size // 4)
    cfos = rng.uniform(-reach, reach, 20)
    results, starts = received(4, waveform, [channel] * 20, cfos, 35)
    np.testing.assert_allclose(column(results, "cfo_subcarriers"), cfos, atol=3e-3)
    np.testing.assert_array_equal(column(results, "start_sample"), starts)
    assert {result.ber for result in results} == {None if bare else 0}
    assert all(result.tx_heard == list(range(waveform.n_tx)) for result in results)
    assert not any(result.damaged for result in results)


def test_a_frame_without_payload_has_a_cfo_but_no_evm():
    results, _ = received(5, Waveform(payload_symbols=0), [cable(2)] * 3, [-40.5, 0, 16])
    np.testing.assert_allclose(column(results, "cfo_subcarriers"), [-40.5, 0, 16], atol=2e-3)
    assert [(result.evm_db, result.ber) for result in results] == [(None, None)] * 3


def test_paths_that_fill_the_prefix_cause_no_interference():
    rng = np.random.default_rng(6)
    taps = np.zeros((2, 2, 57), complex)
    taps[..., 0], taps[..., 23], taps[..., 56] = (
        np.eye(2),
        0.3 * rng.random((2, 2)),
        0.4j * np.eye(2),
    )
    results, starts = received(6, Waveform(), [taps] * 10, rng.uniform(-64, 64, 10), 50)
    np.testing.assert_array_equal(column(results, "start_sample"), starts)
    assert np.max([result.evm_db for result in results]) < -42


def test_a_bare_frame_from_one_antenna_is_flagged():
    waveform, cfos = Waveform(bare=True), np.linspace(-7, 7, 20)
    results, _ = received(7, waveform, [cable(2) * [[0], [1]]] * 20, cfos)
    assert all(result.cfo_ambiguous for result in results)
    np.testing.assert_allclose(column(results, "cfo_subcarriers"), cfos, atol=0.01)
    assert {tuple(result.tx_heard) for result in results} == {(1,)}


def test_a_bare_frame_wraps_at_half_the_comb_spacing():
    results, _ = received(8, Waveform(bare=True), [cable(2)] * 4, [-7.9, 7.9, 20.25, 8.0])
    np.testing.assert_allclose(column(results[:3], "cfo_subcarriers"), [-7.9, 7.9, 4.25], atol=0.01)
    assert [result.cfo_ambiguous for result in results] == [False, False, False, True]


def test_a_wrong_integer_offset_is_never_unflagged_on_a_fading_channel():
    trials = paper_trials(9, Waveform(bare=True), 1, 2000, 5)
    wrong = np.abs(trials.errors("cfo_hz")) > 0.5
    assert np.all(column(trials.found, "cfo_ambiguous")[wrong] == 1)
    assert trials.failures("cfo_hz") < 0.02
