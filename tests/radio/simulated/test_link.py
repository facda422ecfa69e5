"""The simulated link against the formulas of docs/simulator.md."""

from concurrent.futures import ThreadPoolExecutor
from itertools import islice, repeat

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from pydantic import ValidationError
from scipy.stats import kstest

from mimo_cfo.common.errors import InputError
from mimo_cfo.common.tuning import Tuning
from mimo_cfo.hw_profiles.link import LinkSettings
from mimo_cfo.radio.simulated.carrier import REMEMBERED_CHANGES
from mimo_cfo.radio.simulated.link import SimulatedLink
from mimo_cfo.radio.simulated.sample_loops import add_white_noise, rotate
from mimo_cfo.radio.source import BLOCK_SAMPLES
from mimo_cfo.transmitter.frame import ANTENNA_RMS
from mimo_cfo.transmitter.stream import frame_stream
from mimo_cfo.transmitter.waveform import Waveform

RATE = 20e6
POWER = ANTENNA_RMS**2
ONES = np.ones((1, BLOCK_SAMPLES), np.complex64)
EVERYTHING = {
    "channel": "paper",
    "fading": "held",
    "delay_samples": 7.3,
    "filter_bandwidth": 0.9,
    "cfo_hz": 31e3,
    "drift_hz_per_s": 1e5,
    "clock_error_ppm": 80,
    "phase_noise_linewidth_hz": 20,
    "snr_db": 20,
    "iq_gain_db": 0.5,
    "iq_phase_deg": 2,
    "dc_dbc": -15,
    "gain_db": -3,
}


def make_link(arrays, n_tx=1, n_rx=1, rate=RATE, **settings):
    return SimulatedLink(
        arrays,
        LinkSettings(**settings),
        n_tx=n_tx,
        n_rx=n_rx,
        sample_rate_hz=rate,
        tuning=Tuning(2.45e9),
        antenna_power=POWER,
    )


def receive(arrays, **options):
    return np.hstack([block.samples for block in iter(make_link(arrays, **options).read, None)])


def change(link, **values):
    link.update(link.settings.model_copy(update=values))


def db(samples):
    return 10 * np.log10(np.mean(np.abs(samples) ** 2))


def tone(frequency, time):
    return np.exp(2j * np.pi * np.multiply.outer(frequency, time))


def test_default_link_is_a_perfect_cable():
    arrays = list(frame_stream(Waveform(), 9))
    link = make_link(arrays, n_tx=2, n_rx=2)
    blocks = list(iter(link.read, None))
    assert_array_equal(np.hstack([block.samples for block in blocks]), np.hstack(arrays))
    assert [b.start_sample for b in blocks] == [0] + [b.end_sample for b in blocks[:-1]]
    assert {(b.samples.dtype.name, b.after_gap, b.tuning.frequency_hz) for b in blocks} == {
        ("complex64", False, 2.45e9)
    }
    assert (link.info.kind, link.info.n_channels, link.live) == ("simulated", 2, False)
    assert link.read() is None


def test_no_arrays_make_no_block():
    assert make_link([]).read() is None


def test_input_and_delivered_blocks_are_left_alone():
    sent = ONES.copy()
    link = make_link(repeat(sent), cfo_hz=1e3, snr_db=10)
    first = link.read().samples
    kept = first.copy()
    link.read()
    assert_array_equal(first, kept)
    assert_array_equal(sent, ONES)


@pytest.mark.parametrize(("n_tx", "n_rx"), [(2, 2), (3, 2), (2, 3)])
def test_cable_joins_equal_ports_and_leaks_to_the_others(n_tx, n_rx):
    gains = receive([np.eye(n_tx)], n_tx=n_tx, n_rx=n_rx, crosstalk_db=-40)
    assert_allclose(gains, 0.01 + 0.99 * np.eye(n_rx, n_tx), rtol=1e-6)


