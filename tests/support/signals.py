"""Plain NumPy channels and impairments, independent of the simulator under test."""

import numpy as np

from mimo_cfo.radio.source import Block
from mimo_cfo.receiver.dsp.receiver import StreamReceiver
from mimo_cfo.transmitter.frame import ANTENNA_RMS, frame_burst

RATE_HZ = 20e6
SPACING_HZ = RATE_HZ / 1024
PAPER_DELAYS = [0, 2, 4, 8]
PAPER_POWERS_DB = np.array([0, -9.7, -19.2, -22.8])


def noise(rng, shape, power=1.0):
    values = rng.standard_normal((*shape, 2), dtype=np.float32)
    return values.view(np.complex64)[..., 0] * np.float32(np.sqrt(power / 2))


def paper_channel(rng, n_rx, n_tx):
    powers = 10 ** (PAPER_POWERS_DB / 10)
    taps = np.zeros((n_rx, n_tx, 9), complex)
    taps[..., PAPER_DELAYS] = noise(rng, (n_rx, n_tx, 4)) * np.sqrt(powers / powers.sum())
    return taps


def cable(n):
    """TX i reaches RX i, with the gain that gives each RX the power of all antennas."""
    return np.sqrt(n) * np.eye(n)[..., None]


def through(burst, taps):
    out = np.zeros((len(taps), burst.shape[1] + taps.shape[2] - 1), np.complex64)
    for delay in np.flatnonzero(np.abs(taps).sum(axis=(0, 1))):
        out[:, delay : delay + burst.shape[1]] += taps[..., delay].astype(np.complex64) @ burst
    return out


def turned(samples, cfo_subcarriers, fft_size=1024):
    angle = 2 * np.pi * cfo_subcarriers * np.arange(samples.shape[-1]) / fft_size
    return samples * np.exp(1j * angle).astype(np.complex64)


def stretched(samples, clock_error_ppm):
    """y[n] = x(n (1 + e)), by a Taylor series in the frequency domain."""
    padded = np.pad(samples, ((0, 0), (0, -samples.shape[1] % 2048 + 2048)))
    omega = 2j * np.pi * np.fft.fftfreq(padded.shape[1])
    shift = 1e-6 * clock_error_ppm * np.arange(padded.shape[1])
    spectrum, out, factor = np.fft.fft(padded), 0, np.ones(padded.shape[1])
    order = 0
    while np.abs(factor).max() * np.pi**order > 1e-5:
        out = out + factor * np.fft.ifft(spectrum * omega**order)
        order += 1
        factor = factor * shift / order
    return out[:, : samples.shape[1]].astype(np.complex64)


def noise_power(waveform, snr_db):
    return waveform.n_tx * ANTENNA_RMS**2 * 10 ** (-snr_db / 10)


def scatter(rng, waveform, channels, cfos, snr_db, gaps=(300, 2500), shape=None):
    """Frames at unknown times in noise. Returns the samples and each frame's start."""
    burst = frame_burst(waveform)
    silences = rng.integers(*gaps, len(cfos), endpoint=True)
    starts = np.cumsum(silences + burst.shape[1]) - burst.shape[1]
    size = starts[-1] + burst.shape[1] + 600
    samples = noise(rng, (len(channels[0]), size), noise_power(waveform, snr_db))
    for start, taps, cfo in zip(starts, channels, cfos, strict=True):
        frame = through(burst, taps)
        frame = turned(shape(frame) if shape else frame, cfo, waveform.fft_size)
        samples[:, start : start + frame.shape[1]] += frame
    return samples, starts


def faded(rng, waveform, n_rx, count, snr_db, cfo_range=7.4, **options):
    """`scatter` on the paper's channel. Returns samples, starts, offsets and channels."""
    channels = [paper_channel(rng, n_rx, waveform.n_tx) for _ in range(count)]
    cfos = rng.uniform(-cfo_range, cfo_range, count)
    return *scatter(rng, waveform, channels, cfos, snr_db, **options), cfos, channels


def receive(waveform, samples, rate_hz=RATE_HZ):
    receiver = StreamReceiver(waveform, len(samples), rate_hz)
    return receiver.process(Block(samples, 0)).results + receiver.flush().results


def matched(results, starts, tolerance=200):
    """The result for each sent frame or None, and the count of results that match no frame."""
    found = [None] * len(starts)
    surplus = 0
    for result in results:
        index = np.abs(starts - result.start_sample).argmin()
        if abs(starts[index] - result.start_sample) <= tolerance and found[index] is None:
            found[index] = result
        else:
            surplus += 1
    return found, surplus


def column(results, name):
    """One field as floats, with NaN for a missed frame or a missing value."""
    return np.array([getattr(result, name, None) for result in results], float)


def periodic(waveform, count, taps, cfo, first=1000):
    """`count` frames a period apart without noise, and each one's start."""
    frame = through(frame_burst(waveform), taps)
    starts = first + waveform.frame_period * np.arange(count)
    samples = np.zeros((len(taps), (count + 1) * waveform.frame_period), np.complex64)
    for start in starts:
        samples[:, start : start + frame.shape[1]] += frame
    return turned(samples, cfo, waveform.fft_size), starts


def skewed_link(seed, waveform, count, cfo, rx_lags, tx_lags, mixed, snr_db=25):
    """Periodic frames in noise, over cables or a unitary mix, with late channels at either end."""
    n_rx, n_tx = len(rx_lags), len(tx_lags)
    gains = np.fft.fft(np.eye(max(n_rx, n_tx)))[:n_rx, :n_tx] if mixed else cable(n_tx)[..., 0]
    delays = np.add.outer(rx_lags, tx_lags)
    taps = gains[..., None] * (np.arange(delays.max() + 1) == delays[..., None])
    samples, starts = periodic(waveform, count, taps, cfo)
    rng = np.random.default_rng(seed)
    return samples + noise(rng, samples.shape, noise_power(waveform, snr_db)), starts
