"""The streaming receiver's errors and detection rates, with unknown timing and fixed seeds."""

import os
from itertools import product
from pathlib import Path

import numpy as np

from mimo_cfo.radio.source import Block
from mimo_cfo.receiver.dsp.receiver import StreamReceiver
from mimo_cfo.transmitter.waveform import Waveform
from tests.support.impaired import (
    CFO_SUBCARRIERS,
    MASKS_DBC_HZ,
    antenna_errors_hz,
    burst_run,
    clock_run,
    filtered_evm_db,
    gain_ramp,
    gain_run,
    gain_step,
    moving_run,
    pll_scores,
    rms,
)
from tests.support.scenarios import (
    PAPER_BARE,
    evm_floor_db,
    foreign_signals,
    interference,
    measured_channel_trials,
    paper_trials,
    qpsk_loss_db,
)
from tests.support.signals import RATE_HZ, SPACING_HZ, column, noise, noise_power, receive, turned

FULL, BARE = Waveform(), Waveform(bare=True)
_NOISE_SAMPLES = 10**9


def _bounds() -> None:
    print("Bare 3x2, 20,000 frames a row: dB over the average CRB (missed or wrong)")
    for snr_db in (-5, 0, 10, 20, 30):
        trials = paper_trials(100 + snr_db, PAPER_BARE, 2, 20_000, snr_db, cfo_range=7.4)
        cells = (
            f"{name} {trials.excess_db(name):.2f} ({trials.failures(name):.3%})"
            for name in ("cfo_ts0_hz", "cfo_rpbe_hz")
        )
        print(f"{snr_db:4} dB", *cells, f"surplus {trials.surplus}", sep="  ", flush=True)
    print("Full 2x2, CFO in +-64 spacings, 4,000 frames a row")
    for snr_db in (-8, -5, 0, 10, 30):
        trials = paper_trials(200 + snr_db, FULL, 2, 4000, snr_db, cfo_range=64)
        errors_hz = trials.errors("cfo_hz") * SPACING_HZ
        scores = errors_hz / column(trials.found, "cfo_std_hz")
        print(
            f"{snr_db:4} dB  missed or wrong {trials.failures('cfo_hz'):.3%}"
            f"  surplus {trials.surplus}"
            f"  rms {np.sqrt(np.nanmean(errors_hz**2)):.2f} Hz"
            f"  {trials.excess_db('cfo_hz'):.1f} dB over the one-symbol bound"
            f"  error / cfo_std_hz {np.nanstd(scores):.2f} rms",
            flush=True,
        )


def _demodulation() -> None:
    worst_db = max(evm_floor_db(n, delay) for n in (1, 2, 4) for delay in (0, 0.25, 0.5))
    print(f"EVM floor behind a radio's filter, worst of 1, 2 and 4 antennas: {worst_db:.1f} dB")
    print(
        "QPSK BER behind theory:",
        *(f"{qpsk_loss_db(snr, 400):.2f} dB at {snr} dB;" for snr in (2, 6, 9)),
    )


def _phase_noise() -> None:
    snrs_db = (0, 5, 10, 15, 25, 35)
    print("Error over cfo_std_hz, rms, under a PLL's phase noise, at", *snrs_db, "dB")
    for name, waveform in (("full", FULL), ("bare", BARE)):
        for rate_hz in (2e6, 6e6, 20e6):
            for seed, mask in enumerate(MASKS_DBC_HZ, round(rate_hz)):
                scores = pll_scores(seed, rate_hz, mask, snrs_db, 600, waveform)
                cells = (f"{score:.2f}" for score in scores)
                print(f"{name} {rate_hz / 1e6:2.0f} MS/s {mask}", *cells, sep="  ", flush=True)


def _bursts() -> None:
    print("Bursts of 4,000 samples over 1,000 frames at 25 dB")
    for above_db, duty in ((-10, 0.1), (0, 0.1), (20, 0.1), (30, 0.1), (30, 0.4)):
        results, errors_hz, covered = burst_run(700, above_db, duty, 1000)
        flagged, hit = column(results, "interfered") > 0, covered > 0
        print(
            f"{above_db:+3} dB, {duty:.0%} of the time: {len(results)} found"
            f"  {sum(result.damaged for result in results)} damaged"
            f"  {np.sum(flagged & hit)} of {hit.sum()} hit"
            f" and {np.sum(flagged & ~hit)} others flagged"
            f"  error when hit: median {np.median(np.abs(errors_hz[hit])):.2f} Hz,"
            f" worst {np.abs(errors_hz).max():.1f} Hz,"
            f" {rms((errors_hz / column(results, 'cfo_std_hz'))[hit]):.2f} cfo_std_hz rms",
            flush=True,
        )


def _gain_and_motion() -> None:
    rng = np.random.default_rng(700)
    for name, snr_db in product(("ramp", "step"), (25, 5)):
        results = []
        for seed in range(50):
            if name == "ramp":
                gain = gain_ramp(rng.uniform(20, 1000))
            else:
                db = rng.choice([-1, 1]) * rng.uniform(3, 15)
                gain = gain_step(rng.integers(FULL.frame_samples), db)
            results += gain_run(seed, gain, name == "step", snr_db, 20)
        whole = [result for result in results if not result.damaged]
        errors_hz = column(whole, "cfo_hz") - CFO_SUBCARRIERS * SPACING_HZ
        print(
            f"A {name} in each of 1,000 frames, {snr_db} dB: {len(whole)} found and not damaged, "
            f"median error {np.median(np.abs(errors_hz)):.2f} Hz, worst "
            f"{np.abs(errors_hz).max():.1f} Hz, error over cfo_std_hz "
            f"{rms(errors_hz / column(whole, 'cfo_std_hz')):.2f} rms"
        )
    for doppler in (0.0005, 0.002, 0.01, 0.04):
        links = enumerate(product((1, 2), (1, 3, 7), (10, 30)))
        results = [r for i, (n, *rest) in links for r in moving_run(i, n, doppler, *rest)]
        errors_ppm = column(results, "clock_error_ppm")
        known = np.abs(errors_ppm[~np.isnan(errors_ppm)])
        print(
            f"Fading at a Doppler shift of {doppler * SPACING_HZ:.0f} Hz: {len(results)} frames, "
            f"{sum(r.damaged for r in results)} damaged, {known.size} with a clock error, which "
            f"is at worst {known.max(initial=0):.1f} ppm off"
        )


