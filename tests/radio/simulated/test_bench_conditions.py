"""The impairments of a real bench, each against its formula in docs/simulator.md."""

from itertools import islice, repeat

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from pydantic import ValidationError
from scipy import signal, special

from mimo_cfo.common.errors import InputError
from mimo_cfo.common.tuning import Tuning
from mimo_cfo.hw_profiles.link import MASK_OFFSETS_HZ, LinkSettings
from tests.radio.simulated.test_link import ONES, POWER, RATE, change, make_link, receive
from tests.support.signals import noise

MASK = (-60, -80, -92, -98, -103, -122, -145)
SENT = noise(np.random.default_rng(1), (2, 100_000), POWER)


def in_pieces(samples, size):
    return np.split(samples, range(size, samples.shape[1], size), axis=1)


def tone(hz, count):
    return np.exp(2j * np.pi * hz / RATE * np.arange(count))


@pytest.mark.parametrize(
    ("rate", "blocks", "offsets"),
    [(20e6, 60, (3e3, 1e4, 1e5, 1e6, 5e6)), (2e5, 40, (30, 100, 1e3, 5e4))],
)
def test_phase_noise_follows_its_mask(rate, blocks, offsets):
    carrier = receive(repeat(ONES, blocks), rate=rate, phase_noise_mask_dbc=MASK)[0]
    hz, density = signal.welch(np.unwrap(np.angle(carrier)), rate, nperseg=1 << 17)
    mask = 10 ** (np.interp(np.log10(hz[1:]), np.log10(MASK_OFFSETS_HZ), MASK) / 10)
    for offset in offsets:
        near = np.abs(hz[1:] / offset - 1) < 0.3
        assert np.mean(density[1:][near] / 2 / mask[near]) == pytest.approx(1, abs=0.25), offset


@pytest.mark.parametrize(("duty", "width"), [(0.1, 0.83), (0.4, 0.2), (1, 0.5)])
def test_interference_has_its_level_share_length_and_band(duty, width):
    heard = receive(
        repeat(0 * ONES, 16),
        n_rx=2,
        interference_db=20,
        interference_duty=duty,
        interference_burst_s="20us",
        interference_bandwidth=width,
        interference_offset_hz=1e6,
    )
    on = heard[0] != 0
    assert on.mean() == pytest.approx(duty, rel=0.15)
    assert np.mean(np.abs(heard[:, on]) ** 2, axis=1) == pytest.approx([100 * POWER] * 2, rel=0.03)
    if duty < 1:
        assert np.median(np.diff(np.flatnonzero(np.diff(on)))[::2]) == 400
    hz, density = signal.welch(heard[0], RATE, return_onesided=False, detrend=False)
    for share, band in ((1, width), (0.5, width / 2)):
        inside = np.abs(hz - 1e6) < band * RATE / 2
        assert density[inside].sum() / density.sum() == pytest.approx(share, abs=0.04)


def test_an_interferer_of_no_width_is_a_tone():
    options = {"interference_bandwidth": 0, "interference_duty": 1, "interference_offset_hz": 3e5}
    heard = receive(repeat(0 * ONES, 3), interference_db=0, **options)[0]
    assert_allclose(heard / heard[0], tone(3e5, heard.size), atol=1e-5)


def test_doppler_gives_clarkes_correlation():
    arrays = repeat(np.ones((1, 5000), np.complex64), 12)
    gains = receive(arrays, n_rx=8, rate=1e5, channel="paper", doppler_hz=100)
    assert np.mean(np.abs(gains) ** 2) == pytest.approx(1, abs=0.1)
    for lag in (100, 383, 610, 1000):
        correlation = np.mean(gains[:, lag:] * gains[:, :-lag].conj())
        assert correlation.real == pytest.approx(special.j0(2 * np.pi * 100 * lag / 1e5), abs=0.12)
    # Nothing jumps where one array ends: no step exceeds what 32 rays at full speed can make.
    assert np.abs(np.diff(gains)).max() < 2 * np.pi * 100 / 1e5 * np.sqrt(32)


def test_echoes_decay_over_the_delay_spread():
    impulse = np.eye(1, 400, dtype=np.complex64)
    taps = receive(repeat(impulse, 200), n_rx=4, channel="echoes", delay_spread_s="1.4us")
    profile = np.mean(np.abs(taps[:, :80_000].reshape(-1, 400)) ** 2, axis=0)
    expected = np.exp(-np.arange(200) / 28) * (1 - np.exp(-1 / 28))
    assert_allclose(profile[:200], expected, rtol=0.15)


