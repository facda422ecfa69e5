"""The simulated link as a source of samples."""

from collections.abc import Iterable
from dataclasses import replace
from threading import Lock
from typing import overload

import numpy as np

from mimo_cfo.common.errors import InputError
from mimo_cfo.common.limits import MAX_CHANNELS
from mimo_cfo.common.tuning import Tuning
from mimo_cfo.hw_profiles.link import LinkSettings
from mimo_cfo.radio.simulated.carrier import Carrier, OwnCarriers
from mimo_cfo.radio.simulated.channel import Channel
from mimo_cfo.radio.simulated.front_end import DcBlocker, apply_receiver, apply_transmitter
from mimo_cfo.radio.simulated.interference import Interferer
from mimo_cfo.radio.simulated.resampler import Resampler
from mimo_cfo.radio.source import BLOCK_SAMPLES, Block, Source, SourceInfo

_NAMES = {
    "paper": "Simulated fading channel",
    "cable": "Simulated cable",
    "echoes": "Simulated long echoes",
    "line_of_sight": "Simulated line of sight",
}


class SimulatedLink(Source):
    """Carries `(n_tx, n)` arrays to `n_rx` antennas as fast as it is read, until they end.

    Without Doppler, fading changes only between arrays. `antenna_power` is each TX antenna's mean
    power during training, which every relative level refers to. Any thread may use `settings`,
    `update`, `set_tuning` and `true_cfo_hz`.
    """

    def __init__(
        self,
        arrays: Iterable[np.ndarray],
        settings: LinkSettings,
        *,
        n_tx: int,
        n_rx: int,
        sample_rate_hz: float,
        tuning: Tuning,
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
        )
        self._arrays = iter(arrays)
        self._n_tx = n_tx
        self._antenna_power = antenna_power
        self._channel = Channel(n_rx, n_tx, sample_rate_hz, tuning.frequency_hz)
        self._tx_carriers = OwnCarriers(n_tx, sample_rate_hz)
        self._rx_carriers = OwnCarriers(n_rx, sample_rate_hz)
        self._resampler = Resampler(n_rx)
        self._blocker = DcBlocker(n_rx, sample_rate_hz)
        self._carrier = Carrier(sample_rate_hz)
        self._carrier_lock = Lock()
        self._next_sample = 0
        self._ended = False
        self.update(settings)
        self.set_tuning(tuning)
        self._reseed(settings.seed)
        self._adopt(settings, tuning)

    @property
    def settings(self) -> LinkSettings:
        """The settings last given."""
        return self._wanted

    def update(self, settings: LinkSettings) -> None:
        """Use `settings` from the next block on. The carrier's phase stays continuous."""
        for side, count in (("tx", self._n_tx), ("rx", self.info.n_channels)):
            for name in (f"{side}_skew_samples", f"{side}_cfo_hz"):
                if (given := len(getattr(settings, name))) > count:
                    raise InputError(
                        f"{name} lists {given} antennas, and the link has {count} at that end."
                    )
        if (settings.swapped_iq_rx or 0) >= self.info.n_channels:
            raise InputError(
                f"swapped_iq_rx names RX {settings.swapped_iq_rx}, and the link's last is "
                f"RX {self.info.n_channels - 1}."
            )
        self._channel.check(settings)
        self._wanted = settings

    def set_tuning(self, tuning: Tuning) -> Tuning:
        """Tune the receiver, from the next block on. As on a radio, that block comes after a gap.

        The transmitter follows a new carrier, but not a correction.
        """
        self.tuning, self.info = tuning, replace(self.info, frequency_hz=tuning.frequency_hz)
        return tuning

    @overload
    def true_cfo_hz(self, time_s: float) -> float: ...
    @overload
    def true_cfo_hz(self, time_s: np.ndarray) -> np.ndarray: ...
    def true_cfo_hz(self, time_s: float | np.ndarray) -> float | np.ndarray:
        """The offset applied at a time, or array of times, counted from the stream's start.

        The correction is included; what `tx_cfo_hz` and `rx_cfo_hz` add to single antennas is not.
        NaN before the start, and before the last 4,096 changes of offset or drift.
        """
        with self._carrier_lock:
            cfo_hz = self._carrier.cfo_hz(np.asarray(time_s, float))
        return cfo_hz if cfo_hz.ndim else float(cfo_hz)

    def read(self) -> Block | None:
        if self._ended:
            return None
        settings, tuning = self._wanted, self.tuning
        retuned = tuning != self._tuning_in_use
        if retuned or settings is not self._in_use:
            if settings.seed != self._in_use.seed:
                self._reseed(settings.seed)
            self._adopt(settings, tuning)

        pieces = self._propagate()
        samples = self._resampler.process(pieces, last=self._ended)
        if self._ended and not samples.size:
            return None
        self._carrier.rotate(samples, self._next_sample)
        self._interferer.add(samples, settings, self._signal_power)
        samples = self._rx_carriers.shift(samples, settings.rx_cfo_hz)
        apply_receiver(samples, settings, self._signal_power, self._noise_rng, self._blocker)
        block = Block(
            samples,
            self._next_sample,
            after_gap=retuned and self._next_sample > 0,
            tuning=tuning,
        )
        self._next_sample = block.end_sample
        return block

    def _reseed(self, seed: int) -> None:
        """Give each random process its own stream, so that turning one on alters no other."""
        streams = np.random.Generator(np.random.SFC64(seed)).spawn(5)
        fading, walk, self._noise_rng, mask, interference = streams
        self._channel.reseed(fading)
        self._carrier.reseed(walk, mask)
        self._interferer = Interferer(self.info.sample_rate_hz, interference)

    def _adopt(self, settings: LinkSettings, tuning: Tuning) -> None:
        self._in_use, self._tuning_in_use = settings, tuning
        self._channel.configure(settings)
        self._resampler.configure(settings)
        with self._carrier_lock:
            self._carrier.configure(settings, tuning.correction_hz, self._next_sample)
        gain = self._channel.power_gain() * self._resampler.power_gain()
        self._signal_power = self._antenna_power * gain

    def _propagate(self) -> list[np.ndarray]:
        """Pass about a block of arrays through the transmitter and the channel."""
        settings, pieces, total = self._in_use, [], 0
        for sent in self._arrays:
            if sent.ndim != 2 or sent.shape[0] != self._n_tx:
                raise InputError(
                    f"The simulated link needs arrays of shape ({self._n_tx}, samples), one row "
                    f"per TX antenna, not {sent.shape}."
                )
            radiated = apply_transmitter(
                sent, settings, self._antenna_power, self.info.sample_rate_hz
            )
            radiated = self._tx_carriers.shift(radiated, settings.tx_cfo_hz)
            pieces.append(self._channel.apply(radiated))
            total += sent.shape[1]
            if total >= BLOCK_SAMPLES:
                return pieces
        self._ended = True
        return [*pieces, self._channel.tail]
