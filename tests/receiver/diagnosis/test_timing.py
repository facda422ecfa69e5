"""Other people's generators and analysers: other rates, other periods and mirrored spectra."""

import numpy as np
import pytest

from mimo_cfo.common.tuning import Tuning
from mimo_cfo.transmitter.waveform import Waveform
from tests.support.benches import causes
from tests.support.signals import RATE_HZ, column, noise
from tests.support.weak_links import at_rate, followed, looped, spoilt_noise, tone

FULL = Waveform()
SINGLE = Waveform(n_tx=1)
CFO_CYCLES = 6e-4


def received(rng, samples, snr_db=25, cycles=CFO_CYCLES):
    hiss = noise(rng, samples.shape, 10 ** (-snr_db / 10))
    return 0.1 * (samples * tone(samples.shape[1], cycles) + hiss)


@pytest.mark.parametrize("waveform", [FULL, SINGLE], ids=["2x2", "1x1"])
@pytest.mark.parametrize("ratio", [0.25, 0.768, 0.99, 0.9988, 1.001, 1.0017, 1.003, 1.28, 4])
def test_another_rate_is_named_with_the_senders(waveform, ratio):
    rng = np.random.default_rng(0)
    samples, ratio = at_rate(looped(rng, waveform, waveform.n_tx, 8), ratio)
    _, diagnoser = followed(waveform, received(rng, samples), ratio * 15.36e6)
    (finding,) = diagnoser.overall().findings
    assert finding.cause == "rate_mismatch"
    assert finding.headline == "The frames were sent at 15.36 MS/s"
    assert ("`sent_rate_hz=15.36M`" in finding.advice) == (ratio > 0.5)


def test_another_rate_is_named_at_another_period_too():
    rng = np.random.default_rng(1)
    samples, ratio = at_rate(looped(rng, FULL, 2, 6, period=21_000), 1.536)
    _, diagnoser = followed(FULL, received(rng, samples, snr_db=5), ratio * RATE_HZ)
    assert diagnoser.overall().findings[0].headline == "The frames were sent at 20 MS/s"


@pytest.mark.parametrize("period", [14_144, 15_000, 16_484, 32_768, 131_072, 500_000])
def test_another_period_is_measured_and_named(period):
    rng = np.random.default_rng(2)
    results, diagnoser = followed(SINGLE, received(rng, looped(rng, SINGLE, 2, 7, period)))
    np.testing.assert_array_equal(np.diff(column(results, "start_sample"))[:5], [period] * 5)
    np.testing.assert_allclose(column(results, "cfo_hz"), CFO_CYCLES * RATE_HZ, atol=1)
    for diagnosis in (diagnoser.overall(), diagnoser.lately()):
        assert causes(diagnosis) == ["frame_period"]
        assert f"`frame_period={period}`" in diagnosis.findings[0].advice


def test_frames_cut_short_are_measured_with_the_settings_advised():
    rng = np.random.default_rng(3)
    samples = received(rng, looped(rng, SINGLE, 2, 10, period=8704))
    (finding,) = followed(SINGLE, samples)[1].overall().findings
    assert finding.cause == "frame_period"
    assert "`payload_symbols=6` and `frame_period=8704`" in finding.advice
    results, diagnoser = followed(Waveform(n_tx=1, payload_symbols=6, frame_period=8704), samples)
    assert (len(results) >= 9, causes(diagnoser.overall())) == (True, [])


@pytest.mark.parametrize(("share", "expected"), [(1, []), (-0.9, []), (-1, ["swapped_iq"])])
def test_a_cfo_exactly_opposite_to_the_clock_error(share, expected):
    rng = np.random.default_rng(4)
    samples, ratio = at_rate(looped(rng, SINGLE, 2, 12), 1 - 5e-6)
    cfo_hz = share * (1 / ratio - 1) * 2.45e9
    samples = received(rng, samples, cycles=cfo_hz / RATE_HZ)
    assert causes(followed(SINGLE, samples, tuning=Tuning(2.45e9))[1].overall()) == expected


@pytest.mark.parametrize("rate_hz", [1e6, 20e6])
@pytest.mark.parametrize("spurs", [False, True])
def test_a_transmitter_that_is_switched_off_is_the_first_thing_to_check(rate_hz, spurs):
    rng = np.random.default_rng(5)
    sent = looped(rng, SINGLE, 1, 4)
    shape = (1, round(0.02 * rate_hz) + 9 * SINGLE.frame_period)
    samples = spoilt_noise(rng, shape) if spurs else noise(rng, shape, 1e-4)
    samples[:, : sent.shape[1]] += 0.2 * sent
    (finding,) = followed(SINGLE, samples, rate_hz, 5000)[1].lately().findings
    assert (finding.cause, finding.headline) == ("no_signal", "The frames have stopped")
