import numpy as np
import pytest

from mimo_cfo.dashboard.calculations import analysis, spectra
from mimo_cfo.dashboard.state.history import RECENT_FIELDS
from mimo_cfo.results.noise_per_frame import noise_and_bound_hz


def test_a_tone_reads_its_power_at_its_frequency_despite_invalid_samples():
    samples = (0.1 * np.exp(2j * np.pi * 100 / 1024 * np.arange(8192)))[None].astype(np.complex64)
    samples[0, 5000] = np.nan
    power_db = 10 * np.log10(spectra.spectrum_power(samples, 1024) + 1e-20)[0]
    assert np.argmax(power_db) == 512 + 100
    assert power_db.max() == pytest.approx(-20, abs=0.01)
    assert spectra.spectrum_power(samples[:, :1000], 1024) is None


def test_noise_reads_its_power_in_the_resolution_bandwidth():
    noise = np.random.default_rng(0).standard_normal((1, 2 * 65_536), np.float32).view(np.complex64)
    assert spectra.spectrum_power(noise, 1024).mean() == pytest.approx(
        2 * spectra.HANN_NOISE_BINS / 1024, rel=0.03
    )


def test_density_puts_i_across_and_q_up_and_drops_the_rest():
    counts = analysis.density(np.array([0.5 - 1.5j, 0.6 - 1.4j, 2.5, -2.1j, np.nan]), 2.0, 4)
    assert counts[0, 2] == counts.sum() == 2


def test_noise_per_frame_is_blind_to_drift_a_step_and_a_spike():
    rng, count = np.random.default_rng(1), 4000
    recent = np.zeros(count, [(name, float) for name in RECENT_FIELDS])
    late = np.arange(count) >= count // 2
    recent["snr_db"], recent["cfo_bound_hz"] = np.where(late, 10, 30), np.where(late, 4, 0.4)
    recent["cfo_hz"] = np.where(late, 5, 0.5) * rng.standard_normal(count) + 3 * np.arange(count)
    recent["cfo_hz"][100] += 1e4
    recent["cfo_hz"][3000:] += 1e3
    recent["cfo_rpbe_hz"] = np.nan
    recent["time_s"] = np.arange(count)
    assert sorted(analysis.noise_by_snr(recent, since_s=2500)) == [10]
    table = analysis.noise_by_snr(recent)
    assert sorted(table) == [10, 30]
    assert [table[snr]["cfo_hz"] for snr in (10, 30)] == pytest.approx([5, 0.5], rel=0.1)
    assert table[10]["cfo_bound_hz"] == 4
    assert np.isnan(table[10]["cfo_rpbe_hz"])


def test_an_estimator_at_the_bound_reads_as_such_in_fading():
    rng, recent = (
        np.random.default_rng(2),
        np.zeros(4000, [(name, float) for name in RECENT_FIELDS]),
    )
    recent["cfo_bound_hz"] = 10 ** rng.uniform(-1, 1, 40).repeat(100)
    recent["cfo_hz"] = 500 + recent["cfo_bound_hz"] * rng.standard_normal(4000)
    pairs = recent[np.arange(3999) + np.c_[[0, 1]]]
    noise_hz, bound_hz = noise_and_bound_hz(pairs["cfo_hz"], pairs["cfo_bound_hz"])
    assert bound_hz == pytest.approx(np.sqrt(np.mean(recent["cfo_bound_hz"] ** 2)), rel=1e-3)
    assert noise_hz == pytest.approx(bound_hz, rel=0.07)
