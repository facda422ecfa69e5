"""Phase noise against the masks that it was made from."""

import numpy as np
import pytest

from mimo_cfo.transmitter.waveform import Waveform
from tests.support.oscillators import (
    PLL_DBC,
    figures_of,
    frames_of_symbols,
    mask_dbc,
    masked_phase,
)

RATE_HZ = 20e6
FINE_HZ = RATE_HZ / 64
FLAT = [-90] * 7
STEEP = [-15, -45, -75, -100, -120, -140, -160]


def noise_of(mask, waveform, *, lost=0.0, std_rad=0.0, spur=None):
    rng = np.random.default_rng(0)
    phase_rad = masked_phase(rng, 1 << 21, FINE_HZ, mask)
    if spur:
        phase_rad += spur[1] * np.sin(2 * np.pi * spur[0] / FINE_HZ * np.arange(phase_rad.size))
    results = frames_of_symbols(rng, phase_rad, waveform, RATE_HZ, std_rad)
    return figures_of([result for result in results if rng.random() >= lost], waveform).noise


def assert_follows(noise, mask):
    """Within 2 dB wherever there is enough to average, and elsewhere within its own error."""
    known = np.isfinite(noise.dbc_hz)
    error_db = np.abs(noise.dbc_hz - mask_dbc(noise.offset_hz, mask))[known]
    assert np.all(error_db < np.maximum(2.0, 1 + 3 * noise.error_db[known]))


@pytest.mark.parametrize("mask", [PLL_DBC, FLAT, STEEP])
@pytest.mark.parametrize("lost", [0, 0.03])
def test_the_default_frame_reads_a_mask_from_a_few_hertz_to_half_the_symbol_rate(mask, lost):
    noise = noise_of(mask, Waveform(), lost=lost)
    assert noise.band_hz[0] < 2 and noise.band_hz[1] == pytest.approx(RATE_HZ / 1088 / 2)
    assert_follows(noise, mask)
    hz = np.geomspace(30, 9000, 2000)
    expected_rad = np.sqrt(2 * np.trapezoid(10 ** (mask_dbc(hz, mask) / 10), hz))
    assert noise.rms_rad(30, 9000)[0] == pytest.approx(expected_rad, rel=0.15)
    assert np.isnan(noise.rms_rad(30, 20_000)[0])


@pytest.mark.parametrize(
    "settings", [{"frame_period": 65_536}, {"payload_symbols": 0, "frame_period": 4096}]
)
@pytest.mark.parametrize("mask", [PLL_DBC, FLAT])
def test_a_long_silence_leaves_holes_but_no_wrong_level(settings, mask):
    noise = noise_of(mask, Waveform(**settings))
    assert_follows(noise, mask)
    if settings["frame_period"] == 65_536:
        assert np.isnan(noise.at(1000)[0]) and np.isfinite(noise.at(5000)[0])


def test_measurement_noise_lies_on_the_floor():
    noise = noise_of([-200] * 7, Waveform(), std_rad=1e-3)
    floor_dbc = 10 * np.log10(1e-6 * 1088 / RATE_HZ)
    np.testing.assert_allclose(noise.floor_dbc_hz, floor_dbc, atol=0.3)
    assert_follows(noise, [floor_dbc] * 7)


def test_mains_hum_keeps_its_rms():
    noise = noise_of([-110] * 7, Waveform(), spur=(50.0, 0.01))
    assert noise.offset_hz[np.argmax(noise.dbc_hz)] == pytest.approx(50, rel=0.15)
    assert noise.rms_rad(10, 300)[0] == pytest.approx(0.01 / np.sqrt(2), rel=0.15)


def test_a_spur_digs_no_hole_below_the_floor():
    noise = noise_of([-200] * 7, Waveform(), std_rad=1e-3, spur=(4000.0, 0.003))
    assert np.nanmin((noise.dbc_hz - noise.floor_dbc_hz)[noise.offset_hz > 600]) > -1
