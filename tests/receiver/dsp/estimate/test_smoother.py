import numpy as np
import pytest

from mimo_cfo.receiver.dsp.estimate.pilots import reference_plan
from mimo_cfo.receiver.dsp.estimate.smoother import make_smoothers, wiener_filter
from mimo_cfo.transmitter.waveform import Waveform
from tests.support.signals import noise

WIDTHS, NOISE = [4, 24, 96], 1e-4


@pytest.mark.parametrize("n_tx", [1, 2, 3, 4])
def test_it_is_the_wiener_filter_of_an_even_spread_of_delays(n_tx):
    rng, used = np.random.default_rng(n_tx), reference_plan(Waveform(n_tx=n_tx)).unscramble != 0
    plan, band, tx = make_smoothers(WIDTHS, 1024, 896, used), np.arange(896), n_tx - 1
    places = tx + n_tx * np.flatnonzero(used[tx])
    for window, width in enumerate(WIDTHS):
        paths = np.exp(2j * np.pi * np.outer(band, rng.uniform(-0.5, 0.5, 9)) * width / 1024)
        pilots = (paths @ noise(rng, (9,), 1 / 9))[places] + noise(rng, places.shape, NOISE)
        parts, smooth = np.zeros((2, used.shape[1]), np.float32), np.empty((2, 896), np.float32)
        parts[:, used[tx]] = pilots.real, pilots.imag
        wiener_filter(plan, window, tx, parts, NOISE, smooth)
        covariance = np.mean(abs(pilots) ** 2) * np.sinc((band[:, None] - places) * width / 1024)
        weights = np.linalg.solve(covariance[places] + NOISE * np.eye(places.size), pilots)
        error = smooth[0] + 1j * smooth[1] - covariance @ weights
        assert np.mean(abs(error) ** 2) < NOISE / 1000