def test_offset_and_drift_follow_the_formula_across_blocks():
    received = receive([ONES] * 5, cfo_hz=123_456.7, drift_hz_per_s=-2e6)[0]
    t = np.arange(5 * BLOCK_SAMPLES) / RATE
    assert_allclose(received, np.exp(2j * np.pi * (123_456.7 * t - 1e6 * t**2)), atol=2e-6)


@pytest.mark.parametrize("delay", [1, 40, 65_536])
def test_whole_delay_is_exact(delay):
    sent = tone([0.49], np.arange(100)).astype(np.complex64)
    assert_array_equal(receive([sent], delay_samples=delay), np.pad(sent, ((0, 0), (delay, 0))))


@pytest.mark.parametrize(("ppm", "delay"), [(0, 0.5), (20, 0), (100, 3.25), (-1000, 900.7)])
def test_resampler_is_clean_to_the_edge_of_seven_eighths_of_the_band(ppm, delay):
    frequencies = [-7 / 16, -0.2, 0.01, 7 / 16]
    sent = np.split(tone(frequencies, np.arange(150_000)), 10, axis=1)
    received = receive(sent, n_tx=4, n_rx=4, clock_error_ppm=ppm, delay_samples=delay)
    n = np.arange(1000, 149_900)
    error = received[:, n] - tone(frequencies, (n - delay) * (1 + ppm * 1e-6))
    assert 20 * np.log10(np.abs(error).max()) < -65


def test_tail_is_flushed():
    impulse = np.eye(1, 100, 99)
    received = receive([impulse], delay_samples=50.5, filter_bandwidth=0.8)[0]
    assert received.sum() == pytest.approx(1, abs=1e-3)
    assert (np.arange(received.size) @ received).real == pytest.approx(149.5, abs=0.05)


@pytest.mark.parametrize("bandwidth", [0.5, 0.8, 0.95])
def test_filter_is_flat_then_3_db_down_at_its_edge(bandwidth):
    impulse = np.eye(1, 4000, 100)
    response = np.abs(np.fft.fft(receive([impulse], filter_bandwidth=bandwidth)[0, :4000]))
    edge = round(2000 * bandwidth)
    assert_allclose(response[: edge - 140], 1, atol=1e-3)
    assert_allclose(20 * np.log10(response[[edge, -edge]]), -3.01, atol=0.05)
    assert np.all(response[edge + 200 : 2001] < 1e-3)


@pytest.mark.parametrize(
    "settings",
    [
        {},
        {"crosstalk_db": -6},
        {"filter_bandwidth": 0.6, "gain_db": -20},
        {"channel": "paper"},
    ],
)
def test_snr_is_mean_training_power_over_noise_power(settings):
    waveform = Waveform(n_tx=3, bare=True, frame_period=1100)
    clean, noisy = (
        receive(frame_stream(waveform, 600), n_tx=3, n_rx=2, snr_db=snr_db, **settings)
        for snr_db in (None, 7)
    )
    training = clean[:, : 600 * 1100].reshape(2, 600, 1100)[..., 64:1088]
    # 3,600 Rayleigh links leave a standard error of 0.07 dB.
    tolerance = 0.25 if "channel" in settings else 0.05
    assert db(training) - db(noisy - clean) == pytest.approx(7, abs=tolerance)


def test_noise_is_white_circular_gaussian_and_independent_between_antennas():
    noise = receive([0 * ONES] * 3, n_rx=2, snr_db=0) / ANTENNA_RMS
    parts = np.vstack([noise[:, 1:], noise[:, :-1]])
    assert_allclose(np.cov(np.vstack([parts.real, parts.imag])), np.eye(8) / 2, atol=0.007)
    assert np.mean(np.abs(noise) ** 2 > 4) == pytest.approx(np.exp(-4), rel=0.05)


def test_phase_noise_has_a_lorentzian_line_common_to_all_antennas():
    linewidth_hz = 200e3
    both = receive([np.ones((2, 10**6))], n_tx=2, n_rx=2, phase_noise_linewidth_hz=linewidth_hz)
    assert_array_equal(both[0], both[1])
    for lag in (1, 10, 40):
        correlation = np.mean(both[0, lag:] * both[0, :-lag].conj())
        assert correlation == pytest.approx(np.exp(-np.pi * linewidth_hz * lag / RATE), abs=0.02)


