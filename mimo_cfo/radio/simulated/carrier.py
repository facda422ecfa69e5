"""The difference between two radios' oscillators: offset, drift, phase noise and spurs."""

from collections import deque
from itertools import zip_longest

import numpy as np

from mimo_cfo.common.rotation import turn_phasors
from mimo_cfo.hw_profiles.link import LinkSettings
from mimo_cfo.radio.simulated.sample_loops import rotate
from mimo_cfo.radio.simulated.shaped_noise import MaskedPhase

REMEMBERED_CHANGES = 4096


class OwnCarriers:
    """Shifts each channel by an offset of its own, with no jump in phase when that changes."""

    def __init__(self, n_channels: int, sample_rate_hz: float) -> None:
        self._sample_rate_hz = sample_rate_hz
        self._turns = np.zeros(n_channels)

    def shift(self, samples: np.ndarray, offsets_hz: tuple[float, ...]) -> np.ndarray:
        """The next `(channel, n)` samples, shifted. `samples` is not written to."""
        if not (any(offsets_hz) or self._turns.any()):
            return samples
        n, shifted = samples.shape[1], samples.astype(np.complex64, "C")
        for channel, offset_hz in zip_longest(range(len(samples)), offsets_hz, fillvalue=0):
            step = offset_hz / self._sample_rate_hz
            if step or self._turns[channel]:
                rotate(shifted[channel : channel + 1], self._turns[channel], step, 0.0, np.zeros(0))
                self._turns[channel] = (self._turns[channel] + step * n) % 1
        return shifted


class Carrier:
    """Rotates a stream, with no jump in phase when the settings change."""

    def __init__(self, sample_rate_hz: float) -> None:
        self._sample_rate_hz = sample_rate_hz
        self._turns = 0.0
        self._correction_hz = 0.0
        self._settings: LinkSettings | None = None
        # (start in s, offset then in Hz, drift in Hz/s), one for each change
        self._ramps: deque[tuple[float, float, float]] = deque(maxlen=REMEMBERED_CHANGES)

    def reseed(self, walk_rng: np.random.Generator, mask_rng: np.random.Generator) -> None:
        """Draw the two kinds of phase noise from these from now on."""
        self._walk_rng, self._mask_rng = walk_rng, mask_rng
        self._masked: MaskedPhase | None = None

    def configure(self, settings: LinkSettings, correction_hz: float, start_sample: int) -> None:
        """Take new settings from `start_sample` on. The receiver tunes `correction_hz` higher.

        A new `cfo_hz` discards the drift so far; a new drift or correction keeps it.
        """
        time_s = start_sample / self._sample_rate_hz
        old, self._settings = self._settings, settings
        retuned_hz, self._correction_hz = correction_hz - self._correction_hz, correction_hz
        self._linewidth_hz = settings.phase_noise_linewidth_hz
        spur_dbc = settings.spur_dbc
        # A phase that swings by b radians puts b / 2 into each sideband.
        self._spur_turns = 0.0 if spur_dbc is None else 10 ** (spur_dbc / 20) / np.pi
        self._spur_cycles = settings.spur_offset_hz / self._sample_rate_hz
        mask = settings.phase_noise_mask_dbc
        if self._masked is None or self._masked.mask_dbc != mask:
            self._masked = MaskedPhase(mask, self._sample_rate_hz, self._mask_rng) if mask else None
        if old is None or settings.cfo_hz != old.cfo_hz:
            self._ramps.append((time_s, settings.cfo_hz - correction_hz, settings.drift_hz_per_s))
        elif retuned_hz or settings.drift_hz_per_s != old.drift_hz_per_s:
            offset_hz = self._latest_hz(time_s) - retuned_hz
            self._ramps.append((time_s, offset_hz, settings.drift_hz_per_s))

    def cfo_hz(self, time_s: np.ndarray) -> np.ndarray:
        """The offset at each time, or NaN before the oldest change remembered."""
        start_s, offset_hz, drift = np.array(self._ramps).T
        ramp = np.searchsorted(start_s, time_s, side="right") - 1
        return np.where(ramp < 0, np.nan, offset_hz[ramp] + drift[ramp] * (time_s - start_s[ramp]))

    def rotate(self, samples: np.ndarray, start_sample: int) -> None:
        """Rotate `(channel, n)` complex64 in place."""
        n, rate = samples.shape[1], self._sample_rate_hz
        offset_hz, drift = self._latest_hz(start_sample / rate), self._ramps[-1][2]
        wanders = self._linewidth_hz or self._masked or self._spur_turns
        if not (offset_hz or drift or wanders or self._turns):
            return
        start, step, bend = self._turns, offset_hz / rate, drift / (2 * rate**2)
        end, wander = start + n * (step + n * bend), np.zeros(n if wanders else 0)
        if self._linewidth_hz and n:
            # A Wiener phase, whose steps have a variance of 2 pi linewidth / rate in rad^2.
            walk = np.cumsum(self._walk_rng.standard_normal(n, np.float32), dtype=float)
            walk *= np.sqrt(self._linewidth_hz / (2 * np.pi * rate))
            end, wander[1:] = end + walk[-1], walk[:-1]
        if self._masked:
            wander += self._masked.take_rad(n) / (2 * np.pi)
        if self._spur_turns:
            cycles = self._spur_cycles * np.arange(start_sample, start_sample + n)
            wander += self._spur_turns * turn_phasors(cycles).imag
        self._turns = float(end - np.rint(end))
        rotate(samples, start, step, bend, wander)

    def _latest_hz(self, time_s: float) -> float:
        start_s, offset_hz, drift = self._ramps[-1]
        return offset_hz + drift * (time_s - start_s)
