"""Frames under the noise: how weak they can be, how well they are measured, and false reports."""

import os
import time
from pathlib import Path

import numpy as np

from mimo_cfo.receiver.diagnosis.faint import find_faint_frames
from mimo_cfo.transmitter.waveform import Waveform
from tests.support.scenarios import foreign_signals
from tests.support.signals import RATE_HZ, noise
from tests.support.weak_links import faint_link, followed, spoilt_noise

FULL = Waveform()
_ROWS = (  # antennas at each end, sample rate, periods, SNR
    (2, 20e6, 16, -18),
    (2, 20e6, 64, -24),
    (2, 20e6, 256, -28),
    (2, 20e6, 256, -30),
    (2, 20e6, 256, -32),
    (2, 2e6, 256, -28),
    (1, 20e6, 256, -28),
    (4, 20e6, 256, -28),
)


def _sensitivity(links: int) -> None:
    for row, (n, rate_hz, periods, snr_db) in enumerate(_ROWS):
        waveform, errors = Waveform(n_tx=n), []
        for seed in range(1000 * row, 1000 * row + links):
            samples, cfo_hz = faint_link(seed, waveform, n, snr_db, periods, rate_hz)
            if faint := followed(waveform, samples, rate_hz)[1].overall().faint:
                errors.append((faint.snr_db - snr_db, faint.cfo_hz - cfo_hz))
        worst_db, worst_hz = np.abs(errors or [(np.nan, np.nan)]).max(axis=0)
        print(
            f"{n}x{n}, {rate_hz / 1e6:g} MS/s, {periods} periods, {snr_db} dB: found on "
            f"{len(errors)} of {links} links, at worst {worst_db:.1f} dB and {worst_hz:.0f} Hz off",
            flush=True,
        )


def _false_reports(links: int) -> None:
    rng, count, false, spent_s = np.random.default_rng(1), 256 * FULL.frame_period, 0, []
    for _ in range(links):
        samples, began_s = spoilt_noise(rng, (2, count)), time.process_time()
        false += find_faint_frames(FULL, samples, RATE_HZ) is not None
        spent_s.append(time.process_time() - began_s)
    print(
        f"Noise with DC and spurs: {false} false in {links} looks, which take "
        f"{np.median(spent_s):.2f} CPU-seconds each"
    )
    if not (folder := os.environ.get("MIMO_CFO_TEST_DATA")):
        print("Set MIMO_CFO_TEST_DATA to try recordings of Wi-Fi and LTE too.")
        return
    looks = []
    for signal in foreign_signals(Path(folder)).values():
        # A signal that repeats at our period is the hardest case, since it adds up as ours does.
        repeating = np.tile(np.resize(signal[0], FULL.frame_period), 64)[None]
        for samples in (signal[:2, :count], repeating):
            for level_db in (-20, 0, 20):
                noisy = 10 ** (level_db / 20) * samples + noise(rng, samples.shape)
                looks.append(find_faint_frames(FULL, noisy.astype("c8"), RATE_HZ) is not None)
    print(
        f"Recordings of other signals, as they are and looped: {sum(looks)} false in {len(looks)}"
    )


def run(links: int = 10) -> None:
    _sensitivity(links)
    _false_reports(links)
