"""Frames are found once each, and nothing else is."""

import numpy as np
import pytest
from scipy import stats

from mimo_cfo.receiver.dsp.detect.gate import gate_plan, next_candidate
from mimo_cfo.receiver.dsp.detect.thresholds import GATE_PASS_RATE, gamma_threshold
from mimo_cfo.receiver.dsp.estimate.significance import noise_ceiling
from mimo_cfo.studies.trials import System, Trials
from mimo_cfo.transmitter.frame import frame_burst
from mimo_cfo.transmitter.training import chu_sequence
from mimo_cfo.transmitter.waveform import Waveform
from tests.support.scenarios import foreign_signals, interference, paper_trials
from tests.support.signals import (
    cable,
    column,
    matched,
    noise,
    noise_power,
    receive,
    scatter,
    turned,
)

BOTH = [Waveform(), Waveform(bare=True)]
ALL_KINDS = [*BOTH, Waveform(n_tx=1, bare=True), Waveform(training="rs", bare=True)]


@pytest.mark.parametrize("waveform", BOTH)
def test_99_percent_are_found_at_minus_5_db(waveform):
    trials = paper_trials(1, waveform, 2, 1000, -5)
    assert trials.found.count(None) <= 10
    assert trials.surplus == 0


@pytest.mark.parametrize("waveform", BOTH)
@pytest.mark.parametrize("gain_db", [-66, 0, 14, 30])
def test_any_level_from_minus_80_dbfs_to_hard_clipping(waveform, gain_db):
    def amplify(_rng, samples):
        return np.clip(samples.view(np.float32) * 10 ** (gain_db / 20), -1, 1).view(np.complex64)

    trials = paper_trials(2, waveform, 2, 100, 20, disturb=amplify)
    assert (trials.found.count(None), trials.surplus) == (0, 0)
    # Hard clipping mirrors a weak comb about a strong one, which a bare frame can only flag.
    sure = column(trials.found, "cfo_ambiguous") == 0
    assert sure.mean() > 0.9
    assert np.abs(trials.errors("cfo_hz")[sure]).max() < 0.05


@pytest.mark.parametrize("waveform", [*BOTH, Waveform(n_tx=1, bare=True)])
@pytest.mark.parametrize("gap", [0, 1, 63, 500, 2_000_000])
def test_frames_back_to_back_or_far_apart(waveform, gap):
    count = 3 if gap > 10_000 else 60
    rng, channel = np.random.default_rng(3), cable(2)[:, : waveform.n_tx]
    samples, starts = scatter(rng, waveform, [channel] * count, [2.3] * count, 15, gaps=(gap, gap))
    np.testing.assert_array_equal(column(receive(waveform, samples), "start_sample"), starts)


def test_back_to_back_frames_may_each_have_their_own_channel_and_offset():
    """https://github.com/EttusResearch/uhd/issues/670"""
    trials = paper_trials(4, Waveform(), 2, 250, 15, cfo_range=64, gaps=(0, 0))
    assert (trials.failures("cfo_hz"), trials.surplus) == (0, 0)


@pytest.mark.parametrize(
    ("waveform", "batch"),
    [(Waveform(n_tx=3, bare=True), 36), (Waveform(n_tx=3, comb_spacing=8, bare=True), 48)],
)
def test_a_false_alarm_just_before_a_bare_frame_gives_no_record(waveform, batch):
    """In these draws noise passes the gate where the frame's first periods are within reach."""
    trials = Trials(System(waveform), snr_db=10.0, seed=0, batch=batch, count=100)
    results = receive(waveform, np.hstack(list(trials.slots)))
    starts = trials.starts + trials.slots.shape[2] * np.arange(100)
    np.testing.assert_allclose(column(results, "start_sample"), starts, atol=8)


def _no_frames():
    rng, size = np.random.default_rng(5), 200_000
    ones = np.ones((2, size), np.complex64)
    yield "noise", noise(rng, (2, 2_000_000))
    yield "the same noise twice", noise(rng, (1, size))[[0, 0]]
    yield "zeros", 0 * ones
    yield "DC", 0.3 * ones
    for subcarrier in (4, 11, 100.3, -256, 511.5):
        yield f"tone at {subcarrier}", turned(ones, subcarrier)
        yield f"noisy tone at {subcarrier}", turned(ones, subcarrier) + noise(rng, ones.shape, 0.01)
    yield "three tones on a comb", sum(turned(ones, k) for k in (4, 20, 36))
    yield "keyed tone", turned(ones, 4) * (np.arange(size) % 5000 < 1088)
    yield "impulses", ones * (np.arange(size) % 64 == 0)
    yield "periodic noise", np.tile(noise(rng, (2, 64)), 3000)
    yield "the mirrored frame", np.tile(frame_burst(Waveform()).conj(), 5)
    yield (
        "three periods of the chirp",
        ones * np.resize(np.pad(np.tile(chu_sequence(64, 1), 3), (0, 4000)), size),
    )


