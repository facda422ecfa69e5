"""Channels that are late by more than the prefix."""

import numpy as np
import pytest

from mimo_cfo.radio.source import Block
from mimo_cfo.receiver.dsp.receiver import StreamReceiver
from mimo_cfo.transmitter.waveform import Waveform
from tests.support.signals import RATE_HZ, column, receive, skewed_link

LAGS = [20, 50, 64, 100, 256, 300, 511, 512]


def lags_found(waveform, samples):
    receiver = StreamReceiver(waveform, len(samples), RATE_HZ)
    detail = receiver.process(Block(samples, 0), detail="all").details[-1]
    return detail.rx_lags, detail.tx_lags


@pytest.mark.parametrize("lag", LAGS)
@pytest.mark.parametrize("late", [0, 1])
@pytest.mark.parametrize("mixed", [False, True])
def test_a_late_rx_channel_is_lined_up(lag, late, mixed):
    rx_lags = lag * (np.arange(2) == late)
    samples, starts = skewed_link(lag, Waveform(), 6, 2.3, rx_lags, [0, 0], mixed)
    results = receive(Waveform(), samples)
    np.testing.assert_allclose(column(results, "start_sample"), starts, atol=0 if lag > 64 else lag)
    np.testing.assert_allclose(column(results, "cfo_subcarriers"), 2.3, atol=2e-4)
    assert [(r.ber, r.damaged, r.tx_heard) for r in results] == [(0, False, [0, 1])] * 6


@pytest.mark.parametrize("lag", LAGS)
@pytest.mark.parametrize("late", [0, 1])
def test_a_late_tx_antenna_costs_neither_lock_nor_the_cfo(lag, late):
    tx_lags = lag * (np.arange(2) == late)
    samples, starts = skewed_link(lag, Waveform(), 6, -40.4, [0, 0], tx_lags, mixed=True)
    results = receive(Waveform(), samples)
    np.testing.assert_allclose(column(results, "start_sample"), starts, atol=0 if lag > 64 else lag)
    np.testing.assert_allclose(column(results, "cfo_subcarriers"), -40.4, atol=2e-3)


@pytest.mark.parametrize(
    ("rx_lags", "tx_lags"),
    [
        ([0, 0], [0, 0]),
        ([0, 100], [0, 0]),
        ([0, 0], [512, 0]),
        ([300, 0], [0, 200]),
        ([0, 512, 90, 0], [0, 0, 0, 0]),
        ([0, 0, 0, 0], [0, 256, 0, 400]),
    ],
)
def test_each_channels_lag_is_told(rx_lags, tx_lags):
    waveform = Waveform(n_tx=len(tx_lags))
    samples, _ = skewed_link(1, waveform, 4, 7.7, rx_lags, tx_lags, mixed=True)
    found_rx, found_tx = lags_found(waveform, samples)
    assert (found_rx.tolist(), found_tx.tolist()) == (rx_lags, tx_lags)


def test_skew_that_comes_and_goes_gives_the_same_results_in_any_blocks():
    waveform = Waveform()
    parts = [([0, 0], [0, 0]), ([0, 400], [0, 0]), ([0, 0], [300, 0]), ([0, 0], [0, 0])]
    samples = np.hstack([skewed_link(2, waveform, 5, 2.3, *lags, True)[0] for lags in parts])
    whole = receive(waveform, samples)
    np.testing.assert_allclose(column(whole, "cfo_subcarriers"), [2.3] * 20, atol=2e-3)
    for block in (333, 5000):
        receiver, results = StreamReceiver(waveform, 2, RATE_HZ), []
        for first in range(0, samples.shape[1], block):
            results += receiver.process(Block(samples[:, first : first + block], first)).results
        assert results + receiver.flush().results == whole
