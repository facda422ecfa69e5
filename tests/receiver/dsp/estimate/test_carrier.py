"""The carrier's phase against the one that was put on the samples, and where its runs end."""

from itertools import pairwise

import numpy as np
import pytest

from mimo_cfo.common.tuning import Tuning
from mimo_cfo.radio.source import Block
from mimo_cfo.receiver.dsp.receiver import StreamReceiver
from mimo_cfo.transmitter.waveform import Waveform
from tests.support.carrier_link import LEAD, Link
from tests.support.oscillators import figures_of, mask_dbc, masked_phase
from tests.support.signals import (
    RATE_HZ,
    cable,
    column,
    noise,
    noise_power,
    paper_channel,
    receive,
)

DEFAULT = Waveform()
PERIOD = DEFAULT.frame_period


def in_blocks(blocks, *, shed=()):
    receiver, results = StreamReceiver(DEFAULT, 2, RATE_HZ), []
    for n, block in enumerate(blocks):
        results += receiver.process(block, demodulate=n not in shed).results
    return results + receiver.flush().results


def run_starts(results):
    """The frames, by their place in the stream, at which a later run begins."""
    known = [result for result in results if result.phase_run is not None]
    firsts = np.flatnonzero(np.diff(column(known, "phase_run"))) + 1
    return [round((known[n].start_sample - LEAD) / PERIOD) for n in firsts]


@pytest.fixture(scope="module")
def link():
    return Link()


@pytest.mark.parametrize(
    "options",
    [
        {"clock_ppm": 20, "drift": 300, "cfo_hz": -247_000},
        {"period": PERIOD + 0.4, "cfo_hz": 91_000},  # a sender that steps by whole samples
        {"taps": cable(2), "cfo_hz": 0},
        {"waveform": Waveform(n_tx=1), "n_rx": 1, "clock_ppm": -150},
        {"waveform": Waveform(n_tx=4, payload="interleaved"), "n_rx": 3, "clock_ppm": 4},
        {"waveform": Waveform(fft_size=256, prefix=32, frame_period=4096), "clock_ppm": 50},
    ],
)
def test_the_phase_is_the_true_one_and_as_good_as_it_says(options):
    link = Link(30, **options)
    results = receive(link.waveform, link.samples)
    assert len(results) == 30 and {result.phase_run for result in results} == {0}
    error_rad = link.errors_rad(results).std()
    assert error_rad < 1.5e-3
    assert 0.6 < error_rad / column(results, "phase_std_rad").mean() < 1.6


def test_it_is_followed_below_the_noise():
    link = Link(40, snr_db=-3)
    results = receive(DEFAULT, link.samples)
    assert len(results) == 40 and not run_starts(results)
    assert link.errors_rad(results).std() < 1.6 * column(results, "phase_std_rad").mean()


def test_a_synthesisers_phase_noise_is_read_from_the_samples():
    link = Link(256, wander=lambda size: masked_phase(np.random.default_rng(1), size, RATE_HZ))
    results = receive(DEFAULT, link.samples)
    assert not run_starts(results) and link.errors_rad(results).std() < 2e-3
    spectrum = figures_of(results).noise
    settled = spectrum.error_db < 0.7
    assert spectrum.offset_hz[settled][0] < 700
    error_db = spectrum.dbc_hz - mask_dbc(spectrum.offset_hz)
    assert np.abs(error_db[settled]).max() < 2


def test_blocks_of_any_size_give_the_same_phases(link):
    edges = np.unique([0, *np.random.default_rng(2).integers(0, 24 * PERIOD, 60), 25 * PERIOD])
    blocks = [Block(link.samples[:, a:b], int(a)) for a, b in pairwise(edges)]
    assert in_blocks(blocks) == receive(DEFAULT, link.samples)


def test_missed_frames_a_counted_gap_and_shed_payloads_keep_the_run():
    link = Link(60, drift=100, clock_ppm=10)
    link.samples[:, 5 * PERIOD : 9 * PERIOD] *= 0
    edges = (0, 15), (40.5, 50), (50, 55), (55, 61)
    blocks = [
        Block(link.samples[:, int(a * PERIOD) : b * PERIOD], int(a * PERIOD), a == 40.5)
        for a, b in edges
    ]
    results = in_blocks(blocks, shed=[2])
    assert len(results) == 30 and not run_starts(results)
    std_rad = column(results, "phase_std_rad")
    shed = np.array([result.phase_symbols_urad is None for result in results])
    assert shed.sum() == 5 and std_rad[shed].min() > 10 * std_rad[~shed].max()
    assert np.all(np.abs(link.errors_rad(results)) < 4 * std_rad + 4 * std_rad[shed].max() / 13)


@pytest.mark.parametrize("lost", [3, 40, 1666, PERIOD, 3 * PERIOD, PERIOD + 1666])
@pytest.mark.parametrize("at", [15_500, 6000])
def test_an_uncounted_loss_begins_a_run(link, lost, at):
    """1,666 samples are one whole turn of this CFO, so only the timing shows them."""
    cut = 10 * PERIOD + at
    results = receive(DEFAULT, np.delete(link.samples, slice(cut, cut + lost), axis=1))
    assert len(run_starts(results)) >= 1 and set(run_starts(results)) <= {10, 11}


