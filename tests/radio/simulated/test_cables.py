import numpy as np
import pytest

from mimo_cfo.hw_profiles.link import LinkSettings
from mimo_cfo.radio.simulated.cables import cable_taps

CYCLES = np.linspace(-7 / 16, 7 / 16, 29)


def responses(**settings):
    taps = cable_taps(LinkSettings(**settings), 2, 2)
    return taps @ np.exp(-2j * np.pi * np.outer(np.arange(taps.shape[-1]), CYCLES))


def test_each_port_has_its_own_gain_phase_and_delay():
    paths = responses(cable_gain_db="0:-6", cable_phase_deg="0:90", cable_delay_samples="0:2.3")
    expected = 10 ** (-6 / 20) * 1j * np.exp(-2j * np.pi * 2.3 * CYCLES)
    assert paths[1, 1] / paths[0, 0] == pytest.approx(expected, abs=3e-4)
    assert not paths[0, 1].any()


def test_a_reflection_ripples_the_band():
    expected = 1 + 0.1 * np.exp(-4j * np.pi * CYCLES)
    assert responses(cable_echo_db=-20)[0, 0] == pytest.approx(expected)


def test_with_the_cables_off_only_the_leak_is_left():
    assert responses(cables=False, crosstalk_db=-6, leak_db=-40) == pytest.approx(0.01)
