"""The CFO through ramps, gain steps, overloading bursts and motion."""

import numpy as np
import pytest

from mimo_cfo.transmitter.frame import frame_burst
from mimo_cfo.transmitter.waveform import Waveform
from tests.support.impaired import (
    CFO_SUBCARRIERS,
    FULL,
    LEAD_IN,
    gain_ramp,
    gain_run,
    gain_step,
    moving_run,
    repeated,
    rms,
    with_noise,
)
from tests.support.signals import (
    SPACING_HZ,
    cable,
    column,
    noise,
    noise_power,
    receive,
    through,
    turned,
)


def assert_cfo_is_honest(results, most_hz):
    errors_hz = column(results, "cfo_hz") - CFO_SUBCARRIERS * SPACING_HZ
    assert not any(result.damaged for result in results)
    assert rms(errors_hz) < most_hz
    assert 0.3 < rms(errors_hz / column(results, "cfo_std_hz")) < 1.6


def clean_frames(rng, count, leakage=0.0):
    sent = repeated(FULL, through(frame_burst(FULL), cable(2)), count) + np.float32(leakage)
    return with_noise(rng, FULL, turned(sent, CFO_SUBCARRIERS), 30)


@pytest.mark.parametrize("n_tx", [1, 2])
@pytest.mark.parametrize("samples", [50, 200, 600, 1500])
def test_a_ramp_at_the_start_of_each_frame(samples, n_tx):
    results = gain_run(0, gain_ramp(samples), False, waveform=Waveform(n_tx=n_tx))
    assert len(results) == 12
    assert_cfo_is_honest(results, 0.5)
    if samples <= 200:
        assert np.mean(column(results, "snr_db")) == pytest.approx(25, abs=0.3)


@pytest.mark.parametrize("snr_db", [25, 5])
@pytest.mark.parametrize("db", [10, -10])
@pytest.mark.parametrize("at", [600, 1500, 3000, 7000, 7590, 13_500])
def test_an_agc_step_in_each_frame(at, db, snr_db):
    results = gain_run(0, gain_step(at, db), True, snr_db)
    assert len(results) == 12
    assert not any(result.interfered for result in results)
    assert_cfo_is_honest(results, 10 ** ((25 - snr_db) / 20))


def test_a_small_step_that_one_symbol_splits_in_two():
    assert_cfo_is_honest(gain_run(0, gain_step(7000, 3), True, 5), 10)


@pytest.mark.parametrize(("first", "end"), [(5000, 5600), (6000, 14_144), (13_600, 14_144)])
def test_silence_inside_a_frame_is_still_damage(first, end):
    results = gain_run(0, lambda t: 1.0 * ((t < first) | (t >= end)), False)
    assert [result.damaged for result in results] == [True] * 12


def test_a_burst_in_each_frame_that_overloads_the_converter():
    rng = np.random.default_rng(1)
    samples = clean_frames(rng, 20)
    for first in LEAD_IN + FULL.frame_period * np.arange(20) + rng.integers(2200, 11_000, 20):
        samples[:, first : first + 2500] += noise(rng, (2500,), noise_power(FULL, -25))
    results = receive(FULL, np.clip(samples.view(np.float32), -1, 1).view(np.complex64))
    assert [result.interfered for result in results] == [True] * 20
    assert_cfo_is_honest(results, 0.5)


def test_the_senders_carrier_leakage_is_no_burst():
    results = receive(FULL, clean_frames(np.random.default_rng(2), 6, leakage=0.05))
    assert [(result.interfered, result.damaged) for result in results] == [(False, False)] * 6


@pytest.mark.parametrize("n", [1, 2])
@pytest.mark.parametrize(("doppler", "spread_samples"), [(0.04, 7), (0.01, 7), (0.01, 1)])
def test_moving_echoes_give_no_wrong_clock_error_and_no_damage(n, doppler, spread_samples):
    results = moving_run(0, n, doppler, spread_samples, count=20)
    assert len(results) == 20
    assert not any(result.damaged for result in results)
    assert not (abs(column(results, "clock_error_ppm")) > 3).any()


def test_slow_motion_keeps_the_clock_error():
    results = moving_run(0, 2, 0.0005, 3, count=20, ppm=20)
    np.testing.assert_allclose(column(results, "clock_error_ppm"), 20, atol=1)
