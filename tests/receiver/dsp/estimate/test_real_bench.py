"""The figures stay true under a real bench's faults. Phase noise, bursts, carriers and filters."""

import numpy as np
import pytest

from mimo_cfo.common.tuning import Tuning
from mimo_cfo.radio.source import Block
from mimo_cfo.receiver.dsp.estimate.channel import estimate_channel
from mimo_cfo.receiver.dsp.estimate.correct import symbol_spectra
from mimo_cfo.receiver.dsp.estimate.tracking import track_phase
from mimo_cfo.receiver.dsp.plan import make_frame_arrays, make_plan
from mimo_cfo.receiver.dsp.receiver import StreamReceiver
from mimo_cfo.transmitter.frame import frame_burst
from mimo_cfo.transmitter.waveform import Waveform
from tests.support.impaired import (
    CFO_SUBCARRIERS,
    FULL,
    LEAD_IN,
    antenna_errors_hz,
    burst_run,
    clock_run,
    filtered_evm_db,
    pll_rotation,
    pll_scores,
    repeated,
    rms,
    with_noise,
)
from tests.support.signals import (
    RATE_HZ,
    SPACING_HZ,
    cable,
    column,
    noise,
    noise_power,
    paper_channel,
    receive,
    through,
    turned,
)

BARE = Waveform(bare=True)


def link(rng, count, taps=None, snr_db=25):
    burst = through(frame_burst(FULL), cable(2) if taps is None else taps)
    return with_noise(rng, FULL, turned(repeated(FULL, burst, count), CFO_SUBCARRIERS), snr_db)


@pytest.mark.parametrize("waveform", [FULL, BARE], ids=["full", "bare"])
@pytest.mark.parametrize(("rate_hz", "mask"), [(2e6, "quiet"), (20e6, "noisy")])
def test_standard_error_is_honest_under_a_plls_phase_noise(waveform, rate_hz, mask):
    scores = pll_scores(1, rate_hz, mask, (0, 15, 35), 200, waveform)
    assert 0.7 < min(scores) <= max(scores) < 1.4


def test_standard_error_does_not_depend_on_block_size():
    rng = np.random.default_rng(2)
    samples = link(rng, 30, snr_db=35)
    samples *= pll_rotation(rng, samples.shape[1], RATE_HZ, "noisy")
    whole, receiver, pieces = receive(FULL, samples), StreamReceiver(FULL, 2, RATE_HZ), []
    for first in range(0, samples.shape[1], 7001):
        pieces += receiver.process(Block(samples[:, first : first + 7001], first)).results
    assert pieces + receiver.flush().results == whole
    assert min(column(whole, "cfo_std_hz") / column(whole, "cfo_bound_hz")) > 3


def test_a_drift_does_not_pass_for_error():
    rng = np.random.default_rng(3)
    samples = link(rng, 60)
    time_s = np.arange(samples.shape[1]) / RATE_HZ
    results = receive(FULL, samples * np.exp(1j * np.pi * 1000 * time_s**2))  # 4 sigma a frame
    assert rms(column(results, "cfo_std_hz") / column(results, "cfo_bound_hz")) < 1.3


@pytest.mark.parametrize(("n", "cables"), [(1, True), (2, True), (4, True), (2, False)])
def test_a_steep_rx_filter_costs_little_evm(n, cables):
    plain_db, filtered_db = filtered_evm_db(4, n, cables)
    assert filtered_db == pytest.approx(plain_db, abs=0.7 if cables else 1.5)


@pytest.mark.parametrize(("above_db", "duty", "length"), [(0, 0.1, 4000), (30, 0.02, 300)])
def test_bursts_are_flagged_and_do_not_set_the_cfo(above_db, duty, length):
    results, errors_hz, covered = burst_run(5, above_db, duty, 150, length)
    flagged = column(results, "interfered") > 0
    assert len(results) > 120
    assert not any(result.damaged for result in results)
    assert flagged[covered >= min(length, 600)].all()
    assert not flagged[covered == 0].any()
    assert np.median(np.abs(errors_hz[flagged])) < 0.5
    assert rms(errors_hz / column(results, "cfo_std_hz")) == pytest.approx(1, abs=0.3)


@pytest.mark.parametrize("symbols", [(0, 1), (1, 2), (0, 2), (2, 5), (3, 12), (11, 13)])
@pytest.mark.parametrize("above_db", [10, 30])
def test_no_frame_is_a_turn_off_wherever_a_burst_falls(symbols, above_db):
    rng = np.random.default_rng(6)
    samples, (low, high) = link(rng, 24), np.array(symbols) * FULL.symbol_samples
    for start in LEAD_IN + FULL.frame_period * np.arange(4, 24, 2):
        burst = noise(rng, (2, high - low), noise_power(FULL, -above_db))
        samples[:, start + low : start + high] += burst
    results = receive(FULL, samples)
    errors_hz = np.abs(column(results, "cfo_hz") - CFO_SUBCARRIERS * SPACING_HZ)
    assert sum(not result.interfered for result in results) == 14
    assert max(errors_hz) < SPACING_HZ / 100
    assert max(errors_hz / column(results, "cfo_std_hz")) < 4.5
    assert np.nanmax(column(results, "snr_db")) < 26