def _antennas() -> None:
    print("Worst error of an antenna's mean CFO over 50 frames at 25 dB; offsets in spacings")
    for tx, rx in (
        ((0, 0.01), (0, 0)),
        ((0, 0.5), (0, 0)),
        ((0, 0), (0, 0.5)),
        ((0, 0.25), (0, 0.25)),
        ((0, 0.2, 0.35, 0.5), (0, 0, 0, 0)),
    ):
        on_cables = np.abs(antenna_errors_hz(800, tx, rx, True, 50)).max()
        faded = np.abs([antenna_errors_hz(seed, tx, rx, False, 50) for seed in range(801, 821)])
        print(f"TX {tx} RX {rx}: cables {on_cables:.1f} Hz, 20 channels {faded.max():.1f} Hz")


def _filter_and_clock() -> None:
    for n in (1, 2, 4, 8):
        cells = (
            "{} {:.1f} -> {:.1f}".format(name, *filtered_evm_db(900, n, name == "cables", 40))
            for name in ("cables", "fading")
        )
        print(f"EVM in dB behind a steep RX filter, {n} TX:", *cells, sep="  ", flush=True)
    for name, waveform in (("full", FULL), ("bare", BARE)):
        errors_db = [
            np.mean(column(clock_run(1000, waveform, ppm, snr_db, 100), "snr_db")) - snr_db
            for ppm in (20, 50, 100)
            for snr_db in (15, 25, 35)
        ]
        print(f"SNR of {name} frames, 20 to 100 ppm: within {np.abs(errors_db).max():.2f} dB")
    errors_ppm = column(clock_run(1001, FULL, 0, 25, 1000), "clock_error_ppm")
    print(f"No clock error at 25 dB reads {errors_ppm.mean():+.4f} ppm, {errors_ppm.std():.3f} rms")


def _interfered(name: str, signal: np.ndarray, below_db: float) -> None:
    disturb = interference(signal, noise_power(FULL, below_db))
    trials = paper_trials(300, FULL, 2, 1000, 25, cfo_range=64, disturb=disturb)
    right = np.mean(np.abs(trials.errors("cfo_hz")) < 0.01)
    print(f"{name}, {below_db} dB below: {right:.1%} found within 0.01 spacings", flush=True)


def _real_signals(folder: Path) -> None:
    for path in sorted((folder / "channels").glob("*.npz")):
        trials = measured_channel_trials(400, path)
        print(
            f"{path.name}: {trials.found.count(None)} of {len(trials.found)} missed, CFO "
            f"{np.sqrt(np.nanmean(trials.errors('cfo_hz') ** 2)) * SPACING_HZ:.2f} Hz rms, median "
            f"clock error {np.nanmedian(column(trials.found, 'clock_error_ppm')):.3f} ppm"
        )
    for name, samples in foreign_signals(folder).items():
        false = sum(len(receive(waveform, samples)) for waveform in (FULL, BARE))
        _interfered(f"{name} ({false} false frames alone)", samples[0], 10)


def _false_frames() -> None:
    rng, size = np.random.default_rng(500), 10**6
    receivers, found = [StreamReceiver(waveform, 2, RATE_HZ) for waveform in (FULL, BARE)], [0, 0]
    for first in range(0, _NOISE_SAMPLES, size):
        block = Block(noise(rng, (2, size)), first)
        for index, receiver in enumerate(receivers):
            found[index] += len(receiver.process(block).results)
    print(
        f"False frames in 2 x {_NOISE_SAMPLES:.0e} noise samples: {found[0]} full, {found[1]} bare"
    )


def _other_signals() -> None:
    packed = paper_trials(600, PAPER_BARE, 2, 5000, 20, gaps=(0, 0))
    print(
        f"Bare 3x2 frames with no silence, 20 dB: {packed.failures('cfo_hz'):.2%} missed or wrong"
    )
    _interfered("A tone", turned(np.ones(10_240), 100.3), 0)
    if folder := os.environ.get("MIMO_CFO_TEST_DATA"):
        _real_signals(Path(folder))
    else:
        print("Set MIMO_CFO_TEST_DATA to measure on recordings and measured channels too.")


_PARTS = {
    "bounds": _bounds,
    "demodulation": _demodulation,
    "phase-noise": _phase_noise,
    "bursts": _bursts,
    "gain-and-motion": _gain_and_motion,
    "antennas": _antennas,
    "filter-and-clock": _filter_and_clock,
    "other-signals": _other_signals,
    "false-frames": _false_frames,
}


def run(part: str = "all") -> None:
    """Measure everything, or one part."""
    if part not in ("all", *_PARTS):
        raise SystemExit(f"There is no part {part!r}. Choose from all, {', '.join(_PARTS)}.")
    for name, measure in _PARTS.items():
        if part in ("all", name):
            measure()