def test_iq_imbalance_makes_the_textbook_image():
    sent = tone([0.125], np.arange(800))
    spectrum = np.fft.fft(receive([sent], iq_gain_db=1, iq_phase_deg=5)[0], norm="forward")
    skew = 10 ** (1 / 20) * np.exp(1j * np.radians(5))
    assert_allclose(spectrum[[100, -100]], [(1 + skew) / 2, (1 - skew.conj()) / 2], atol=1e-6)


def test_dc_spur_has_its_level_and_ignores_the_offset():
    received = receive([np.zeros((2, 99))], n_tx=2, channel="paper", dc_dbc=-10, cfo_hz=1e6)
    assert_allclose(received, np.sqrt(0.1 * 2 * POWER) * np.exp(0.25j * np.pi), rtol=1e-6)


def test_only_the_adc_rounds_and_clips():
    sent = np.array([[0.001 + 0.014j, 0.3 - 0.3j, -0.049 + 0.099j]])
    assert_allclose(receive([sent], gain_db=20), 10 * sent, rtol=1e-6)
    assert_array_equal(8 * receive([sent], gain_db=20, adc_bits=4), [[1j, 7 - 8j, -4 + 7j]])


def test_quantisation_noise_is_a_twelfth_of_a_step_squared():
    sent = 0.9 * tone([0.0123456], np.arange(50_000))
    expected_db = 10 * np.log10(2 * 2.0**-22 / 12)
    assert db(receive([sent], adc_bits=12) - sent) == pytest.approx(expected_db, abs=0.1)


def test_output_does_not_depend_on_how_the_input_is_cut():
    sent = np.hstack(list(frame_stream(Waveform(), 12)))
    cuts = np.sort([0, 1, 3, 3, *np.random.default_rng(1).integers(sent.shape[1], size=40)])
    whole = receive([sent], n_tx=2, n_rx=3, **EVERYTHING)
    pieces = receive(np.split(sent, cuts, axis=1), n_tx=2, n_rx=3, **EVERYTHING)
    assert db(whole - pieces) - db(whole) < -90


def test_seed_decides_the_samples():
    first, again, other = (receive([ONES], seed=seed, **EVERYTHING) for seed in (5, 5, 6))
    assert_array_equal(first, again)
    assert db(first - other) > db(first) - 10


def test_updates_keep_the_phase_continuous_and_the_truth_right():
    link = make_link(repeat(ONES), cfo_hz=10e3, drift_hz_per_s=1e6)
    blocks = [link.read()]
    for values in (
        {"seed": 1},
        {"drift_hz_per_s": -3e6},
        {"cfo_hz": -250e3},
        {"cfo_hz": 0.0, "drift_hz_per_s": 0.0},
    ):
        change(link, **values)
        blocks.append(link.read())
    samples = np.hstack([block.samples[0] for block in blocks]).astype(complex)
    measured_hz = np.angle(samples[1:] / samples[:-1]) * RATE / (2 * np.pi)
    assert_allclose(
        link.true_cfo_hz((np.arange(samples.size - 1) + 0.5) / RATE), measured_hz, atol=3
    )

    starts_s = [block.start_sample / RATE for block in blocks]
    expected_hz = [10e3 + 1e6 * time_s for time_s in starts_s[:3]] + [-250e3, 0]
    assert [link.true_cfo_hz(time_s) for time_s in starts_s] == pytest.approx(expected_hz)


def test_truth_forgets_old_changes_instead_of_growing(monkeypatch):
    monkeypatch.setattr("mimo_cfo.radio.simulated.link.BLOCK_SAMPLES", 100)
    link = make_link(repeat(ONES[:, :100]))
    for step in range(REMEMBERED_CHANGES + 2):
        change(link, cfo_hz=float(step))
        block = link.read()
    assert np.isnan(link.true_cfo_hz(0.0))
    assert link.true_cfo_hz(block.start_sample / RATE - 1e-6) == REMEMBERED_CHANGES


