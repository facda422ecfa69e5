"""Frames far under the noise, and frames at other rates and periods, in plain NumPy and SciPy."""

import numpy as np
from scipy import fft, signal

from mimo_cfo.radio.source import Block
from mimo_cfo.receiver.diagnosis.diagnoser import Diagnoser
from mimo_cfo.receiver.dsp.receiver import StreamReceiver
from mimo_cfo.transmitter.frame import frame_burst
from tests.support.impaired import pll_rotation
from tests.support.signals import RATE_HZ, noise, paper_channel, through

NOISE_RMS = 0.01


def tone(count, cycles_per_sample):
    turns = cycles_per_sample * np.arange(count) % 1
    angle = (2 * np.pi * turns).astype(np.float32)
    return np.cos(angle) + 1j * np.sin(angle)


def looped(rng, waveform, n_rx, count, period=None):
    """A generator's loop of one frame, cut or padded to `period`, through the paper's channel.

    Its training symbol has a power of 1, averaged over the RX antennas.
    """
    period = period or waveform.frame_period
    burst = through(frame_burst(waveform), paper_channel(rng, n_rx, waveform.n_tx))
    burst /= np.sqrt(np.mean(np.abs(burst[:, waveform.prefix : waveform.symbol_samples]) ** 2))
    one = np.pad(burst, ((0, 0), (0, period)))[:, :period]
    return np.roll(np.tile(one, count), rng.integers(period), axis=1)


def at_rate(samples, ratio):
    """As a receiver with `ratio` times the sender's rate takes them. Also the exact ratio."""
    count = round(ratio * samples.shape[1])
    return signal.resample(samples, count, axis=1), count / samples.shape[1]


def spoilt_noise(rng, shape):
    """A radio's noise: with DC 20 dB above it, and spurs from 10 dB above to 40 dB below."""
    samples = noise(rng, shape) + 10 * np.exp(2j * np.pi * rng.random((shape[0], 1))).astype("c8")
    for level_db in (10, -20, -40):
        samples += 10 ** (level_db / 20) * tone(shape[1], rng.uniform(-0.45, 0.45))
    return NOISE_RMS * samples


def faint_link(seed, waveform, n_rx, snr_db, periods, rate_hz=RATE_HZ, ppm=20):
    """With a clock error, the CFO that it implies at 2.45 GHz, a PLL's noise, DC and spurs."""
    rng = np.random.default_rng(seed)
    ppm *= rng.choice([-1, 1]) * rng.uniform(0.9, 1.1)
    sent, count = looped(rng, waveform, n_rx, periods + 2), periods * waveform.frame_period
    # The clock error is a delay that grows, and is held within each 1/8 of a period.
    one, parts = fft.fft(sent[:, : waveform.frame_period]), 8
    hop, bins = waveform.frame_period // parts, fft.fftfreq(waveform.frame_period)
    samples = sent[:, :count]
    for part in range(parts):
        early = 1e-6 * ppm * (np.arange(periods) * waveform.frame_period + (part + 0.5) * hop)
        angle = (2 * np.pi * np.outer(early, bins)).astype(np.float32)
        moved = fft.ifft(one[:, None] * (np.cos(angle) + 1j * np.sin(angle)))
        inside = slice(part * hop, (part + 1) * hop)
        samples.reshape(n_rx, periods, -1)[..., inside] = moved[..., inside]
    cfo_hz = 2450 * ppm
    samples = samples * tone(count, cfo_hz / rate_hz) * pll_rotation(rng, count, rate_hz, "quiet")
    return NOISE_RMS * 10 ** (snr_db / 20) * samples + spoilt_noise(rng, samples.shape), cfo_hz


def followed(waveform, samples, rate_hz=RATE_HZ, block_samples=100_000, **block):
    """The frames found in a stream, and its concluded `Diagnoser`."""
    receiver = StreamReceiver(waveform, len(samples), rate_hz)
    diagnoser, results = Diagnoser(receiver, rate_hz), []
    for first in range(0, samples.shape[1], block_samples):
        piece = Block(samples[:, first : first + block_samples].astype("c8"), first, **block)
        diagnoser.feed(piece, found := receiver.process(piece).results)
        results += found
    diagnoser.feed(None, found := receiver.flush().results)
    diagnoser.conclude()
    return results + found, diagnoser
