"""Two transmitters of our frames on the air at once."""

import numpy as np
import pytest

from mimo_cfo.radio.source import Block
from mimo_cfo.receiver.dsp.receiver import StreamReceiver
from mimo_cfo.transmitter.waveform import Waveform
from tests.support.signals import (
    RATE_HZ,
    SPACING_HZ,
    cable,
    column,
    faded,
    noise,
    noise_power,
    periodic,
)

COUNT = 20
SETTLED = 3  # periods after which the results must hold the stronger sender alone
WEAK_CFO, STRONG_CFO = 0.6, -21.4


def two_senders(waveform, delay, above_db):
    """The weaker one comes first. Returns the samples and the stronger one's starts."""
    weak, _ = periodic(waveform, COUNT, cable(2), WEAK_CFO)
    gain = 10 ** (above_db / 20)
    strong, starts = periodic(waveform, COUNT, gain * cable(2), STRONG_CFO, 1000 + delay)
    hiss = noise(np.random.default_rng(delay), weak.shape, noise_power(waveform, 25))
    return weak + strong + hiss, starts


def listen(waveform, samples, block=1 << 30):
    receiver, results = StreamReceiver(waveform, 2, RATE_HZ), []
    for first in range(0, samples.shape[1], block):
        results += receiver.process(Block(samples[:, first : first + block], first)).results
    return results + receiver.flush().results, receiver.other_sender


@pytest.mark.parametrize("above_db", [3, 6])
@pytest.mark.parametrize(
    ("period", "delay"),
    [(16_384, 1500), (16_384, 5000), (16_384, 11_000), (16_384, 15_000), (40_000, 20_000)],
)
def test_the_stronger_is_followed_and_the_other_reported(period, delay, above_db):
    waveform = Waveform(frame_period=period)
    samples, starts = two_senders(waveform, delay, above_db)
    results, other = listen(waveform, samples)
    settled = [r for r in results if r.start_sample >= starts[SETTLED]]
    np.testing.assert_array_equal(column(settled, "start_sample"), starts[SETTLED:])
    np.testing.assert_allclose(column(settled, "cfo_subcarriers"), STRONG_CFO, atol=2e-3)
    assert other.cfo_hz / SPACING_HZ == pytest.approx(WEAK_CFO, abs=0.01)
    assert other.level_db == pytest.approx(-above_db, abs=1)
    assert not other.same_cfo


def test_the_weaker_is_followed_once_the_stronger_stops():
    waveform = Waveform()
    both, _ = two_senders(waveform, 5000, 6)
    alone, starts = periodic(waveform, COUNT, cable(2), WEAK_CFO)
    results, _ = listen(waveform, np.hstack([both, alone]))
    late = results[-(COUNT - 5) :]
    np.testing.assert_array_equal(column(late, "start_sample"), starts[5:] + both.shape[1])


def test_two_senders_give_the_same_results_in_any_blocks():
    samples, _ = two_senders(Waveform(), 5000, 6)
    whole = listen(Waveform(), samples)
    assert all(listen(Waveform(), samples, block) == whole for block in (333, 5000, 16_384))


def test_one_sender_that_jumps_about_is_not_taken_for_two():
    samples, starts, *_ = faded(np.random.default_rng(1), Waveform(), 2, 200, 15, cfo_range=1)
    results, other = listen(Waveform(), samples)
    assert (len(results), other) == (starts.size, None)
