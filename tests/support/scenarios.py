"""Measurements of the streaming receiver, run briefly by the tests and at length by a benchmark."""

from dataclasses import dataclass

import numpy as np
from scipy import signal, special

from mimo_cfo.radio.recordings.opening import open_recording
from mimo_cfo.studies.bound import average_crb
from mimo_cfo.transmitter.waveform import Waveform
from tests.support.signals import (
    RATE_HZ,
    SPACING_HZ,
    cable,
    column,
    faded,
    matched,
    noise_power,
    receive,
    scatter,
    stretched,
)

PAPER_BARE = Waveform(combs=(2, 6, 11), bare=True)
_FRAMES_AT_ONCE = 250


@dataclass
class Trials:
    """One entry per frame sent; a missed frame is None."""

    found: list
    surplus: int
    cfos: np.ndarray
    starts: np.ndarray
    one_symbol_crb: float

    def errors(self, name, modulo=None):
        """In spacings, NaN where there is no estimate."""
        errors = column(self.found, name) / SPACING_HZ - self.cfos
        return errors if modulo is None else (errors + modulo / 2) % modulo - modulo / 2

    def failures(self, name, modulo=None):
        """Share of frames missed or more than half a spacing off."""
        return np.mean(~(np.abs(self.errors(name, modulo)) <= 0.5))

    def excess_db(self, name, modulo=None):
        """MSE of the other frames over the average one-symbol bound."""
        errors = self.errors(name, modulo)
        return 10 * np.log10(np.mean(errors[np.abs(errors) <= 0.5] ** 2) / self.one_symbol_crb)


def paper_trials(seed, waveform, n_rx, count, snr_db, cfo_range=7.4, disturb=None, **options):
    """Frames on the paper's channel at unknown times. `disturb(rng, samples)` alters the stream."""
    rng = np.random.default_rng(seed)
    found, surplus, cfos, starts, taps = [], 0, [], [], []
    for done in range(0, count, _FRAMES_AT_ONCE):
        size = min(_FRAMES_AT_ONCE, count - done)
        samples, begins, offsets, channels = faded(
            rng, waveform, n_rx, size, snr_db, cfo_range, **options
        )
        if disturb:
            samples = disturb(rng, samples).astype(np.complex64)
        results, extra = matched(receive(waveform, samples), begins)
        found, surplus = found + results, surplus + extra
        cfos, starts, taps = [*cfos, *offsets], [*starts, *begins], taps + channels
    bound = average_crb(waveform, np.array(taps), 10 ** (-snr_db / 10))
    return Trials(found, surplus, np.array(cfos), np.array(starts), bound)


def measured_channel_trials(seed, path, step=1):
    """Every `step`th snapshot of a Wi-Fi card's channels: 25 dB, 20 ppm, DC 10 dB down."""
    rng, waveform = np.random.default_rng(seed), Waveform()
    with np.load(path) as file:
        responses, tones_hz = file["H"][::step], file["freq_hz"]
    # A ridge fit of taps interpolates between the tones, and rolls off beyond them.
    delays = np.arange(-10, 22)
    fourier = np.exp(-2j * np.pi * np.outer(tones_hz / RATE_HZ, delays))
    inverse = np.linalg.solve(fourier.conj().T @ fourier + 1e-2 * np.eye(32), fourier.conj().T)
    taps = responses @ inverse.T
    taps /= np.sqrt(np.mean(np.sum(np.abs(taps) ** 2, axis=3), axis=(1, 2)))[:, None, None, None]
    cfos = rng.uniform(-64, 64, len(taps))
    samples, starts = scatter(rng, waveform, taps, cfos, 25, shape=lambda x: stretched(x, 20))
    samples += np.sqrt(noise_power(waveform, 10)) * np.exp(2j * np.pi * rng.random((3, 1)))
    found, surplus = matched(receive(waveform, samples), starts)
    return Trials(found, surplus, cfos, starts, np.nan)


def evm_floor_db(n, delay_samples):
    """The worst EVM on n noiseless cables, behind a digital and an analogue band-edge filter."""
    lags = np.arange(-20, 21) - delay_samples
    lowpass = 0.92 * np.sinc(0.92 * lags) * np.i0(7 * np.sqrt(1 - (lags / 21) ** 2)) / np.i0(7)
    taps = signal.lfilter(*signal.butter(3, 0.8), np.pad(lowpass, (0, 10)))
    rng, waveform = np.random.default_rng(1), Waveform(n_tx=n)
    samples, _ = scatter(rng, waveform, [cable(n) * taps] * 8, rng.uniform(-20, 20, 8), 100)
    results = receive(waveform, samples)
    assert len(results) == 8
    return np.max([result.evm_db for result in results])


def qpsk_loss_db(snr_db, count):
    """How much more SNR the receiver needs on two cables than theory does for the same BER."""
    rng, waveform = np.random.default_rng(2), Waveform()
    samples, _ = scatter(rng, waveform, [cable(2)] * count, rng.uniform(-64, 64, count), snr_db)
    ber = np.mean(column(receive(waveform, samples), "ber"))
    symbol_snr_db = snr_db + 10 * np.log10(1024 / 895)  # the guard bands carry no power
    return symbol_snr_db - 20 * np.log10(np.sqrt(2) * special.erfcinv(2 * ber))


def foreign_signals(folder):
    """Every recording in the test data, as `{name: (channel, sample)}` with unit power."""
    signals = {}
    for path in sorted((folder / "recordings").glob("*.c[su]*")):
        channels = 8 if "8ch" in path.name else None
        signals[path.name] = _read(path, sample_rate_hz=RATE_HZ, n_rx=channels)
    for path in sorted((folder / "sigmf").glob("*.sigmf-meta")):
        if "logo" in path.name:  # Stereo audio, which the reader refuses: take it as I and Q.
            values = np.fromfile(path.with_suffix(".sigmf-data"), "<i2").astype(np.float32)
            signals[path.name] = values.view(np.complex64)[None]
        else:
            signals[path.name] = _read(path)
    return {name: x / np.sqrt(np.mean(np.abs(x) ** 2)) for name, x in signals.items()}


def _read(path, **description):
    recording = open_recording([path], **description)
    samples = np.hstack([block.samples for block in iter(recording.read, None)])
    recording.close()
    return samples


def interference(samples_added, power):
    """A `disturb` that adds a signal, looped, to every antenna with a phase of its own."""

    def disturb(rng, samples):
        looped = np.resize(
            np.roll(samples_added, rng.integers(samples_added.size)), samples.shape[1]
        )
        gains = np.sqrt(power) * np.exp(2j * np.pi * rng.random((len(samples), 1)))
        return samples + gains.astype(np.complex64) * looped

    return disturb
