"""Endless Gaussian noise of a given spectrum, and oscillator phase noise made from it."""

import numpy as np

from mimo_cfo.hw_profiles.link import MASK_OFFSETS_HZ

SEGMENT_SAMPLES = 1 << 16
_SLOWER = 256
"""Each band of a mask is made at this fraction of the rate of the band above it."""
_CROSSOVER = (1 / 8192, 1 / 4096)
"""Cycles per sample over which a band hands over to the one below: 8 to 16 bins of a segment."""


class ShapedNoise:
    """Complex noise with `powers[k]` in bin k of a transform of `SEGMENT_SAMPLES`.

    Independent segments are drawn in the frequency domain and overlapped by half. The squares of
    their windows add up to 1, so the power is steady. How it is read makes no difference.
    """

    def __init__(self, powers: np.ndarray, rng: np.random.Generator) -> None:
        self._amplitudes, self._rng = np.sqrt(powers / 2).astype(np.float32), rng
        rise = np.sin(np.pi * (np.arange(SEGMENT_SAMPLES) + 0.5) / SEGMENT_SAMPLES) ** 2
        self._window = np.sin(np.pi / 2 * rise).astype(np.float32)
        self._ready = np.zeros(0, np.complex64)
        self._fading_out = self._draw()[1]

    def take(self, count: int) -> np.ndarray:
        """The next `count` samples."""
        pieces = [self._ready]
        while sum(map(len, pieces)) < count:
            fading_in, fading_out = self._draw()
            pieces.append(self._fading_out + fading_in)
            self._fading_out = fading_out
        samples = np.concatenate(pieces) if len(pieces) > 1 else self._ready
        self._ready = samples[count:]
        return samples[:count]

    def _draw(self) -> np.ndarray:
        """One windowed segment, as its two halves."""
        bins = self._rng.standard_normal(2 * SEGMENT_SAMPLES, np.float32).view(np.complex64)
        return (np.fft.ifft(bins * self._amplitudes, norm="forward") * self._window).reshape(2, -1)


class MaskedPhase:
    """A phase whose two-sided density in rad^2/Hz is the mask's level in dBc/Hz.

    The mask is straight between its points on logarithmic axes, and flat beyond them. It spans
    more decades than one segment resolves, so its lower part comes from a second instance at a
    lower rate, and is interpolated.
    """

    def __init__(
        self,
        mask_dbc: tuple[float, ...],
        sample_rate_hz: float,
        rng: np.random.Generator,
        *,
        is_lower_part: bool = False,
    ) -> None:
        self.mask_dbc = mask_dbc
        bin_hz = sample_rate_hz / SEGMENT_SAMPLES
        cycles = np.abs(np.fft.fftfreq(SEGMENT_SAMPLES))
        decades = np.log10(np.maximum(cycles * sample_rate_hz, MASK_OFFSETS_HZ[0]))
        levels_dbc = np.interp(decades, np.log10(MASK_OFFSETS_HZ[: len(mask_dbc)]), mask_dbc)
        powers = 10 ** (levels_dbc / 10) * bin_hz
        if is_lower_part:
            powers *= np.interp(cycles / _SLOWER, _CROSSOVER, (1, 0))
        own_rng, lower_rng = rng.spawn(2)
        self._lower = None
        # Bins of a quarter of the mask's first offset resolve all of it.
        if bin_hz > MASK_OFFSETS_HZ[0] / 4:
            powers *= np.interp(cycles, _CROSSOVER, (0, 1))
            lower_rate_hz = sample_rate_hz / _SLOWER
            self._lower = MaskedPhase(mask_dbc, lower_rate_hz, lower_rng, is_lower_part=True)
        self._noise = ShapedNoise(2 * powers, own_rng)  # its real part has half the power
        self._knots, self._past_knot = np.zeros(0), 0

    def take_rad(self, count: int) -> np.ndarray:
        """The next `count` phases."""
        phases = self._noise.take(count).real.astype(float)
        if self._lower:
            end = self._past_knot + count
            more = self._lower.take_rad(end // _SLOWER + 2 - self._knots.size)
            knots = np.concatenate([self._knots, more])
            lines = knots[:-1, None] + np.diff(knots)[:, None] * (np.arange(_SLOWER) / _SLOWER)
            phases += lines.ravel()[self._past_knot : end]
            self._knots, self._past_knot = knots[end // _SLOWER :], end % _SLOWER
        return phases
