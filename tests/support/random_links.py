"""Random legal waveforms over random links, to take the kernels to sizes that no test names."""

from dataclasses import dataclass

import numpy as np

from mimo_cfo.common.errors import InputError
from mimo_cfo.common.settings import SETTINGS
from mimo_cfo.common.tuning import Tuning
from mimo_cfo.radio.source import Block
from mimo_cfo.receiver.dsp.receiver import StreamReceiver
from mimo_cfo.transmitter.waveform import BITS_PER_AXIS, Waveform
from tests.support.signals import RATE_HZ, noise, noise_power, periodic, stretched

FRAMES = 4
TROUBLES = ("none", "silence", "invalid", "burst", "cut", "dead", "late", "far")


@dataclass
class Link:
    waveform: Waveform
    samples: np.ndarray
    trouble: str
    edges: list[int]
    """Where the stream is cut into blocks."""

    def __str__(self):
        return f"{self.waveform}, {len(self.samples)} RX, trouble: {self.trouble}"

    def receive(self):
        receiver, results = StreamReceiver(self.waveform, len(self.samples), RATE_HZ), []
        for index, (start, end) in enumerate(zip(self.edges, self.edges[1:], strict=False)):
            block = Block(self.samples[:, start:end], start, tuning=Tuning(1e9))
            options = {"detail": ("none", "all")[index % 2], "demodulate": index != 2}
            results += receiver.process(block, **options).results
        return results + receiver.flush().results


def random_link(seed, largest_fft=8192, most_antennas=8, most_symbols=128):
    """Seeds in a row take the troubles in turn."""
    rng, trouble = np.random.default_rng(seed), TROUBLES[seed % len(TROUBLES)]
    waveform, n_rx = _random_waveform(rng, largest_fft, most_antennas, most_symbols)
    taps = noise(rng, (n_rx, waveform.n_tx, _spread(rng, 1, waveform.prefix)))
    taps *= np.exp(-np.arange(taps.shape[2]) / 2)
    reach = waveform.fft_size / 2 if trouble == "far" else waveform.comb_spacing / 2
    cfo, first = rng.uniform(-reach, reach), int(rng.integers(waveform.frame_period // 2))
    samples, starts = periodic(waveform, FRAMES, taps, cfo, first)
    samples = stretched(samples, rng.uniform(-1, 1) * min(100, 1e6 / samples.shape[1]))
    samples += noise(rng, samples.shape, noise_power(waveform, rng.uniform(5, 50)))

    place = starts[rng.integers(FRAMES)] + rng.integers(waveform.frame_samples)
    hit = slice(place, place + _spread(rng, 1, 2 * waveform.frame_period))
    if trouble == "silence":
        samples[:, hit] = 0
    elif trouble == "invalid":
        samples[0, hit] = rng.choice([np.nan, np.inf, 1e30])
    elif trouble == "burst":
        samples[:, hit] += noise(rng, samples[:, hit].shape, 10)
    elif trouble == "cut":
        samples = np.delete(samples, hit, axis=1)
    elif trouble == "dead":
        samples[-1] = 0
    elif trouble == "late":
        samples[-1] = np.roll(samples[-1], _spread(rng, 1, waveform.fft_size))
    edges = [0, *sorted(map(int, rng.integers(samples.shape[1], size=5))), samples.shape[1]]
    return Link(waveform, samples, trouble, edges)


def _spread(rng, low, high):
    """A whole number from `low` to `high`, as likely in one octave as in another."""
    return int(np.exp(rng.uniform(np.log(low), np.log(high + 1))))


def _random_waveform(rng, largest_fft, most_antennas, most_symbols):
    while True:
        spacing, n_rx = _spread(rng, 2, 128), _spread(rng, 1, most_antennas)
        size = _spread(rng, 64, largest_fft) // spacing * spacing
        settings = {
            "n_tx": _spread(rng, 1, most_antennas),
            "fft_size": size,
            "comb_spacing": spacing,
            "prefix": _spread(rng, 1, max(1, size // 4)),
            "payload_symbols": _spread(rng, 1, most_symbols + 1) - 1,
            "chu_root": _spread(rng, 1, 7),
            "bare": rng.random() < 0.25,
            "training": rng.choice(SETTINGS["training"].choices),
            "payload": rng.choice(("spatial", "interleaved")),
            "modulation": rng.choice(list(BITS_PER_AXIS)),
        }
        try:
            shortest = Waveform(**settings).frame_samples
            waveform = Waveform(**settings, frame_period=shortest + _spread(rng, 1, 2 * size) - 1)
            waveform.check_receivable(n_rx)
        except InputError:
            continue
        return waveform, n_rx
