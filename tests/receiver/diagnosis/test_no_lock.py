"""No lock has a reason."""

import numpy as np
import pytest

from mimo_cfo import diagnose, make_frame, simulate_link
from mimo_cfo.radio.source import Block
from mimo_cfo.transmitter.waveform import Waveform
from tests.support.benches import Bench, causes
from tests.support.runs import run_through
from tests.support.scenarios import foreign_signals
from tests.support.signals import cable, noise, scatter, turned

FULL = Waveform()


def frames(waveform=FULL, channel=None, snr_db=25):
    rng = np.random.default_rng(1)
    channel = np.resize(cable(3), (2, waveform.n_tx, 1)) if channel is None else channel
    return scatter(rng, waveform, [channel] * 12, [2.3] * 12, snr_db, gaps=(2240, 2240))[0]


def hiss(power):
    return noise(np.random.default_rng(2), (2, 200_000), power)


def clipped(samples):
    return np.clip(samples.view(np.float32), -1, 1).view(np.complex64)


def under_bursts(samples, above_db):
    """Bursts that cover each training and reference symbol, and two fifths of the time."""
    burst = noise(np.random.default_rng(3), samples.shape, 0.08 * 10 ** (above_db / 10))
    covered = (np.arange(samples.shape[1]) - 1000) % FULL.frame_period < 6500
    return 0.01 * (samples + burst * covered)


def chopped(samples):
    return [Block(samples[:, i : i + 9000], i, True) for i in range(0, samples.shape[1], 10_000)]


STREAMS = {
    "zeros": (lambda: hiss(0), "no_signal"),
    "noise": (lambda: hiss(1e-5), "no_signal"),
    "noise and DC": (lambda: hiss(1e-5) + 0.1, "no_signal"),
    "overdriven noise": (lambda: clipped(hiss(4)), "clipping"),
    "under one count": (lambda: np.round(128 * hiss(1e-5)) / 128, "low_level"),
    "bursts on every frame": (lambda: under_bursts(frames(), 18), "interference"),
    "a tone": (lambda: hiss(1e-5) + turned(np.full(200_000, 0.1), 40.2), "no_training"),
    "random training": (lambda: frames(Waveform(training="rs")), "no_training"),
    "three antennas": (lambda: frames(Waveform(n_tx=3)), "other_waveform"),
    "one antenna": (lambda: frames(Waveform(n_tx=1)), "other_waveform"),
    "other combs": (lambda: frames(Waveform(combs=(2, 5))), "other_waveform"),
    "TS1": (lambda: frames(Waveform(training="ts1")), "other_waveform"),
    "bare frames": (lambda: frames(Waveform(bare=True)), "other_waveform"),
    "swapped I and Q": (lambda: 1j * frames().conj(), "swapped_iq"),
    "constant gaps": (lambda: chopped(frames()), "losing"),
    "NaN": (lambda: hiss(1) * np.nan, "losing"),
}


@pytest.mark.parametrize("name", STREAMS)
def test_the_reason_for_no_lock(name):
    make, cause = STREAMS[name]
    run = run_through(make(), FULL)
    assert (run.totals.frames, run.error) == (0, None)
    assert causes(run.overall) == [cause]


def test_wifi_and_lte_are_energy_without_training(shared_data):
    signals = foreign_signals(shared_data)
    for name in ("wifi_11n_6m5_air_20Msps.cs16", "lte_fdd_1815MHz_hackrf_19.2Msps.cs8"):
        (reason,) = run_through(0.03 * signals[name][[0, 0]], FULL).overall.findings
        assert reason.headline == "Energy without TS0"


def test_lock_is_lost_when_the_transmitter_stops():
    run = run_through(np.hstack([frames(), *[hiss(1e-4)] * 3]), FULL)
    assert (run.totals.frames, causes(run.lately)) == (12, ["no_signal"])


@pytest.mark.parametrize(
    ("settings", "cause", "words"),
    [
        ({"cfo_hz": -7e6}, "tuned_apart", "-0.350 of the sample rate"),
        ({"spread_samples": 70}, "delay_spread", "Echoes hide the frames"),
    ],
)
def test_frames_that_the_receiver_cannot_reach_are_still_seen(settings, cause, words):
    diagnosis = Bench(frames=3, **settings).diagnosis()
    assert (diagnosis.locked, causes(diagnosis)) == (False, [cause])
    assert words in diagnosis.findings[0].message


def test_levels_are_in_dbfs_without_dc():
    levels = run_through(hiss(1e-3) * np.float32([[1], [0.1]]) + 0.5, FULL).processor.health.levels
    assert levels.mean_dbfs == pytest.approx((-30, -50), abs=0.2)
    assert levels.clipping == (False, False)


@pytest.mark.parametrize(("bare", "too_small", "enough"), [(False, 64, 128), (True, 128, 192)])
def test_too_few_pilots_are_named_and_the_advised_number_is_enough(bare, too_small, enough):
    def diagnosis(fft_size):
        waveform = Waveform(
            fft_size=fft_size, prefix=16, comb_spacing=8, frame_period=4000, bare=bare
        )
        sent = np.tile(make_frame(waveform), 6)
        return diagnose(simulate_link(sent, 20e6, delay_samples=300.4, snr_db=30), 20e6, waveform)

    (finding,) = diagnosis(too_small).findings
    assert "Too few pilots" in finding.headline and f"takes {enough // 8}" in finding.advice
    assert diagnosis(enough).locked
