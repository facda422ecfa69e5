"""The simulated link as a source of samples."""

from collections.abc import Iterable
from threading import Lock
from typing import overload

import numpy as np

from mimo_cfo.errors import InputError
from mimo_cfo.hw_profiles.link import LinkSettings
from mimo_cfo.limits import MAX_CHANNELS
from mimo_cfo.radio.simulated.carrier import Carrier
from mimo_cfo.radio.simulated.channel import Channel
from mimo_cfo.radio.simulated.front_end import apply_front_end
from mimo_cfo.radio.simulated.resampler import Resampler
from mimo_cfo.radio.source import BLOCK_SAMPLES, Block, Source, SourceInfo

_NAMES = {"paper": "Simulated fading channel", "cable": "Simulated cable"}


class SimulatedLink(Source):
    """Carries `(n_tx, n)` arrays to `n_rx` antennas as fast as it is read, until they end.

    Fading changes only between arrays. `antenna_power` is each TX antenna's mean power during
    training, from which the levels of noise and DC follow. Any thread may use `settings`,
    `update` and `true_cfo_hz`.
    """

    def __init__(
        self,
        arrays: Iterable[np.ndarray],
        settings: LinkSettings,
        *,
        n_tx: int,
        n_rx: int,
        sample_rate_hz: float,
        frequency_hz: float | None,
        antenna_power: float,
    ) -> None:
        for side, count in (("TX", n_tx), ("RX", n_rx)):
            if not 1 <= count <= MAX_CHANNELS:
                raise InputError(
                    f"The simulated link takes 1 to {MAX_CHANNELS} {side} antennas, not {count}."
                )
        if not 1 <= sample_rate_hz <= 10e9:
            raise InputError(
                f"The simulated link takes sample rates of 1 S/s to 10 GS/s, not {sample_rate_hz}."
            )
        if not 0 < antenna_power < np.inf:
            raise InputError(f"antenna_power must be positive and finite, not {antenna_power}.")
        self.info = SourceInfo(
            kind="simulated",
            name=_NAMES[settings.channel],
            sample_rate_hz=sample_rate_hz,
            n_channels=n_rx,
            frequency_hz=frequency_hz,
        )
        self._arrays = iter(arrays)
        self._n_tx = n_tx
        self._antenna_power = antenna_power
        self._channel = Channel(n_rx, n_tx, sample_rate_hz)
        self._resampler = Resampler(n_rx)
        self._carrier = Carrier(sample_rate_hz)
        self._carrier_lock = Lock()
        self._next_sample = 0
        self._ended = False
        self._wanted = settings
        self._reseed(settings.seed)
        self._adopt(settings)

    @property
    def settings(self) -> LinkSettings:
        """The settings last given."""
        return self._wanted

    def update(self, settings: LinkSettings) -> None:
        """Use `settings` from the next block on. The carrier's phase stays continuous."""
        self._wanted = settings

    @overload
    def true_cfo_hz(self, time_s: float) -> float: ...
    @overload
    def true_cfo_hz(self, time_s: np.ndarray) -> np.ndarray: ...
    def true_cfo_hz(self, time_s: float | np.ndarray) -> float | np.ndarray:
        """The offset applied at a time, or array of times, counted from the stream's start.

        NaN before the start, and before the last 4,096 changes of offset or drift.
        """
        with self._carrier_lock:
            cfo_hz = self._carrier.cfo_hz(np.asarray(time_s, float))
        return cfo_hz if cfo_hz.ndim else float(cfo_hz)

    def read(self) -> Block | None:
        if self._ended:
            return None
        settings = self._wanted
        if settings is not self._in_use:
            if settings.seed != self._in_use.seed:
                self._reseed(settings.seed)
            self._adopt(settings)

        pieces = self._propagate()
        samples = self._resampler.process(pieces, last=self._ended)
        if self._ended and not samples.size:
            return None
        self._carrier.rotate(samples, self._next_sample)
        apply_front_end(samples, settings, self._signal_power, self._noise_rng)
        block = Block(samples, self._next_sample, frequency_hz=self.info.frequency_hz)
        self._next_sample = block.end_sample
        return block

    def _reseed(self, seed: int) -> None:
        """Give each random process its own stream, so that turning one on alters no other."""
        fading, phase, self._noise_rng = np.random.Generator(np.random.SFC64(seed)).spawn(3)
        self._channel.reseed(fading)
        self._carrier.reseed(phase)

    def _adopt(self, settings: LinkSettings) -> None:
        self._in_use = settings
        self._resampler.configure(settings)
        with self._carrier_lock:
            self._carrier.configure(settings, self._next_sample)
        gain = self._channel.power_gain(settings) * self._resampler.power_gain()
        self._signal_power = self._antenna_power * gain

    def _propagate(self) -> list[np.ndarray]:
        """Pass about a block of arrays through the channel."""
        pieces, total = [], 0
        for sent in self._arrays:
            if sent.ndim != 2 or sent.shape[0] != self._n_tx:
                raise InputError(
                    f"The simulated link needs arrays of shape ({self._n_tx}, samples), one row "
                    f"per TX antenna, not {sent.shape}."
                )
            pieces.append(self._channel.apply(sent, self._in_use))
            total += sent.shape[1]
            if total >= BLOCK_SAMPLES:
                return pieces
        self._ended = True
        return [*pieces, self._channel.tail]