@pytest.mark.parametrize("waveform", ALL_KINDS)
def test_no_false_frame(waveform):
    """https://github.com/bastibl/gr-ieee802-11/issues/256"""
    found = {name: len(receive(waveform, samples)) for name, samples in _no_frames()}
    assert found == dict.fromkeys(found, 0)


def test_no_false_frame_in_other_peoples_recordings(shared_data):
    signals = foreign_signals(shared_data)
    assert len(signals) >= 8
    for name, samples in signals.items():
        for waveform in ALL_KINDS[:3]:
            assert receive(waveform, samples) == receive(waveform, samples[[0, 0]]) == [], name


def test_recordings_10_db_below_cost_at_most_1_percent(shared_data):
    for name, samples in foreign_signals(shared_data).items():
        disturb = interference(samples[0], noise_power(Waveform(), 10))
        trials = paper_trials(6, Waveform(), 2, 100, 25, cfo_range=64, disturb=disturb)
        assert np.mean(np.abs(trials.errors("cfo_hz")) < 0.01) >= 0.99, name


@pytest.mark.parametrize("waveform", BOTH)
@pytest.mark.parametrize("subcarrier", [0, 4 + 2.3, 100.3, -499.5])
def test_a_tone_as_strong_as_the_signal_does_not_break_lock(waveform, subcarrier):
    rng = np.random.default_rng(7)
    samples, starts = scatter(rng, waveform, [cable(2)] * 50, [2.3] * 50, 25)
    tone = turned(np.full(samples.shape, np.sqrt(noise_power(waveform, 0))), subcarrier)
    results = receive(waveform, samples + tone)
    np.testing.assert_array_equal(column(results, "start_sample"), starts)
    np.testing.assert_allclose(column(results, "cfo_subcarriers"), 2.3, atol=0.03)
    assert not any(result.damaged for result in results)


@pytest.mark.parametrize("n_rx", [1, 2, 4])
def test_the_gate_passes_noise_at_its_design_rate(n_rx):
    plan, windows = gate_plan(Waveform(), n_rx), 16_000
    samples = noise(np.random.default_rng(8), (n_rx, plan.hop * (windows + 3)))
    position = passed = 0
    while (candidate := next_candidate(plan, samples, position, plan.hop * windows, 1.0))[2] >= 0:
        position, passed = candidate[0] + plan.hop, passed + 1
    assert passed / windows == pytest.approx(GATE_PASS_RATE, rel=0.35)


@pytest.mark.parametrize("shape", [1, 2, 8, 256])
def test_thresholds_agree_with_the_gamma_distribution(shape):
    assert gamma_threshold(shape, 1e-5) == pytest.approx(stats.gamma.isf(1e-5, shape), rel=1e-6)
    exact = stats.gamma.isf(stats.norm.sf(4), shape) / shape
    assert noise_ceiling(float(shape), 4.0) == pytest.approx(exact, rel=0.1)


@pytest.mark.parametrize("steady", [False, True])
@pytest.mark.parametrize(("above_db", "length"), [(10, 500), (20, 100), (30, 500), (30, 4000)])
def test_bursts_cause_no_wrong_integer_offset_and_no_false_frame(steady, above_db, length):
    rng, waveform, count = np.random.default_rng(9), Waveform(), 80
    cfos = np.resize(rng.uniform(-256, 256, 1 if steady else count), count)
    gaps = (2240, 2240) if steady else (300, 2500)
    samples, starts = scatter(rng, waveform, [cable(2)] * count, cfos, 25, gaps)
    for first in rng.integers(samples.shape[1] - length, size=samples.shape[1] // (10 * length)):
        burst = noise(rng, (length,), noise_power(waveform, -above_db))
        samples[:, first : first + length] += burst * np.exp(2j * np.pi * rng.random((2, 1)))
    found, surplus = matched(receive(waveform, samples), starts, tolerance=8)
    errors = column(found, "cfo_subcarriers") - cfos
    assert surplus == 0
    assert np.nanmax(np.abs(errors)) < 0.4
    assert found.count(None) < count / 2