@pytest.mark.parametrize("left", [-0.7, -0.45, -0.15, 0.35, 0.5, 0.6, 0.7])
def test_a_mixer_half_a_spacing_off_is_not_read_as_the_other_way(left):
    plan = make_plan(FULL)
    arrays, samples = make_frame_arrays(FULL, 2, plan), link(np.random.default_rng(13), 1)
    mixer, dc, window = CFO_SUBCARRIERS - left, np.zeros(2, np.complex64), LEAD_IN + 32
    symbol_spectra(
        plan.training,
        samples,
        window,
        dc,
        mixer,
        0.0,
        448,
        arrays.spectra,
        arrays.forecast.upcoming,
    )
    reference = (arrays.spectra[1], 32, np.zeros(2, np.int64), arrays.channel)
    fit = estimate_channel(plan.channel, plan.reference, *reference)
    track = track_phase(plan.symbols, arrays.spectra, arrays.channel, fit.noise, 0.0)
    assert track.cfo == pytest.approx(left, abs=0.005)


@pytest.mark.parametrize("cables", [True, False])
@pytest.mark.parametrize(
    ("tx", "rx"),
    [
        ((0, 0), (0, 0)),
        ((0, 0.01), (0, 0)),
        ((0, 0.5), (0, 0)),
        ((0, 0), (0, -0.5)),
        ((0, 0.2), (0.3, 0)),
        ((0, 0.2, 0.35, 0.5), (0, 0, 0, 0)),
    ],
)
def test_each_antenna_has_its_own_cfo(tx, rx, cables):
    assert np.abs(antenna_errors_hz(7, tx, rx, cables, 12)).max() < (1.5 if cables else 6)


def test_a_weak_link_beside_a_strong_one_is_not_taken_to_have_wrapped():
    """On this channel RX 2 hears TX 0 19 dB below TX 1."""
    assert np.abs(antenna_errors_hz(817, (0, 0.2, 0.35, 0.5), (0, 0, 0, 0), False, 12)).max() < 6


def test_an_antenna_that_is_not_heard_has_no_cfo():
    taps = np.array([[0, 0], [1, 0]])[..., None]
    for result in receive(FULL, link(np.random.default_rng(8), 5, taps)):
        assert result.cfo_tx_hz == [pytest.approx(result.cfo_hz, abs=0.1), None]
        assert result.cfo_rx_hz == [None, pytest.approx(result.cfo_hz, abs=0.1)]


def test_a_late_tx_antenna_is_still_heard():
    rng, sent = np.random.default_rng(9), repeated(FULL, frame_burst(FULL), 6)
    sent[1] = np.roll(sent[1], 150)
    samples = with_noise(rng, FULL, turned(through(sent, paper_channel(rng, 2, 2)), 2), 25)
    detail = StreamReceiver(FULL, 2, RATE_HZ).process(Block(samples, 0), detail="all").details[-1]
    assert detail.result.tx_heard == [0, 1]
    assert detail.tx_lags[1] - detail.tx_lags[0] == pytest.approx(150, abs=3)
    np.testing.assert_allclose(detail.result.cfo_tx_hz, 2 * SPACING_HZ, atol=10)


def test_motion_is_neither_damage_nor_interference():
    rng, sent = np.random.default_rng(10), repeated(FULL, frame_burst(FULL), 30)
    paths = [turned(through(sent, paper_channel(rng, 2, 2)), shift) for shift in (-0.01, 0, 0.01)]
    results = receive(FULL, with_noise(rng, FULL, sum(paths) / np.sqrt(3), 30))
    assert len(results) == 30
    assert not any(result.damaged or result.interfered for result in results)


@pytest.mark.parametrize("waveform", [FULL, BARE], ids=["full", "bare"])
@pytest.mark.parametrize("snr_db", [15, 25, 35])
@pytest.mark.parametrize("ppm", [20, -100])
def test_snr_is_true_under_a_clock_error(waveform, snr_db, ppm):
    results = clock_run(11, waveform, ppm, snr_db, 12)
    assert np.mean(column(results, "snr_db")) == pytest.approx(snr_db, abs=0.35)


def test_each_result_says_what_correction_was_in_force():
    samples, receiver = link(np.random.default_rng(12), 6), StreamReceiver(FULL, 2, RATE_HZ)
    cut = 3 * FULL.frame_period
    blocks = Block(samples[:, :cut], 0), Block(samples[:, cut:], cut, tuning=Tuning(None, 1.5))
    results = [result for block in blocks for result in receiver.process(block).results]
    results += receiver.flush().results
    assert [result.correction_ppm for result in results] == [0, 0, 0, 1.5, 1.5, 1.5]
