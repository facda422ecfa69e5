"""Runs of frames through a real bench's faults, in plain NumPy and SciPy.

The tests use short runs and the accuracy benchmark long ones. Nothing is shared with the simulator.
"""

from typing import NamedTuple

import numpy as np
from scipy import fft, signal

from mimo_cfo.transmitter.frame import frame_burst
from mimo_cfo.transmitter.waveform import Waveform
from tests.support.signals import (
    SPACING_HZ,
    cable,
    column,
    matched,
    noise,
    noise_power,
    paper_channel,
    receive,
    scatter,
    stretched,
    through,
    turned,
)

FULL = Waveform()
CFO_SUBCARRIERS = 0.61
LEAD_IN = 700
MASK_OFFSETS_HZ = 10.0 ** np.arange(1, 8)
MASKS_DBC_HZ = {
    "quiet": (-60, -80, -92, -98, -103, -122, -145),
    "noisy": (-55, -75, -87, -92, -96, -120, -145),
}
"""One synthesiser's single-sideband phase noise at those offsets, shaped like an SDR chip's."""


def rms(values):
    return float(np.sqrt(np.nanmean(np.square(values))))


def repeated(waveform, burst, count):
    """`burst` once a period, the first at `LEAD_IN`."""
    period = np.zeros((len(burst), waveform.frame_period), np.complex64)
    period[:, : burst.shape[1]] = burst
    return np.pad(np.tile(period, count), ((0, 0), (LEAD_IN, 0)))


def with_noise(rng, waveform, samples, snr_db):
    return samples + noise(rng, samples.shape, noise_power(waveform, snr_db))


def pll_rotation(rng, count, rate_hz, mask):
    """exp(j phase) between two synthesisers that each have this mask."""
    size = fft.next_fast_len(count, real=True)
    offsets_hz = fft.rfftfreq(size, 1 / rate_hz)[1:]
    level_db = np.interp(np.log(offsets_hz), np.log(MASK_OFFSETS_HZ), MASKS_DBC_HZ[mask])
    # L(f) is the phase's two-sided density, and the two ends add.
    lines = noise(rng, offsets_hz.shape) * np.sqrt(2 * 10 ** (level_db / 10) * rate_hz * size)
    phase = fft.irfft(np.append(0, lines), size)[:count].astype(np.float32)
    return np.cos(phase) + 1j * np.sin(phase)


def pll_scores(seed, rate_hz, mask, snrs_db, count, waveform=FULL):
    """For each SNR, the rms of the CFO's error over `cfo_std_hz`, on cables under phase noise."""
    rng = np.random.default_rng(seed)
    clean = repeated(waveform, through(frame_burst(waveform), cable(waveform.n_tx)), count)
    clean = turned(clean, CFO_SUBCARRIERS) * pll_rotation(rng, clean.shape[1], rate_hz, mask)
    hiss, scores = noise(rng, clean.shape), []
    for snr_db in snrs_db:
        samples = clean + hiss * np.float32(np.sqrt(noise_power(waveform, snr_db)))
        results = receive(waveform, samples, rate_hz)
        assert len(results) == count
        errors_hz = column(results, "cfo_hz") - CFO_SUBCARRIERS * rate_hz / waveform.fft_size
        scores.append(rms(errors_hz / column(results, "cfo_std_hz")))
    return scores


def antenna_errors_hz(seed, tx_apart, rx_apart, cables, count, snr_db=25):
    """How far a run's mean `cfo_tx_hz` and `cfo_rx_hz` are from the truth, as one array.

    Each antenna's oscillator is off by its entry in `tx_apart` or `rx_apart`, in subcarriers.
    """
    rng, waveform = np.random.default_rng(seed), Waveform(n_tx=len(tx_apart))
    tx, rx = CFO_SUBCARRIERS + np.array(tx_apart), np.array(rx_apart)
    taps = cable(tx.size) if cables else paper_channel(rng, rx.size, tx.size)
    sent = turned(repeated(waveform, frame_burst(waveform), count), tx[:, None])
    samples = with_noise(rng, waveform, turned(through(sent, taps), rx[:, None]), snr_db)
    results = receive(waveform, samples)
    assert len(results) >= count - 1
    found_hz = np.hstack([column(results, "cfo_tx_hz"), column(results, "cfo_rx_hz")])
    truth = np.tile(tx + rx, 2) if cables else np.append(tx + rx.mean(), rx + tx.mean())
    return np.nanmean(found_hz, axis=0) - truth * SPACING_HZ


class BurstRun(NamedTuple):
    """One entry per frame that was reported."""

    results: list
    errors_hz: np.ndarray
    covered: np.ndarray
    """Samples of the frame that lay under a burst."""


