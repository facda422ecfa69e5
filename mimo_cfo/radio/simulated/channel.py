"""The paths from each TX antenna to each RX antenna: cables, free space or Rayleigh taps."""

import numpy as np

from mimo_cfo.common.errors import InputError
from mimo_cfo.hw_profiles.link import LinkSettings
from mimo_cfo.radio.simulated.cables import amplitude, cable_taps
from mimo_cfo.radio.simulated.filters import add_paths

PAPER_DELAYS_S = (0.0, 0.1e-6, 0.2e-6, 0.4e-6)
PAPER_POWERS_DB = (0.0, -9.7, -19.2, -22.8)
_LIGHT_M_PER_S = 299_792_458.0
_ECHO_SPREADS = 8
"""Echoes end after this many delay spreads, where they are 35 dB down."""
_MOST_SPREAD_SAMPLES = 512
_DIRECT_PATHS = 12
"""Up to this many delays, adding shifted copies is faster than convolving by FFT."""
_RAYS = 32
"""Plane waves summed into each moving tap: enough for a nearly Rayleigh envelope."""
_KNOTS_PER_DOPPLER_CYCLE = 64
"""A moving tap is computed this often and is straight in between, which errs by under -58 dB."""


def _paper_profile(sample_rate_hz: float) -> np.ndarray:
    """Relative power at each delay in samples. Paths that round to one sample add up."""
    delays = np.rint(np.multiply(PAPER_DELAYS_S, sample_rate_hz)).astype(int)
    return np.bincount(delays, weights=10 ** (np.array(PAPER_POWERS_DB) / 10))


def _rayleigh_taps(
    rng: np.random.Generator, n_rx: int, n_tx: int, profile: np.ndarray
) -> np.ndarray:
    gaussian = rng.standard_normal((n_rx, n_tx, 2 * profile.size)).view(complex)
    return gaussian * np.sqrt(profile / (2 * profile.sum()))


def paper_taps(rng: np.random.Generator, n_rx: int, n_tx: int, sample_rate_hz: float) -> np.ndarray:
    """Draw the paper's Rayleigh channel, `(n_rx, n_tx, L)` complex, of unit mean energy per link.

    At 20 MS/s the paths lie at 0, 2, 4 and 8 samples. At other rates each keeps its delay in
    seconds, to the nearest sample.
    """
    return _rayleigh_taps(rng, n_rx, n_tx, _paper_profile(sample_rate_hz))


