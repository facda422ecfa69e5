"""The estimates against the Cramer-Rao bound and the truth, with unknown timing."""

import numpy as np
import pytest

from mimo_cfo.transmitter.waveform import Waveform
from tests.support.scenarios import PAPER_BARE, measured_channel_trials, paper_trials
from tests.support.signals import (
    SPACING_HZ,
    cable,
    column,
    matched,
    noise_power,
    receive,
    scatter,
    stretched,
)


def test_every_bare_burst_is_found_once_and_rpbe_is_near_the_bound():
    trials = paper_trials(1, PAPER_BARE, 2, 1500, 10)
    assert (trials.found.count(None), trials.surplus) == (0, 0)
    assert trials.failures("cfo_rpbe_hz") == 0
    assert 0 < trials.excess_db("cfo_rpbe_hz") < 2
    parts = column(trials.found, "icfo") + column(trials.found, "fcfo")
    np.testing.assert_allclose(parts * SPACING_HZ, column(trials.found, "cfo_rpbe_hz"))


@pytest.mark.parametrize(
    ("snr_db", "excess_db", "failures"),
    [(-5, 1.3, 0.01), (0, 0.7, 0.001), (10, 0.5, 0.001), (30, 0.5, 0.001)],
)
def test_training_estimate_reaches_the_bound(snr_db, excess_db, failures):
    trials = paper_trials(2, PAPER_BARE, 2, 4000, snr_db)
    assert -0.4 < trials.excess_db("cfo_ts0_hz") < excess_db
    assert trials.failures("cfo_ts0_hz") <= failures
    # A deeply faded frame can be timed so far off that it counts as missed and as surplus.
    assert trials.surplus <= min(2, trials.found.count(None))


@pytest.mark.parametrize("snr_db", [0, 10, 40])
@pytest.mark.parametrize("bare", [False, True])
def test_standard_error_matches_the_scatter(snr_db, bare):
    trials = paper_trials(3, Waveform(bare=bare), 2, 500, snr_db)
    scores = trials.errors("cfo_hz") * SPACING_HZ / column(trials.found, "cfo_std_hz")
    scores = scores[column(trials.found, "cfo_ambiguous") == 0]
    assert len(scores) > 400
    assert np.std(scores) == pytest.approx(1, abs=4 / np.sqrt(2 * len(scores)))


def test_whole_frame_gains_the_cube_of_its_length():
    trials = paper_trials(4, Waveform(), 2, 500, 10, cfo_range=64)
    assert trials.failures("cfo_hz") == 0
    assert trials.excess_db("cfo_hz") == pytest.approx(-30 * np.log10(13), abs=1.2)


@pytest.mark.parametrize("ppm", [-100, -7, 0, 20, 100])
def test_clock_error_is_measured_and_removed(ppm):
    rng, waveform = np.random.default_rng(5), Waveform(modulation="256qam")
    tilted = cable(2) * np.array([0.8, 0.6j])  # more power above DC than below
    cfos = rng.uniform(-64, 64, 12)
    samples, _ = scatter(rng, waveform, [tilted] * 12, cfos, 50, shape=lambda x: stretched(x, ppm))
    results = receive(waveform, samples)
    np.testing.assert_allclose(column(results, "clock_error_ppm"), ppm, atol=0.05)
    np.testing.assert_allclose(column(results, "cfo_hz"), cfos * SPACING_HZ, atol=0.2)
    assert max(column(results, "ber")) < 1e-3
    assert np.max([result.evm_db for result in results]) < -33


def test_phase_noise_is_tracked_and_widens_the_standard_error():
    rng, waveform = np.random.default_rng(6), Waveform(modulation="16qam")

    def wander(frame):  # a 50 Hz line: 0.5 rad rms by the frame's end
        steps = rng.normal(0, np.sqrt(2 * np.pi * 50 / 20e6), frame.shape[1])
        return frame * np.exp(1j * np.cumsum(steps))

    samples, _ = scatter(rng, waveform, [cable(2)] * 200, np.full(200, 3.3), 30, shape=wander)
    results = receive(waveform, samples)
    assert len(results) == 200
    assert np.median([result.evm_db for result in results]) < -22
    scatter_hz = np.sqrt(np.mean((column(results, "cfo_hz") - 3.3 * SPACING_HZ) ** 2))
    claimed_hz = np.sqrt(np.mean(column(results, "cfo_std_hz") ** 2))
    assert claimed_hz == pytest.approx(scatter_hz, rel=0.25)
    assert max(column(results, "cfo_bound_hz")) < scatter_hz / 20


@pytest.mark.parametrize("name", ["atheros_3rx_2tx.npz", "intel5300_3rx_2tx.npz"])
def test_measured_channels(shared_data, name):
    trials = measured_channel_trials(7, shared_data / "channels" / name, step=5)
    assert (trials.found.count(None), trials.surplus) == (0, 0)
    assert np.sqrt(np.mean(trials.errors("cfo_hz") ** 2)) * SPACING_HZ < 1
    assert np.median(column(trials.found, "clock_error_ppm")) == pytest.approx(20, abs=0.1)


@pytest.mark.parametrize("bare", [False, True])
@pytest.mark.parametrize("snr_db", [-3, 15, 45])
def test_snr_and_start_are_right(bare, snr_db):
    rng, waveform = np.random.default_rng(8), Waveform(bare=bare)
    cfos = rng.uniform(-7, 7, 60)
    samples, starts = scatter(rng, waveform, [cable(2)] * 60, cfos, snr_db)
    results, _ = matched(receive(waveform, samples), starts)
    np.testing.assert_array_equal(column(results, "start_sample"), starts)
    assert np.mean(column(results, "snr_db")) == pytest.approx(snr_db, abs=0.2)


@pytest.mark.parametrize("dc_db", [-40, -25, -10, 20])
def test_dc_is_removed_from_full_frames(dc_db):
    rng, waveform = np.random.default_rng(9), Waveform()
    cfos = rng.uniform(-64, 64, 20)
    samples, _ = scatter(rng, waveform, [cable(2)] * 20, cfos, 45)
    results = receive(waveform, samples + np.sqrt(noise_power(waveform, -dc_db)) * 1j)
    assert len(results) == 20
    assert np.max([result.evm_db for result in results]) < -44.5
