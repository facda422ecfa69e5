from dataclasses import replace
from pathlib import Path

import allantools
import numpy as np
import pytest

from mimo_cfo.common.errors import MimoCfoError
from mimo_cfo.results.phase_file import write_phase
from tests.support.oscillators import figures_of, frames_of_phase


def header_of(path):
    lines = [line[2:].split(": ") for line in path.read_text().splitlines() if line[0] == "#"]
    return {line[0]: line[1] for line in lines if len(line) == 2}


def test_allantools_finds_the_same_offset_and_deviation_in_the_file(tmp_path):
    wander_rad = np.cumsum(1e-3 * np.random.default_rng(0).standard_normal(3000))
    figures = figures_of(frames_of_phase(wander_rad, period=16_384.07))
    write_phase(path := tmp_path / "phase.txt", figures)
    seconds, tau0_s = np.loadtxt(path), float(header_of(path)["tau0_s"])
    offset = seconds[-1] / (tau0_s * (len(seconds) - 1))
    assert offset * 2.45e9 == pytest.approx(figures.mean_cfo_hz.value, abs=1e-6)
    deviation = allantools.oadev(seconds, 1 / tau0_s, taus="octave")[1]
    np.testing.assert_allclose(deviation[:10] * 2.45e9, figures.allan.hz[:10], rtol=1e-4)


def test_only_the_longest_run_is_written_and_missed_frames_are_filled(tmp_path):
    results = [
        replace(result, phase_run=(n >= 20) + (n >= 80), frequency_hz=None)
        for n, result in enumerate(frames_of_phase(np.zeros(100), cfo_hz=100.0))
        if n not in (30, 31)
    ]
    write_phase(path := tmp_path / "phase.txt", figures_of(results))
    header = header_of(path)
    assert (header["frames_interpolated"], header["other_runs_left_out"]) == ("2", "2")
    np.testing.assert_allclose(np.loadtxt(path), 100 * 16_384 / 20e6 * np.arange(60))


def test_frames_without_a_phase_make_no_file(tmp_path):
    results = [replace(result, phase_rad=None) for result in frames_of_phase(np.zeros(9))]
    with pytest.raises(MimoCfoError, match="never followed"):
        write_phase(tmp_path / "phase.txt", figures_of(results))
    assert not list(tmp_path.iterdir())


def test_the_stored_example_is_what_is_still_written(tmp_path):
    stored = Path(__file__).parents[1] / "stored" / "phase-v1.txt"
    write_phase(path := tmp_path / "phase.txt", figures_of(frames_of_phase(np.zeros(5))))
    assert header_of(stored).items() <= header_of(path).items()
    np.testing.assert_allclose(np.loadtxt(path), np.loadtxt(stored), rtol=1e-12)