def _convolve(sent: np.ndarray, taps: np.ndarray) -> np.ndarray:
    """`(n_tx, n)` through `(n_rx, n_tx, L)` taps, as `(n_rx, n + L - 1)` complex64."""
    length = sent.shape[1] + taps.shape[2] - 1
    if np.count_nonzero(taps.any(axis=(0, 1))) > _DIRECT_PATHS:
        size = -(-length // 1024) * 1024
        spectra = np.fft.fft(taps.astype(np.complex64), size) * np.fft.fft(sent, size)
        return np.fft.ifft(spectra.sum(axis=1))[:, :length].astype(np.complex64)
    received = np.zeros((len(taps), length), np.complex64)
    add_paths(
        np.require(sent, np.complex64, ["C", "A", "W"]), taps.astype(np.complex64, "C"), received
    )
    return received


def _skewed(samples: np.ndarray, skews: tuple[int, ...]) -> np.ndarray:
    """Each channel of `(channel, n)` made late by its skew, in an array that much longer."""
    if not any(skews):
        return samples
    n = samples.shape[1]
    late = np.zeros((len(samples), n + max(skews)), np.complex64)
    for channel, row in enumerate(samples):
        skew = skews[channel] if channel < len(skews) else 0
        late[channel, skew : skew + n] = row
    return late


class _MovingTaps:
    """Clarke's model: each tap is a sum of plane waves from random directions."""

    def __init__(self, rng: np.random.Generator, n_rx: int, n_tx: int, profile: np.ndarray) -> None:
        self._shape, self._delays = (n_rx, n_tx, profile.size), np.flatnonzero(profile)
        angles, self._phases = rng.uniform(0, 2 * np.pi, (2, n_rx, n_tx, self._delays.size, _RAYS))
        self._rates = 2 * np.pi * np.cos(angles)
        self._amplitudes = np.sqrt(profile[self._delays] / profile.sum() / _RAYS)
        self._cycles = 0.0  # of the largest Doppler shift, at the next array's start

    def convolve(self, sent: np.ndarray, cycles_per_sample: float, advance: int) -> np.ndarray:
        """Like `_convolve`, while the taps move. The next array starts `advance` samples on."""
        n = sent.shape[1]
        step = int(np.clip(1 / (_KNOTS_PER_DOPPLER_CYCLE * cycles_per_sample), 1, max(n, 1)))
        received = np.zeros((self._shape[0], n + self._shape[2] - 1), np.complex64)
        for knot in range(0, n + step, step):
            # The taps at a knot carry the samples around it, under a triangular window.
            low, high = max(0, knot - step), min(n, knot + step)
            window = (1 - np.abs(np.arange(low, high) - knot) / step).astype(np.float32)
            taps = self._taps_at(self._cycles + knot * cycles_per_sample)
            part = _convolve(sent[:, low:high] * window, taps)
            received[:, low : low + part.shape[1]] += part
        self._cycles += advance * cycles_per_sample
        return received

    def _taps_at(self, cycles: float) -> np.ndarray:
        taps = np.zeros(self._shape, complex)
        rays = np.exp(1j * (self._phases + self._rates * cycles))
        taps[..., self._delays] = rays.sum(axis=-1) * self._amplitudes
        return taps


class Channel:
    """Convolves each array whole, so that without Doppler a frame never sees two channels."""

    def __init__(
        self, n_rx: int, n_tx: int, sample_rate_hz: float, frequency_hz: float | None
    ) -> None:
        self._n_rx, self._n_tx = n_rx, n_tx
        self._sample_rate_hz, self._frequency_hz = sample_rate_hz, frequency_hz
        self.tail = np.zeros((n_rx, 0), np.complex64)
        """Echoes that reach past the last array's end, `(n_rx, n)`."""

    def reseed(self, rng: np.random.Generator) -> None:
        """Draw the fading from `rng`, starting afresh at the next `configure`."""
        self._rng, self._profile = rng, np.zeros(0)

    def check(self, settings: LinkSettings) -> None:
        """Refuse settings that this link cannot carry out."""
        if settings.channel == "line_of_sight" and self._frequency_hz is None:
            raise InputError("A line-of-sight channel needs a carrier frequency.")
        longest_s = _MOST_SPREAD_SAMPLES / self._sample_rate_hz
        if settings.channel == "echoes" and settings.delay_spread_s > longest_s:
            raise InputError(
                f"delay_spread_s can be at most {longest_s:g} s at this sample rate, not "
                f"{settings.delay_spread_s:g} s. Write microseconds like 1.4us."
            )

    def configure(self, settings: LinkSettings) -> None:
        """Take new settings. The taps are drawn anew only if their delay profile changes."""
        self._settings = settings
        if settings.channel == "echoes":
            spread = settings.delay_spread_s * self._sample_rate_hz
            profile = np.exp(-np.arange(int(_ECHO_SPREADS * spread) + 1) / spread)
        else:
            profile = _paper_profile(self._sample_rate_hz)
        if not np.array_equal(profile, self._profile):
            self._profile = profile
            self._fading = self._draw()
            self._moving: _MovingTaps | None = None
        if settings.doppler_hz and not self._moving:
            self._moving = _MovingTaps(self._rng, self._n_rx, self._n_tx, profile)

    def power_gain(self) -> float:
        """Mean power at a connected RX antenna over the power of one TX antenna."""
        if self._settings.channel == "cable":
            return 1 + (self._n_tx - 1) * amplitude(self._settings.crosstalk_db) ** 2
        return self._n_tx

    def apply(self, sent: np.ndarray) -> np.ndarray:
        """Turn `(n_tx, n)` into `(n_rx, n)` complex64."""
        n, settings = sent.shape[1], self._settings
        sent = _skewed(sent, settings.tx_skew_samples)
        if not settings.is_rayleigh:
            received = _convolve(sent, self._fixed_taps())
        elif settings.doppler_hz and self._moving:
            received = self._moving.convolve(sent, settings.doppler_hz / self._sample_rate_hz, n)
        else:
            received = _convolve(sent, self._fading)
            self._fade(n / self._sample_rate_hz)
        received = _skewed(received, settings.rx_skew_samples)
        if (missing := self.tail.shape[1] - received.shape[1]) > 0:
            received = np.pad(received, ((0, 0), (0, missing)))
        received[:, : self.tail.shape[1]] += self.tail
        self.tail = received[:, n:]
        return received[:, :n]

    def _fixed_taps(self) -> np.ndarray:
        """`(n_rx, n_tx, L)` for cables, or two parallel rows of antennas that face each other."""
        settings = self._settings
        if settings.channel == "cable":
            return cable_taps(settings, self._n_rx, self._n_tx)
        assert self._frequency_hz is not None
        wavelength_m = _LIGHT_M_PER_S / self._frequency_hz
        spacing_m = settings.antenna_spacing_m or wavelength_m / 2
        rx_m, tx_m = (spacing_m * (np.arange(n) - (n - 1) / 2) for n in (self._n_rx, self._n_tx))
        paths_m = np.hypot(settings.distance_m, rx_m[:, None] - tx_m)
        return np.exp(-2j * np.pi * paths_m / wavelength_m)[..., None]

    def _draw(self) -> np.ndarray:
        return _rayleigh_taps(self._rng, self._n_rx, self._n_tx, self._profile)

    def _fade(self, elapsed_s: float) -> None:
        if self._settings.fading == "frame":
            self._fading = self._draw()
        elif self._settings.fading == "slow":
            # A Gauss-Markov step keeps each tap Rayleigh, at its mean power.
            kept = np.exp(-elapsed_s / self._settings.coherence_time_s)
            self._fading = kept * self._fading + np.sqrt(1 - kept**2) * self._draw()
