"""Delay, sample-clock error and the radio's filter, as one band-limited interpolation."""

from functools import lru_cache
from math import ceil, floor

import numpy as np

from mimo_cfo.hw_profiles.link import LinkSettings
from mimo_cfo.jit.tables import remembered
from mimo_cfo.radio.simulated.filters import REACH, interpolate

_PHASES = 4096
_KAISER_BETA = 8.0
_HALF_POWER_INSET = 0.0078
"""Cycles per sample from this window's cut-off (-6 dB) back to its -3 dB point."""


@lru_cache(maxsize=4)
def _stored_bank(bandwidth: float | None) -> np.ndarray:
    return remembered(_filter_bank, bandwidth)


def _filter_bank(bandwidth: float | None) -> np.ndarray:
    """Kaiser-windowed sincs, `(phase, tap)` float32, for phases from 0 to 1 sample."""
    width = 1.0 if bandwidth is None else bandwidth + 2 * _HALF_POWER_INSET
    lag = np.arange(1 - REACH, REACH + 1) - np.linspace(0, 1, _PHASES + 1)[:, None]
    window = np.i0(_KAISER_BETA * np.sqrt(1 - (lag / REACH) ** 2)) / np.i0(_KAISER_BETA)
    return (width * np.sinc(width * lag) * window).astype(np.float32)


class Resampler:
    """Output sample n is the input at (n - delay)(1 + clock error), however the input is cut."""

    def __init__(self, n_channels: int) -> None:
        self._held = np.zeros((n_channels, 0), np.complex64)
        self._position = 0.0  # of the next output sample, in `_held`
        self._delay_samples = 0.0
        self._step = 1.0
        self._bandwidth: float | None = None

    def configure(self, settings: LinkSettings) -> None:
        """Take new settings from the next output sample on."""
        self._step = 1 + settings.clock_error_ppm * 1e-6
        self._position -= (settings.delay_samples - self._delay_samples) * self._step
        self._delay_samples = settings.delay_samples
        self._bandwidth = settings.filter_bandwidth

    def power_gain(self) -> float:
        """The share of a white signal's power that passes."""
        if self._only_shifts():
            return 1.0
        bank = _stored_bank(self._bandwidth)
        used = bank[[round(self._position % 1 * _PHASES)]] if self._step == 1 else bank[::64]
        return float(np.mean(np.sum(used**2, axis=1)))

    def process(self, pieces: list[np.ndarray], *, last: bool) -> np.ndarray:
        """Take `(channel, n)` pieces; return a new array of all the output that they settle.

        With `last`, silence follows them, and the output runs until the filter has rung out.
        """
        n_channels = self._held.shape[0]
        before = max(0, REACH - floor(self._position))
        after = (REACH if self._only_shifts() else 2 * REACH) if last else 0
        silence = np.zeros((n_channels, before + after), np.complex64)
        samples = np.hstack([silence[:, :before], self._held, *pieces, silence[:, before:]])
        position = self._position + before
        # The margin keeps rounding from pushing the last window past the end.
        count = max(0, ceil((samples.shape[1] - REACH - position - 1e-6) / self._step))

        if self._only_shifts():
            out = samples[:, int(position) : int(position) + count].copy()
        else:
            out = np.empty((n_channels, count), np.complex64)
            bank, first = _stored_bank(self._bandwidth), position + 1 - REACH
            interpolate(np.ascontiguousarray(samples), bank, first, self._step, out)

        position += count * self._step
        spent = min(floor(position) - REACH, samples.shape[1])
        self._held, self._position = samples[:, spent:].copy(), position - spent
        return out

    def _only_shifts(self) -> bool:
        return self._step == 1 and self._bandwidth is None and self._position % 1 == 0