@pytest.mark.parametrize("distance_m", [0.5, 2, 8])
def test_line_of_sight_is_conditioned_as_its_geometry_says(distance_m):
    options = {"n_tx": 2, "n_rx": 2, "channel": "line_of_sight", "distance_m": distance_m}
    wavelength_m = 299_792_458 / 2.45e9
    extra_rad = 2 * np.pi * (np.hypot(distance_m, wavelength_m / 2) - distance_m) / wavelength_m
    gains = receive([np.eye(2, dtype=np.complex64)], **options)
    assert np.linalg.cond(gains) == pytest.approx(1 / np.tan(extra_rad / 2), rel=1e-3)
    best_m = np.sqrt(wavelength_m * distance_m / 2 + wavelength_m**2 / 16)
    gains = receive([np.eye(2, dtype=np.complex64)], antenna_spacing_m=best_m, **options)
    assert np.linalg.cond(gains) == pytest.approx(1, rel=1e-3)


def test_skews_add_along_each_path():
    skews = {"tx_skew_samples": "0:100", "rx_skew_samples": 512}
    heard = receive(in_pieces(SENT, 300), n_tx=2, n_rx=2, crosstalk_db=-20, **skews)
    first, second = np.pad(SENT[0], (0, 100)), np.pad(SENT[1], (100, 0))
    assert_allclose(heard[0], np.pad(first + 0.1 * second, (512, 0)), atol=1e-6)
    assert_allclose(heard[1], np.pad(second + 0.1 * first, (0, 512)), atol=1e-6)


def test_each_antennas_carrier_adds_to_the_common_offset():
    offsets = {"cfo_hz": 1e3, "tx_cfo_hz": ["0", "5k"], "rx_cfo_hz": [-200]}
    heard = receive(in_pieces(SENT, 7001), n_tx=2, n_rx=2, crosstalk_db=0, **offsets)
    mixed = SENT[0] + SENT[1] * tone(5e3, 100_000)
    assert_allclose(heard, [mixed * tone(hz, 100_000) for hz in (800, 1000)], atol=1e-5)


def test_the_amplifier_follows_rapps_curve():
    sent = np.array([[1e-3, 0.4j, -400]], np.complex64)
    heard = receive([sent], tx_backoff_db=20 * np.log10(2))
    assert_allclose(heard, [[1e-3, 0.4j / 2**0.25, -0.4]], rtol=1e-5)
    assert sent[0, 2] == -400


def test_the_transmitters_image_and_leak_move_with_its_carrier():
    count, gain, phase = 20_000, 10 ** (1 / 20), np.radians(3)
    options = {"tx_iq_gain_db": 1, "tx_iq_phase_deg": 3, "tx_lo_leak_dbc": -30, "cfo_hz": 5e4}
    sent = (np.sqrt(POWER) * tone(1e6, count)[None]).astype(np.complex64)
    lines = np.abs(np.fft.fft(receive([sent], **options)[0]) / count) ** 2
    cross = 2 * gain * np.cos(phase)
    assert lines[-950] / lines[1050] == pytest.approx(
        (1 + gain**2 - cross) / (1 + gain**2 + cross), rel=1e-3
    )
    assert lines[50] == pytest.approx(1e-3 * POWER, rel=1e-3)


def test_random_impairments_do_not_depend_on_how_the_input_is_cut():
    options = {"n_tx": 2, "n_rx": 2, "phase_noise_mask_dbc": MASK, "interference_db": 10}
    options |= {"channel": "echoes", "fading": "held", "interference_offset_hz": 1e5}
    assert_allclose(
        receive(in_pieces(SENT, 9973), **options), receive([SENT], **options), atol=1e-5
    )