def burst_run(seed, above_db, duty, count, length=4000):
    """Frames at 25 dB on cables, under bursts of Gaussian noise that reach both antennas."""
    rng = np.random.default_rng(seed)
    samples = turned(repeated(FULL, through(frame_burst(FULL), cable(2)), count), CFO_SUBCARRIERS)
    samples, busy = with_noise(rng, FULL, samples, 25), np.zeros(samples.shape[1], bool)
    for first in rng.integers(busy.size - length, size=round(duty * busy.size / length)):
        burst = noise(rng, (length,), noise_power(FULL, -above_db))
        samples[:, first : first + length] += burst * np.exp(2j * np.pi * rng.random((2, 1)))
        busy[first : first + length] = True
    results = receive(FULL, samples)
    covered = [busy[r.start_sample :][: FULL.frame_samples].sum() for r in results]
    errors_hz = column(results, "cfo_hz") - CFO_SUBCARRIERS * SPACING_HZ
    return BurstRun(results, errors_hz, np.array(covered))


def filtered_evm_db(seed, n, cables, count=12):
    """Median EVM at 25 dB, without and with an RX filter that is 29 dB down at the band's edges.

    The filter takes signal and noise down alike, so but for a converter's noise at 60 dB it should
    cost nothing.
    """
    rng, waveform = np.random.default_rng(seed), Waveform(n_tx=n)
    channels = [cable(n) if cables else paper_channel(rng, min(n + 1, 8), n) for _ in range(count)]
    plain, _ = scatter(rng, waveform, channels, np.full(count, CFO_SUBCARRIERS), 25)
    steep = signal.oaconvolve(plain, signal.firwin(45, 0.825)[None].astype(np.float32), axes=1)
    runs = receive(waveform, plain), receive(waveform, with_noise(rng, waveform, steep, 60))
    assert [len(results) for results in runs] == [count, count]
    return [float(np.median(column(results, "evm_db"))) for results in runs]


def clock_run(seed, waveform, ppm, snr_db, count=30):
    """Results on cables with a clock error."""
    rng = np.random.default_rng(seed)
    burst = stretched(through(frame_burst(waveform), cable(waveform.n_tx)), ppm)
    samples = turned(repeated(waveform, burst, count), CFO_SUBCARRIERS)
    starts = LEAD_IN + waveform.frame_period * np.arange(count)
    return matched(receive(waveform, with_noise(rng, waveform, samples, snr_db)), starts)[0]


def gain_ramp(samples):
    """A gain that settles with this time constant."""
    return lambda t: 1 - np.exp(-t / samples)


def gain_step(at, db):
    """A gain that falls by `db`, with a step of half a radian in its phase."""
    return lambda t: 0.2 * np.where(t < at, 10 ** (db / 20) * np.exp(0.5j), 1)


def gain_run(seed, gain, at_rx, snr_db=25, count=12, waveform=FULL):
    """Results on cables, where `gain(samples since the frame began)` acts at one end."""
    rng = np.random.default_rng(seed)
    samples = repeated(waveform, through(frame_burst(waveform), cable(waveform.n_tx)), count)
    samples = turned(samples, CFO_SUBCARRIERS)
    gains = gain((np.arange(samples.shape[1]) - LEAD_IN) % waveform.frame_period).astype("c8")
    if at_rx:
        return receive(waveform, gains * with_noise(rng, waveform, samples, snr_db))
    return receive(waveform, with_noise(rng, waveform, gains * samples, snr_db))


def moving_run(seed, n, doppler, spread_samples, snr_db=30, count=40, ppm=0):
    """Results through n x n Jakes fading on six paths. `doppler` is in subcarriers."""
    rng, waveform = np.random.default_rng(seed), Waveform(n_tx=n)
    sent = repeated(waveform, stretched(frame_burst(waveform), ppm), count)
    time, samples = np.arange(sent.shape[1]), np.zeros_like(sent)
    knots = np.arange(0, time.size + 256, 256)
    for delay in np.rint(spread_samples * np.array([0, 0.2, 0.5, 1, 2, 3])).astype(int):
        for rx, tx in np.ndindex(n, n):
            angles, phases = rng.uniform(0, 2 * np.pi, (2, 12, 1))
            rays = np.exp(1j * (2 * np.pi * doppler * np.cos(angles) * knots / 1024 + phases))
            gain = np.interp(time, knots, rays.sum(axis=0) / np.sqrt(72)).astype("c8")
            samples[rx] += gain * np.roll(sent[tx], delay)
    return receive(waveform, with_noise(rng, waveform, turned(samples, CFO_SUBCARRIERS), snr_db))
