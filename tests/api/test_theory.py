"""The training symbol, the estimator, the bound and the simulated link, against formulas."""

import numpy as np
import pytest

import mimo_cfo

WAVEFORM = mimo_cfo.Waveform(combs=(2, 6, 11))


def test_the_training_symbol_is_the_one_on_air_with_unit_power_on_its_combs():
    symbol = mimo_cfo.training_symbol(WAVEFORM)
    assert np.sum(np.mean(abs(symbol) ** 2, axis=1)) == pytest.approx(1)
    for row, comb in zip(np.fft.fft(symbol), WAVEFORM.combs, strict=True):
        assert np.flatnonzero(abs(row) > 1e-6).tolist() == list(range(comb, 1024, 16))
    on_air = mimo_cfo.make_frame(WAVEFORM)[:, 64:1088]
    np.testing.assert_allclose(on_air, 0.2 * np.sqrt(3) * symbol, atol=1e-6)


@pytest.mark.parametrize(("cfo", "scale"), [(-6.8, 1), (0.3, 1e-30), (7.25, 1e30)])
def test_the_papers_estimator_at_any_scale_and_layout(cfo, scale):
    mixing = np.random.default_rng(0).normal(size=(2, 3, 2)) @ [1, 1j]
    turn = np.exp(2j * np.pi * cfo * np.arange(1024) / 1024)
    symbol = np.asfortranarray(scale * mixing @ mimo_cfo.training_symbol(WAVEFORM) * turn)
    estimate = mimo_cfo.paper_estimate(symbol, WAVEFORM)
    assert (estimate.icfo, estimate.cfo_subcarriers) == (round(cfo), pytest.approx(cfo, abs=1e-3))


def test_silence_gives_no_estimate():
    assert mimo_cfo.paper_estimate(np.zeros(1024, complex)).cfo_subcarriers is None


def test_the_bound_of_a_flat_channel_is_that_of_a_tone():
    """Rife and Boorstyn's bound, since one antenna's training has a constant envelope."""
    one, size, noise_power = mimo_cfo.Waveform(n_tx=1), 1024, 0.05
    tone = 3 * size * noise_power / (2 * np.pi**2 * (size**2 - 1))
    assert mimo_cfo.cramer_rao_bound([[[1]]], noise_power, one) == pytest.approx(tone)
    average = mimo_cfo.cramer_rao_bound([[[[1]]], [[[2j]]]], noise_power, one)
    assert average == pytest.approx(tone * (1 + 1 / 4) / 2)


def test_the_link_turns_any_array_and_adds_noise_relative_to_its_power():
    sent = np.pad(np.full(40_000, 3 + 0j), (0, 40_000))
    received = mimo_cfo.simulate_link(sent, "1M", cfo_hz="2kHz", snr_db="20dB")[0, : sent.size]
    turn = np.exp(2j * np.pi * 2e3 / 1e6 * np.arange(sent.size))
    gain = np.mean((received / turn)[:40_000]) / 3
    assert abs(gain) == pytest.approx(1, abs=0.01)
    assert np.mean(abs(received - gain * sent * turn) ** 2) == pytest.approx(0.09, rel=0.03)


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: mimo_cfo.paper_estimate(np.ones((2, 1088), complex)), "prefix cut off"),
        (lambda: mimo_cfo.paper_estimate(np.full(1024, np.nan * 1j)), "NaN"),
        (lambda: mimo_cfo.cramer_rao_bound(np.ones((2, 3, 1)), 1), r"\(n_rx, 2, L\)"),
        (lambda: mimo_cfo.cramer_rao_bound(np.ones((2, 2, 65)), 1), "up to 64 taps"),
        (lambda: mimo_cfo.cramer_rao_bound(np.zeros((2, 2, 1)), 1), "not all 0"),
        (lambda: mimo_cfo.cramer_rao_bound(np.ones((2, 2, 1)), -20), "noise_power"),
        (lambda: mimo_cfo.simulate_link(np.ones(9, complex), 1e6, snr=20), "snr_db"),
        (lambda: mimo_cfo.simulate_link(np.zeros(9, complex), 1e6), "not all 0"),
    ],
)
def test_bad_arguments_are_named(call, cause):
    with pytest.raises(mimo_cfo.InputError, match=cause):
        call()
