"""An FFT over a channel file, made as the manual says, gives the Doppler shifts that were there."""

import re
from contextlib import closing
from pathlib import Path

import numpy as np
import pytest

import mimo_cfo
from mimo_cfo.cli.app import run
from mimo_cfo.results.channel_file import ChannelWriter
from tests.support.recordings import frame_result, noise

MANUAL = Path(__file__).parents[2] / "docs/formats.md"


def channel_file(folder, *flags):
    assert run(["rx", "--no-gui", *map(str, flags), "--channels", str(folder / "h.npy")]) == 0
    return np.load(folder / "h.npy")


def doppler(frames):
    """The shifts, and the share of the power at each under a Hann window."""
    frames = frames.copy()
    frames["channel"] *= np.hanning(len(frames))[:, None, None, None]
    names = {"numpy": np, "frames": frames}
    exec(re.search(r"```py\n(.*?)```", MANUAL.read_text(), re.DOTALL)[1], names)
    power = (np.abs(names["spectrum"]) ** 2).sum(axis=(1, 2, 3))
    return names["doppler_hz"], power / power.sum()


def test_a_moving_echo_shows_at_its_shift_whatever_the_oscillators_do(tmp_path):
    rate_hz, count, echo = 20e6, 64, 0.1
    shift_hz = -20 * rate_hz / 16384 / count
    sent = np.pad(np.tile(mimo_cfo.make_frame(), count), ((0, 0), (500, 0)))
    turn = np.exp(2j * np.pi * shift_hz / rate_hz * np.arange(sent.shape[1]))
    aired = sent + echo * np.roll(sent[::-1], 9, axis=1) * turn
    link = {"cfo_hz": 31e3, "drift_hz_per_s": 2e3, "clock_error_ppm": 13, "snr_db": 25}
    samples = mimo_cfo.simulate_link(aired, rate_hz, phase_noise_linewidth_hz=20, **link)
    np.save(tmp_path / "x.npy", samples)
    frames = channel_file(tmp_path, tmp_path / "x.npy", "--sample-rate", rate_hz)
    assert (len(frames), set(frames["run"])) == (count, {0})
    hz, shares = doppler(frames)
    still, moving = (np.abs(hz - centre) < 45 for centre in (0, shift_hz))
    assert shares[moving].sum() == pytest.approx(echo**2, rel=0.1)
    assert np.average(hz[moving], weights=shares[moving]) == pytest.approx(shift_hz, abs=6)
    assert shares[~still & ~moving].sum() < 1e-3
    mean_hz = np.polyfit(frames["time_s"], frames["common_phase_rad"], 1)[0] / (2 * np.pi)
    assert mean_hz == pytest.approx(31e3 + 2e3 * frames["time_s"].mean(), abs=25)


def test_paths_that_all_move_fill_clarkes_spectrum(tmp_path):
    sim = "channel=paper,doppler_hz=60,cfo_hz=9e3,clock_error_ppm=4"
    frames = channel_file(tmp_path, "--profile", "sim-cable", "--sim", sim, "--frames", 400)
    assert set(frames["run"]) == {0}
    line = np.polyfit(frames["time_s"], frames["common_phase_rad"], 1)
    frames["common_phase_rad"] = np.polyval(line, frames["time_s"])
    hz, shares = doppler(frames)
    assert np.sqrt(np.cov(hz, aweights=shares, ddof=0)) == pytest.approx(60 / np.sqrt(2), rel=0.15)
    assert shares[np.abs(hz - shares @ hz) < 75].sum() > 0.97


def test_a_run_outlasts_a_spoilt_frame_but_not_a_retune_a_silence_or_a_new_channel(tmp_path):
    one, other = (noise(4, 896, seed).reshape(2, 2, 896) for seed in (1, 2))
    frames = [
        (frame_result(0), one, 0),
        (frame_result(1, interfered=True), other, -1),
        (frame_result(2), 1j * one, 0),
        (frame_result(3), other, 1),
        (frame_result(4, correction_ppm=1.0), other, 2),
        (frame_result(2000, correction_ppm=1.0), other, 3),
    ]
    with closing(ChannelWriter(tmp_path / "h.npy")) as writer:
        for result, channel, _ in frames:
            writer.write([result], np.arange(-448, 448), [channel])
    stored = np.load(tmp_path / "h.npy")
    assert list(stored["run"]) == [number for _, _, number in frames]
    assert np.exp(1j * stored["common_phase_rad"][2]) == pytest.approx(1j, abs=1e-5)
