import numpy as np
import pytest

from mimo_cfo.studies.bound import average_crb, snapshot_crb
from mimo_cfo.transmitter.waveform import Waveform
from tests.support.paper_reference import clean_symbol, random_taps


@pytest.mark.parametrize(
    "waveform",
    [
        Waveform(combs=(2, 6, 11)),
        Waveform(training="rs"),
        Waveform(training="ts1", fft_size=320, comb_spacing=5),
    ],
)
def test_equals_the_inverse_of_a_numerical_fisher_matrix(waveform):
    taps = random_taps(np.random.default_rng(1), waveform, n_rx=2, length=9)
    truth = np.append(0.3, taps.view(float))

    def mean(parameters):
        channel = parameters[1:].view(complex).reshape(taps.shape)
        return clean_symbol(waveform, channel, parameters[0]).ravel()

    steps = 1e-5 * np.eye(truth.size)
    slopes = np.array([mean(truth + step) - mean(truth - step) for step in steps]) / 2e-5
    fisher = 2 / 0.1 * (slopes @ slopes.conj().T).real
    assert snapshot_crb(waveform, taps, 0.1) == pytest.approx(np.linalg.inv(fisher)[0, 0], rel=1e-6)


def test_one_flat_path_gives_the_bound_for_a_tone():
    gains = np.array([1.0, 2.0])
    tone = 3 * 1024 * 0.1 / (2 * np.pi**2 * (1024**2 - 1) * gains**2)
    assert average_crb(Waveform(n_tx=1), gains.reshape(2, 1, 1, 1), 0.1) == pytest.approx(
        tone.mean()
    )
