"""The channel estimate, equaliser, EVM and BER against theory and plain references."""

import numpy as np
import pytest

from mimo_cfo.radio.source import Block
from mimo_cfo.receiver.dsp.estimate.demodulate import demodulate, mmse_weights, payload_plan
from mimo_cfo.receiver.dsp.receiver import StreamReceiver
from mimo_cfo.transmitter.frame import axis_levels, payload_amplitudes, payload_points
from mimo_cfo.transmitter.waveform import Waveform
from tests.support.scenarios import evm_floor_db, qpsk_loss_db
from tests.support.signals import RATE_HZ, cable, noise, paper_channel, scatter


def one_detail(waveform, samples):
    receiver = StreamReceiver(waveform, len(samples), RATE_HZ)
    details = receiver.process(Block(samples, 0), detail="all").details
    (detail,) = details + receiver.flush(detail="all").details
    return detail


@pytest.mark.parametrize("delay", [0.0, 0.25, 0.5])
@pytest.mark.parametrize("n", [1, 2, 4])
def test_evm_floor_behind_a_radios_filter(delay, n):
    assert evm_floor_db(n, delay) < -45


@pytest.mark.parametrize("snr_db", [2, 6, 9])
def test_qpsk_ber_follows_theory(snr_db):
    assert -0.1 < qpsk_loss_db(snr_db, 40) < 0.4


@pytest.mark.parametrize("bare", [False, True])
@pytest.mark.parametrize("n_tx", [1, 2, 3])
def test_the_channel_estimate_is_the_channel(bare, n_tx):
    rng, waveform = np.random.default_rng(3), Waveform(n_tx=n_tx, bare=bare)
    taps = paper_channel(rng, 3, n_tx)
    detail = one_detail(waveform, scatter(rng, waveform, [taps], [-5.4], 50)[0])
    truth = np.fft.fft(taps, 1024)[..., detail.subcarriers]
    phase = np.exp(1j * np.angle(np.vdot(truth, detail.channel)))
    np.testing.assert_allclose(detail.channel, truth * phase, atol=0.01)


def test_detail_shows_the_constellation_before_and_after_correction():
    rng, waveform = np.random.default_rng(4), Waveform(modulation="16qam")
    detail = one_detail(waveform, scatter(rng, waveform, [cable(2)], [3.2], 30)[0])
    after = np.nanmean(np.abs(detail.corrected - detail.sent) ** 2, axis=(0, 2))
    np.testing.assert_allclose(10 * np.log10(after), detail.result.evm_db, atol=0.1)
    assert np.nanmean(np.abs(detail.uncorrected - detail.sent) ** 2) > 1
    assert detail.icfo_candidates[detail.icfo_metric.argmax()] == detail.result.icfo == 3


@pytest.mark.parametrize(("n_rx", "n_tx"), [(1, 1), (2, 2), (3, 2), (2, 3), (5, 4), (8, 8)])
@pytest.mark.parametrize("payload", ["spatial", "interleaved"])
def test_equaliser_is_unbiased_mmse(n_rx, n_tx, payload):
    rng, plan = np.random.default_rng(5), payload_plan(Waveform(n_tx=n_tx, payload=payload))
    channel, noises = noise(rng, (n_rx, n_tx, 896)), rng.uniform(0.01, 0.1, n_rx)
    parts = np.empty((n_tx, n_rx, 2, 896), np.float32)
    shape = rng.uniform(0.2, 1, 896).astype(np.float32)
    mmse_weights(plan, channel, noises, shape, parts)
    weights = parts[:, :, 0] + 1j * parts[:, :, 1]
    h = (channel * plan.amplitudes).transpose(2, 0, 1).astype(complex)
    filtered = h.conj().transpose(0, 2, 1) / noises
    expected = np.linalg.solve(filtered @ h + shape[:, None, None] * np.eye(n_tx), filtered)
    gain = np.einsum("kij,kji->ki", expected, h).real
    expected /= np.where(gain > 0, gain, 1)[..., None]
    np.testing.assert_allclose(weights.transpose(2, 0, 1), expected, rtol=2e-3, atol=2e-3)


@pytest.mark.parametrize("modulation", ["qpsk", "16qam", "64qam", "256qam"])
def test_bit_errors_are_counted_with_a_gray_code(modulation):
    waveform, levels = Waveform(modulation=modulation), axis_levels(modulation)
    plan, used = payload_plan(waveform), payload_amplitudes(waveform) > 0
    sent = (payload_points(waveform) * used).astype(np.complex64)
    points = (sent + noise(np.random.default_rng(6), sent.shape, 0.3)) * used

    def codes(values):
        values = np.ascontiguousarray(values[:, 1, used[1]]).view(np.float32).ravel()
        index = np.abs(values[:, None] - levels).argmin(axis=1)
        return index ^ (index >> 1)

    identity, still = np.zeros((2, 2, 2, 896), np.float32), np.zeros(11)
    identity[:, :, 0] = np.eye(2)[..., None]
    errors, wrong = demodulate(plan, identity, points, still, still, np.empty_like(plan.known))
    assert wrong[1] == np.bitwise_count(codes(points) ^ codes(sent)).sum() > 0
    assert errors[1] / plan.energies[1] == pytest.approx(0.3, rel=0.04)