@pytest.mark.parametrize(("before", "after"), [(0, 5000.5), (60_000, 2), (3.5, 3.25)])
def test_a_new_delay_takes_effect(before, after):
    sent = tone([0.01], np.arange(4 * BLOCK_SAMPLES))
    link = make_link(np.split(sent, 4, axis=1), delay_samples=before)
    link.read()
    change(link, delay_samples=after)
    link.read()
    block = link.read()
    n = np.arange(block.start_sample, block.end_sample)
    assert_allclose(block.samples, tone([0.01], n - after), atol=1e-3)


def test_another_thread_may_update_while_blocks_are_read():
    link = make_link(repeat(ONES))
    with ThreadPoolExecutor(1) as pool:
        reading = pool.submit(lambda: list(islice(iter(link.read, None), 40)))
        rng = np.random.default_rng(2)
        while not reading.done():
            change(link, cfo_hz=rng.uniform(-1e5, 1e5))
            link.true_cfo_hz(0.0)
    for block in reading.result():
        turn = np.angle(block.samples[0, 1:] / block.samples[0, :-1]) / (2 * np.pi)
        assert_allclose(turn * RATE, link.true_cfo_hz(block.start_sample / RATE), atol=3)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"n_rx": 9}, "RX antennas"),
        ({"n_tx": 0}, "TX antennas"),
        ({"rate": float("nan")}, "sample rates"),
        ({"n_tx": 2}, r"shape \(2, samples\)"),
    ],
)
def test_bad_arguments_are_named(options, cause):
    with pytest.raises(InputError, match=cause):
        receive([ONES], **options)


@pytest.mark.parametrize("name", LinkSettings.model_fields)
@pytest.mark.parametrize("value", [float("nan"), float("inf"), 1e30, -1e30, "loud"])
def test_every_setting_is_bounded(name, value):
    with pytest.raises(ValidationError, match=name):
        LinkSettings(**{name: value})


def test_unknown_setting_is_refused():
    with pytest.raises(ValidationError, match="snr"):
        LinkSettings(snr=10)


def test_noise_follows_box_and_mullers_formula_out_to_the_extreme_draws():
    draws = np.random.default_rng(2).integers(0, 2**32, (1500, 3, 2), np.uint32)
    draws[0, :, 0] = 0, 2**32 - 1, 2**31
    samples = np.ones((3, 1500), np.complex64)
    add_white_noise(draws.ravel(), 2.0, samples)
    uniform, turns = (draws.T + 0.5) / 2**32
    expected = 1 + np.sqrt(-2 * np.log(uniform)) * np.exp(2j * np.pi * turns)
    assert abs(samples - expected).max() < 3e-5


def test_a_rotation_is_right_to_single_precision_after_many_turns():
    samples, n = np.ones((2, 5000), np.complex64), np.arange(5000)
    wander = np.random.default_rng(3).normal(size=n.size)
    rotate(samples, 1e6 + 0.3, 0.37, 1e-5, wander)
    assert abs(samples - np.exp(2j * np.pi * (0.3 + 0.37 * n + 1e-5 * n**2 + wander))).max() < 1e-6


def test_white_noise_is_gaussian_circular_and_white():
    noise = np.zeros(1 << 18, np.complex64)
    add_white_noise(np.random.SFC64(1).random_raw(noise.size).view(np.uint32), 2.0, noise[None])
    for part in (noise.real, noise.imag, (noise.real + noise.imag) / np.sqrt(2)):
        assert kstest(part, "norm").pvalue > 1e-3
    spread = 2 / np.sqrt(noise.size)
    assert abs(np.mean(noise**2)) < 5 * spread
    correlation = np.fft.ifft(abs(np.fft.fft(noise)) ** 2) / noise.size
    assert correlation[0].real == pytest.approx(2, abs=5 * spread)
    assert abs(correlation[1:]).max() < 5 * spread
