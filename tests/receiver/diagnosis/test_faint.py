"""Frames under the noise are found by adding periods up, and nothing else is."""

import tracemalloc

import numpy as np
import pytest

from mimo_cfo.radio.source import Block
from mimo_cfo.receiver.diagnosis.diagnoser import Diagnoser
from mimo_cfo.receiver.diagnosis.faint import find_faint_frames
from mimo_cfo.receiver.dsp.receiver import StreamReceiver
from mimo_cfo.transmitter.waveform import Waveform
from tests.support.scenarios import foreign_signals
from tests.support.signals import RATE_HZ, noise
from tests.support.weak_links import faint_link, followed, spoilt_noise

FULL = Waveform()


@pytest.mark.parametrize(
    ("n_tx", "n_rx", "snr_db", "periods", "rate_hz"),
    [(2, 2, -28, 256, 20e6), (1, 1, -25, 128, 2e6), (2, 2, -16, 6, 20e6), (4, 4, -18, 24, 5e6)],
)
def test_their_snr_and_cfo_are_measured(n_tx, n_rx, snr_db, periods, rate_hz):
    waveform = Waveform(n_tx=n_tx)
    samples, cfo_hz = faint_link(0, waveform, n_rx, snr_db, periods, rate_hz)
    results, diagnoser = followed(waveform, samples, rate_hz)
    diagnosis = diagnoser.overall()
    assert (results, diagnosis.locked) == ([], False)
    assert diagnosis.faint.snr_db == pytest.approx(snr_db, abs=1)
    assert diagnosis.faint.cfo_hz == pytest.approx(cfo_hz, abs=5e-6 * rate_hz)
    (finding,) = diagnosis.findings
    assert finding.cause == "low_snr"
    assert any(f"need {db} dB more to lock" in finding.advice for db in np.arange(-5, -2) - snr_db)


def test_they_are_found_in_noise_that_clips():
    samples, _ = faint_link(1, FULL, 2, -18, 32)
    samples = 70 * (samples - samples.mean(axis=1, keepdims=True)).astype(np.complex64)
    diagnosis = followed(FULL, np.clip(samples.view("f4"), -2.5, 2.5).view("c8") / 2.5)[1].overall()
    assert [finding.cause for finding in diagnosis.findings] == ["low_snr", "clipping"]


def test_a_weak_frame_of_another_waveform_is_not_ours():
    samples, _ = faint_link(1, Waveform(combs=(2, 5)), 2, -16, 32)
    assert followed(FULL, samples)[1].overall().faint is None


@pytest.mark.parametrize("periods", [8, 80])
def test_noise_with_dc_and_spurs_holds_none(periods):
    samples = spoilt_noise(np.random.default_rng(2), (2, periods * FULL.frame_period))
    assert find_faint_frames(FULL, samples, RATE_HZ) is None


def test_wifi_and_lte_hold_none_even_if_they_repeat_at_our_period(shared_data):
    for name, signal in foreign_signals(shared_data).items():
        repeated = np.tile(np.resize(signal[0, 5000:], FULL.frame_period), 16)
        for samples in (signal[:2, : 1 << 20], repeated[None]):
            samples = 0.01 * (samples + noise(np.random.default_rng(3), samples.shape))
            diagnosis = followed(FULL, samples)[1].overall()
            assert diagnosis.faint is None, name
            assert diagnosis.findings[0].cause in ("no_training", "no_signal"), name


def test_memory_is_bounded_though_nobody_does_the_work():
    waveform = Waveform(n_tx=1, payload_symbols=0, frame_period=4096)
    diagnoser = Diagnoser(StreamReceiver(waveform, 1, RATE_HZ), RATE_HZ)
    size, folded_bytes = 1 << 17, 8 * 256 * waveform.frame_period
    tracemalloc.start()
    for first in range(0, 600 * size, size):
        diagnoser.feed(Block(np.zeros((1, size), np.complex64), first), [])
    held_bytes = tracemalloc.get_traced_memory()[0]
    tracemalloc.stop()
    assert folded_bytes < held_bytes < 2.5 * folded_bytes + 8 * size * diagnoser.pending
