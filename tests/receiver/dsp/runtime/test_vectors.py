import numpy as np
import pytest

from mimo_cfo.receiver.dsp.runtime.vectors import copy, fill_ramp, phasor, take_every


@pytest.mark.parametrize("step_rad", [0.0, 1e-5, -0.0039, 0.0041, 2.7])
@pytest.mark.parametrize("size", [1, 7, 896, 8191])
def test_a_ramp_is_right_to_single_precision(step_rad, size):
    row, parts = np.empty(size, np.complex64), np.empty((2, size), np.float32)
    fill_ramp(row, 0.6 - 0.8j, step_rad)
    fill_ramp(parts, 0.6 - 0.8j, step_rad)
    expected = (0.6 - 0.8j) * np.exp(1j * step_rad * np.arange(size))
    assert abs(row - expected).max() < 1e-6
    assert abs(parts[0] + 1j * parts[1] - expected).max() < 1e-6
    assert phasor(step_rad) == pytest.approx(np.exp(1j * step_rad), abs=1e-14)


@pytest.mark.parametrize("step", range(6))
def test_every_nth_value_is_taken_from_a_source_with_none_to_spare(step):
    for size in range(1, 70):
        source = np.arange(step * (size - 1) + 1).astype(np.complex64) * (1 + 2j)
        out = np.empty(size, np.complex64)
        take_every(step, source, out)
        assert np.array_equal(out, source[step * np.arange(size)])


@pytest.mark.parametrize("distance", [1, 5, 40])
def test_a_copy_may_overlap_its_source_from_below(distance):
    row = np.arange(100).astype(np.complex64)
    copy(row[distance:], row)
    assert np.array_equal(row[:-distance], np.arange(distance, 100))