def test_adding_the_measured_ppm_to_the_correction_cancels_the_offset():
    def measured_hz(block):
        return np.angle(np.vdot(block.samples[0, :-1], block.samples[0, 1:])) * RATE / (2 * np.pi)

    link = make_link(repeat(ONES), cfo_hz=47_300)
    link.set_tuning(Tuning(2.45e9, -2))
    before = link.read()
    assert measured_hz(before) == pytest.approx(47_300 + 4900, abs=1)
    total_ppm = link.set_tuning(Tuning(2.45e9, -2 + measured_hz(before) / 2450)).correction_ppm
    first, second = islice(iter(link.read, None), 2)
    assert measured_hz(second) == pytest.approx(0, abs=1)
    assert link.true_cfo_hz(second.start_sample / RATE) == pytest.approx(0, abs=1)
    stamps = [(block.tuning.correction_ppm, block.after_gap) for block in (before, first, second)]
    assert stamps == [(-2, False), (total_ppm, True), (total_ppm, False)]
    change(link, cfo_hz=48_300)
    assert measured_hz(link.read()) == pytest.approx(1000, abs=1)


def test_settings_take_units():
    settings = LinkSettings(snr_db="20dB", cfo_hz="12k", distance_m="50cm", rx_cfo_hz="0:2 kHz")
    values = [settings.snr_db, settings.cfo_hz, settings.distance_m, *settings.rx_cfo_hz]
    assert_array_equal(values, [20, 12e3, 0.5, 0, 2e3])


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"rx_skew_samples": [0, 100]}, "lists 2 antennas, and the link has 1"),
        ({"tx_skew_samples": "0.5"}, "integer"),
        ({"doppler_hz": 10}, "needs channel=paper"),
        ({"channel": "echoes", "delay_spread_s": 1}, "at most 2.56e-05 s"),
    ],
)
def test_settings_that_cannot_work_are_refused(settings, message):
    with pytest.raises((InputError, ValidationError), match=message):
        make_link([], **settings)


def line_db(samples, hz):
    return 20 * np.log10(abs(np.mean(samples * tone(-hz, samples.size))))


def test_a_spur_puts_its_level_into_each_sideband():
    heard = receive(repeat(ONES, 2), spur_dbc=-30, spur_offset_hz=1e6)[0]
    carrier_db = line_db(heard, 0)
    assert [line_db(heard, hz) - carrier_db for hz in (1e6, -1e6)] == pytest.approx(
        [-30] * 2, abs=0.05
    )
    assert_allclose(np.abs(heard), abs(ONES[0, 0]), rtol=1e-4)


def test_a_late_q_makes_an_image_that_grows_with_frequency():
    heard = receive([tone(RATE / 8, 4096)[None]], tx_q_lag_samples=0.25)[0]
    image_db = line_db(heard, -RATE / 8) - line_db(heard, RATE / 8)
    assert image_db == pytest.approx(20 * np.log10(np.tan(np.pi / 8 * 0.25)), abs=0.01)


def test_the_senders_numbers_wrap_as_integers_do():
    limit = 2 * POWER**0.5
    heard = receive([limit * np.array([[0.9 + 1.1j, -1.25 - 0.5j]])], tx_wrap_db=20 * np.log10(2))
    assert_allclose(heard[0] / limit, [0.9 - 0.9j, 0.75 - 0.5j], atol=1e-5)


def test_the_gain_sags_anew_in_each_frame():
    heard = receive(repeat(np.ones((1, 9000)), 2), tx_sag_db=2, tx_sag_time_s=3000 / RATE)[0]
    levels_db = 20 * np.log10(np.abs(heard[[0, 3000, 9000]]))
    assert_allclose(levels_db, [0, -2 * (1 - np.exp(-1)), 0], atol=1e-3)


def test_second_order_distortion_detects_the_envelope():
    sent = POWER**0.5 * tone(RATE / 8, 4096)[None]
    for gain_db in (0, 6):
        heard = receive([sent * 10 ** (gain_db / 20)], second_order_dbc=-20)[0]
        assert line_db(heard, 0) - line_db(heard, RATE / 8) == pytest.approx(gain_db - 20, abs=0.01)


def test_the_dc_notch_is_3_db_down_at_its_corner_across_blocks():
    sent = (1 + tone(20e3, 200_000))[None]
    heard = receive(in_pieces(sent, 30_001), dc_notch_hz=20e3)[0, 50_000:]
    assert line_db(heard, 20e3) == pytest.approx(-3, abs=0.05) and line_db(heard, 0) < -80


def test_one_channel_can_have_i_and_q_swapped():
    heard = receive([SENT], n_tx=2, n_rx=2, swapped_iq_rx=1)
    assert_array_equal(heard, [SENT[0], SENT[1].imag + 1j * SENT[1].real])
    with pytest.raises(InputError, match="names RX 2"):
        make_link([SENT], n_tx=2, n_rx=2, swapped_iq_rx=2)
