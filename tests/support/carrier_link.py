"""A plain NumPy link whose carrier has a known phase, independent of the simulator."""

import numpy as np

from mimo_cfo.transmitter.frame import frame_burst
from mimo_cfo.transmitter.waveform import Waveform
from tests.support.signals import (
    RATE_HZ,
    column,
    noise,
    noise_power,
    paper_channel,
    stretched,
    through,
)

DEFAULT = Waveform()
LEAD = 700


class Link:
    """Frames over a still channel, or a channel per frame, with a known carrier phase."""

    def __init__(self, count=24, *, waveform=DEFAULT, n_rx=2, taps=None, snr_db=25, **options):
        rng = np.random.default_rng(options.get("seed", 0))
        self.waveform, burst = waveform, frame_burst(waveform)
        taps = paper_channel(rng, n_rx, waveform.n_tx) if taps is None else taps
        period, clock = options.get("period", waveform.frame_period), options.get("clock_ppm", 0)
        size = round(count * period) + 2 * LEAD
        self.samples = np.zeros((n_rx, size), np.complex64)
        for n in range(count):
            start = LEAD + n * period / (1 + 1e-6 * clock)
            heard = np.pad(through(burst, taps(n) if callable(taps) else taps), ((0, 0), (64, 64)))
            if clock:
                heard = stretched(delayed(heard, start % 1), clock)
            self.samples[:, int(start) - 64 :][:, : heard.shape[1]] += heard
        time_s = np.arange(size) / RATE_HZ
        turns = time_s * (options.get("cfo_hz", 12_005) + options.get("drift", 0) * time_s / 2)
        self.phase_rad = 2 * np.pi * turns + options.get("wander", np.zeros)(size)
        self.samples *= np.exp(1j * self.phase_rad).astype(np.complex64)
        self.samples += noise(rng, self.samples.shape, noise_power(waveform, snr_db))

    def errors_rad(self, results):
        """Each frame's phase less the true mean over it, apart from each run's own zero."""
        length = self.waveform.frame_samples
        truth = [self.phase_rad[r.start_sample :][: length + 1].mean() for r in results]
        errors, runs = column(results, "phase_rad") - truth, column(results, "phase_run")
        return np.concatenate([errors[runs == n] - errors[runs == n].mean() for n in set(runs)])


def delayed(samples, delay):
    turn = np.exp(-2j * np.pi * np.fft.fftfreq(samples.shape[1]) * delay)
    return np.fft.ifft(np.fft.fft(samples) * turn)
