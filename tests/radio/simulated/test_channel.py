"""The fading channel against the paper's profile."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from mimo_cfo.hw_profiles.link import LinkSettings
from mimo_cfo.hw_profiles.loader import load_profile
from mimo_cfo.radio.simulated.channel import Channel, paper_taps

POWERS = 10 ** (np.array([0, -9.7, -19.2, -22.8]) / 10)
POWERS /= POWERS.sum()


def make_channel(n_rx, n_tx, **settings):
    channel = Channel(n_rx, n_tx, 20e6, None)
    channel.reseed(np.random.default_rng(3))
    channel.configure(LinkSettings(channel="paper", **settings))
    return channel


@pytest.mark.parametrize(
    ("rate_hz", "delays"), [(20e6, [0, 2, 4, 8]), (40e6, [0, 4, 8, 16]), (2e6, [0, 0, 0, 1])]
)
def test_taps_have_the_papers_delays_and_powers(rate_hz, delays):
    taps = paper_taps(np.random.default_rng(0), 200, 100, rate_hz)
    expected = np.zeros(delays[-1] + 1)
    np.add.at(expected, delays, POWERS)
    assert taps.shape == (200, 100, expected.size)
    assert_allclose(np.mean(np.abs(taps) ** 2, axis=(0, 1)), expected, rtol=4 / np.sqrt(20_000))


def test_taps_are_independent_and_rayleigh():
    rng = np.random.default_rng(1)
    draws = np.array([paper_taps(rng, 2, 2, 20e6) for _ in range(5000)])
    taps = (draws[..., [0, 2, 4, 8]] / np.sqrt(POWERS)).reshape(5000, -1)
    assert_allclose(taps.T @ taps.conj() / 5000, np.eye(16), atol=0.06)
    assert_allclose(taps.T @ taps / 5000, 0, atol=0.06)
    assert np.mean(np.abs(taps) ** 2 < 0.1) == pytest.approx(1 - np.exp(-0.1), rel=0.05)


def test_each_array_and_its_echoes_see_one_channel():
    lengths = [50, 3, 0, 200]
    sent = np.random.default_rng(4).standard_normal((3, 2 * sum(lengths))).view(complex)
    channel, twin = make_channel(2, 3), np.random.default_rng(3)
    expected, pieces, start = np.zeros((2, sum(lengths) + 8), complex), [], 0
    for length in lengths:
        array = sent[:, start : start + length]
        pieces.append(channel.apply(array))
        taps = paper_taps(twin, 2, 3, 20e6)
        for rx, tx in np.ndindex(2, 3) if length else ():
            expected[rx, start : start + length + 8] += np.convolve(array[tx], taps[rx, tx])
        start += length
    assert_allclose(np.hstack([*pieces, channel.tail]), expected, atol=1e-5)


@pytest.mark.parametrize(("fading", "kept"), [("frame", 0), ("slow", np.exp(-0.5)), ("held", 1)])
def test_fading_has_the_set_correlation_from_frame_to_frame(fading, kept):
    channel = make_channel(8, 1, fading=fading, coherence_time_s=2e-6)
    impulse = np.eye(1, 20)  # 1 us long
    gains = np.array([channel.apply(impulse)[:, 0] for _ in range(2000)])
    power = np.mean(np.abs(gains) ** 2)
    assert np.mean(gains[1:] * gains[:-1].conj()) / power == pytest.approx(kept, abs=0.03)
    if fading != "held":
        assert power == pytest.approx(POWERS[0], rel=0.05)


def test_the_demos_channel_separates_its_streams_for_ten_seconds():
    profile = load_profile("sim-air")
    channel = Channel(2, 2, 20e6, None)
    channel.reseed(np.random.Generator(np.random.SFC64(profile.link.seed)).spawn(1)[0])
    # Arrays 512 times shorter than a frame's period take the same steps in 1/512 of the time.
    faster = {"coherence_time_s": profile.link.coherence_time_s / 512}
    channel.configure(profile.link.model_copy(update=faster))
    impulses = np.zeros((2, 32), np.complex64)
    impulses[0, 0] = impulses[1, 16] = 1
    taps = np.array([channel.apply(impulses) for _ in range(12_200)]).reshape(-1, 2, 2, 16)
    responses = np.moveaxis(np.fft.fft(taps[::20]), -1, 1)
    noise_gain = np.mean(np.sum(np.abs(np.linalg.inv(responses)) ** 2, axis=-1), axis=1)
    assert 10 * np.log10(2 * noise_gain.max()) - profile.link.snr_db < -25
