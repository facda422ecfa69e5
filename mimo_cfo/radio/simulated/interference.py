"""Another user of the band: bursts of band-limited noise, or of a tone, at random times."""

import numpy as np

from mimo_cfo.hw_profiles.link import LinkSettings
from mimo_cfo.radio.simulated.carrier import OwnCarriers
from mimo_cfo.radio.simulated.shaped_noise import SEGMENT_SAMPLES, ShapedNoise


class Interferer:
    """Every RX antenna hears the same burst at the same level, each with a phase of its own.

    Bursts have one length. The silences between them are exponential, as a Poisson source's are.
    """

    def __init__(self, sample_rate_hz: float, rng: np.random.Generator) -> None:
        self._sample_rate_hz = sample_rate_hz
        self._timing_rng, self._noise_rng = rng.spawn(2)
        self._carrier = OwnCarriers(1, sample_rate_hz)
        self._shape: tuple[float, float, float] | None = None

    def add(self, samples: np.ndarray, settings: LinkSettings, signal_power: float) -> None:
        """Add to the next `(n_rx, n)` complex64 in place. The level refers to `signal_power`."""
        if settings.interference_db is None:
            return
        self._configure(settings)
        amplitude = np.sqrt(signal_power * 10 ** (settings.interference_db / 10))
        done = 0
        while done < samples.shape[1]:
            if not self._silence_left and not self._burst_left:
                self._draw_burst(settings.interference_duty, len(samples))
            quiet = min(self._silence_left, samples.shape[1] - done)
            loud = min(self._burst_left, samples.shape[1] - done - quiet)
            burst = self._noise.take(loud) if self._noise else np.ones(loud, np.complex64)
            burst = self._carrier.shift(burst[None], (settings.interference_offset_hz,))
            done += quiet + loud
            samples[:, done - loud : done] += (amplitude * self._gains).astype(np.complex64) * burst
            self._silence_left -= quiet
            self._burst_left -= loud

    def _configure(self, settings: LinkSettings) -> None:
        """Start afresh when the bursts' width, length or share of the time has changed."""
        width = settings.interference_bandwidth
        shape = (width, settings.interference_burst_s, settings.interference_duty)
        if shape == self._shape:
            return
        self._shape, self._silence_left, self._burst_left = shape, 0, 0
        self._burst_samples = max(1, round(settings.interference_burst_s * self._sample_rate_hz))
        inside = np.abs(np.fft.fftfreq(SEGMENT_SAMPLES)) <= width / 2
        self._noise = ShapedNoise(inside / inside.sum(), self._noise_rng) if width else None

    def _draw_burst(self, duty: float, n_rx: int) -> None:
        mean_silence = self._burst_samples * (1 - duty) / duty
        self._silence_left = round(self._timing_rng.exponential(mean_silence))
        # An interferer that is always on is one endless burst, so a tone keeps its phase.
        self._burst_left = self._burst_samples if duty < 1 else np.iinfo(np.int64).max
        self._gains = np.exp(2j * np.pi * self._timing_rng.random((n_rx, 1)))
