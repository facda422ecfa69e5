"""Delay spread and capacity in a run's summary, against formulas."""

import numpy as np
import pytest
from scipy.integrate import quad

import mimo_cfo
from mimo_cfo.results.channel_figures import ChannelSurvey
from mimo_cfo.transmitter.waveform import Waveform
from tests.support.recordings import frame_result
from tests.support.signals import noise


def summary_of(profile, waveform=None, frames=8, **settings):
    with mimo_cfo.Instrument(profile, waveform, **settings) as link:
        link.transmit()
        return link.measure(frames).summary


@pytest.mark.parametrize("snr_db", [5, 20, 45])
def test_two_cables_have_no_spread_and_twice_shannons_capacity(snr_db):
    summary = summary_of("sim-cable", sim={"snr_db": snr_db, "delay_samples": 3.4})
    assert summary["delay_spread_s"] * 20e6 < 0.1
    shannon = np.log2(1 + 10 ** (snr_db / 10))
    assert summary["capacity_bit_per_s_hz"] == pytest.approx(2 * shannon, abs=0.1)


@pytest.mark.parametrize("bare", [False, True])
def test_two_paths_into_a_splitter(tmp_path, bare):
    """Both RX hear one signal, so there is one stream, with twice the SNR."""
    waveform, echo, late = Waveform(n_tx=1, bare=bare), 0.5, 16
    sent = np.tile(mimo_cfo.make_frame(waveform), 6)
    heard = np.tile(sent + echo * np.roll(sent, late), (2, 1))
    samples = heard + noise(np.random.default_rng(1), heard.shape, 0.04e-3)
    np.save(tmp_path / "x.npy", np.roll(samples, 500, axis=1).astype(np.complex64))
    frames = mimo_cfo.read_frames(tmp_path / "x.npy", waveform, sample_rate_hz=10e6)
    assert len(list(frames)) == 6
    summary = frames.summary()
    assert summary["delay_spread_s"] == pytest.approx(late / 10e6 * echo / (1 + echo**2), rel=0.02)
    total = quad(lambda w: np.log2(1 + 2e3 * abs(1 + echo * np.exp(1j * w)) ** 2), 0, np.pi)[0]
    assert summary["capacity_bit_per_s_hz"] == pytest.approx(total / np.pi, abs=0.15)


def test_the_papers_fading_channel():
    sim = {"channel": "paper", "fading": "frame", "snr_db": 30, "clock_error_ppm": 20}
    summary = summary_of("sim-cable", frames=127, sim=sim)
    delays_s, powers = (
        np.array([0, 1e-7, 2e-7, 4e-7]),
        10 ** (np.array([0, -9.7, -19.2, -22.8]) / 10),
    )
    spread_s = np.sqrt(np.cov(delays_s, aweights=powers, ddof=0))
    assert summary["delay_spread_s"] == pytest.approx(spread_s, rel=0.12)
    # Telatar's integral for 2 x 2 Rayleigh. The mean of 64 frames is good to 0.2.
    ergodic = quad(lambda x: np.log2(1 + 500 * x) * (1 + (1 - x) ** 2) * np.exp(-x), 0, 50)[0]
    assert summary["capacity_bit_per_s_hz"] == pytest.approx(ergodic, abs=0.6)


def test_with_no_frame_there_is_neither():
    with mimo_cfo.Instrument("sim-cable") as silent:
        summary = silent.measure(duration_s=0.01).summary
    assert summary["delay_spread_s"] is summary["capacity_bit_per_s_hz"] is None


@pytest.mark.parametrize("step", [1, 7, 1000])
def test_a_survey_is_even_over_the_run_however_it_is_cut_and_leaves_out_damaged_frames(step):
    results = [frame_result(n, start_sample=n, damaged=n == 32) for n in range(1000)]
    survey, channels = ChannelSurvey(Waveform()), dict.fromkeys(range(1000), np.zeros(1))
    for first in range(0, 1000, step):
        survey.add(results[first : first + step], channels)
    kept = [frame.result.start_sample for frame in survey.frames]
    assert kept == [n for n in range(0, 1000, 16) if n != 32]