@pytest.mark.parametrize(
    "second",
    [
        {"after_gap": True},
        {"after_gap": True, "tuning": Tuning(2e9)},
        {"after_gap": True, "tuning": Tuning(None, 1e-4)},
    ],
)
def test_a_retune_or_a_gap_of_unknown_length_begins_a_run_however_well_the_phase_fits(link, second):
    cut = 10 * PERIOD
    resumes = cut + PERIOD * (len(second) > 1)
    blocks = Block(link.samples[:, :cut], 0), Block(link.samples[:, resumes:], resumes, **second)
    assert run_starts(in_blocks(blocks)) == [resumes // PERIOD]


def test_a_long_silence_begins_a_run():
    link = Link(12, cfo_hz=0, snr_db=60)
    head, tail = link.samples[:, : 6 * PERIOD], link.samples[:, 6 * PERIOD :]
    for periods, expected in ((1000, []), (1300, [1306])):
        blocks = Block(head, 0), Block(tail, (6 + periods) * PERIOD, after_gap=True)
        assert run_starts(in_blocks(blocks)) == expected


@pytest.mark.parametrize("change", ["unrelated", "echo", "phase", "gain"])
def test_a_new_channel_begins_a_run(change):
    rng = np.random.default_rng(3)
    before, other = paper_channel(rng, 2, 2), paper_channel(rng, 2, 2)
    after = {
        "unrelated": other,
        "echo": before + 0.3 * np.roll(before, 3, axis=2),
        "phase": before * np.exp(0.05j),
        "gain": before * 1.5,
    }[change]
    results = receive(DEFAULT, Link(taps=lambda n: before if n < 12 else after).samples)
    assert run_starts(results) == [12]


def test_a_slowly_changing_channel_keeps_the_run():
    rng = np.random.default_rng(4)
    one, other = paper_channel(rng, 2, 2), paper_channel(rng, 2, 2)
    link = Link(60, taps=lambda n: np.cos(n / 40) * one + np.sin(n / 40) * other, snr_db=10)
    results = receive(DEFAULT, link.samples)
    assert len(results) == 60 and not run_starts(results)


def test_bursts_of_interference_cause_no_slip():
    link, rng = Link(60), np.random.default_rng(5)
    for start in rng.integers(0, 59 * PERIOD, 25):
        link.samples[:, start : start + 2000] += noise(rng, (2, 2000), noise_power(DEFAULT, -20))
    results = [r for r in receive(DEFAULT, link.samples) if r.phase_rad is not None]
    assert len(results) > 30 and len(run_starts(results)) <= 2
    assert np.abs(link.errors_rad(results)).max() < 0.05


def test_a_burst_on_the_first_symbols_moves_neither_the_run_nor_the_antennas():
    link, rng = Link(40), np.random.default_rng(7)
    for start in LEAD + PERIOD * np.arange(3, 39, 3) + rng.integers(300, 1500, 12):
        link.samples[:, start : start + 4000] += noise(rng, (1, 4000), noise_power(DEFAULT, -15))
    results = [r for r in receive(DEFAULT, link.samples) if r.phase_rad is not None]
    assert len(results) >= 28 and not run_starts(results)
    assert np.ptp([result.phase_rx_rad[1] for result in results]) < 0.15


def test_an_antennas_phase_takes_no_step_when_the_link_it_was_read_on_fades():
    def taps(n):
        return np.array([[1, 0.7j], [0.93**n * np.exp(0.5j), -0.7]])[..., None]

    results = receive(DEFAULT, Link(60, taps=taps, snr_db=50).samples)
    np.testing.assert_allclose([result.phase_rx_rad[1] for result in results], 0.5, atol=0.05)


def test_a_period_other_than_the_receivers_is_learnt():
    link = Link(12, period=20_000)
    results = receive(DEFAULT, link.samples)
    assert len({result.phase_run for result in results[2:]}) == 1
    assert link.errors_rad(results).std() < 1e-3


def test_bare_frames_have_no_phase():
    link = Link(4, waveform=Waveform(bare=True))
    results = receive(link.waveform, link.samples)
    assert [(result.phase_rad, result.phase_run) for result in results] == [(None, None)] * 4


def test_each_antennas_phase_follows_that_antenna_alone():
    taps = paper_channel(np.random.default_rng(6), 3, 2)
    rx_rad, tx_rad = np.array([0, 0.02, -0.03]), np.array([0, 0.01])
    turns = (rx_rad[:, None] + tx_rad)[..., None]
    link = Link(20, n_rx=3, taps=lambda n: taps * np.exp(1j * n * turns), snr_db=35, clock_ppm=30)
    antennas = figures_of(receive(DEFAULT, link.samples)).antennas
    drifts = np.radians([antenna.drift_deg_per_s.value for antenna in antennas]) * PERIOD / RATE_HZ
    assert [antenna.name for antenna in antennas] == ["RX 1", "RX 2", "TX 1"]
    np.testing.assert_allclose(drifts, [0.02, -0.03, 0.01], atol=5e-4)


def test_a_splitter_gives_the_phase_between_receivers_at_the_carrier_whatever_their_skew():
    taps = np.zeros((3, 1, 4), complex)
    taps[0, 0, 0], taps[1, 0, 3] = 1j, 1j * np.exp(0.7j)
    link = Link(8, waveform=Waveform(n_tx=1), n_rx=3, taps=taps)
    for result in receive(link.waveform, link.samples):
        assert result.phase_rx_rad == [0, pytest.approx(0.7, abs=0.04), None]
