"""Seeded Monte Carlo trials: bursts through the paper's channel, each with its own CFO."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mimo_cfo.common.errors import InputError
from mimo_cfo.radio.simulated.channel import PAPER_DELAYS_S, paper_taps
from mimo_cfo.transmitter.frame import frame_burst, frame_scale
from mimo_cfo.transmitter.waveform import Waveform

# Signal and noise together are brought to this level, clear of full scale at any SNR.
RECEIVED_RMS = 0.1
_RINGING_SAMPLES = 16  # A radio's filters ring this long before the first path.


@dataclass(frozen=True)
class System:
    """A link under study. The waveform is bare."""

    waveform: Waveform
    n_rx: int = 2
    sample_rate_hz: float = 20e6
    """Sets the channel's length in samples, since its delays are fixed in seconds."""
    max_cfo: float | None = None
    """CFOs are uniform within this many spacings of 0. None: 0.6 inside the paper's range."""

    def __post_init__(self) -> None:
        waveform = self.waveform
        waveform.check_receivable(self.n_rx)
        if not 0 < self.sample_rate_hz < np.inf:
            raise InputError(f"The sample rate must be above 0, not {self.sample_rate_hz:g}.")
        if not 0 <= self.cfo_limit <= waveform.fft_size / 2:
            raise InputError(
                f"The largest CFO must be from 0 to {waveform.fft_size / 2:g} spacings, "
                f"not {self.cfo_limit:g}."
            )
        length = round(PAPER_DELAYS_S[-1] * self.sample_rate_hz) + 1
        if length > min(waveform.prefix + 1, waveform.pilots_per_comb):
            raise InputError(
                f"At this sample rate the paper's channel has {length} taps. That needs a prefix "
                f"of {length - 1} and {length} pilots per comb (condition C3); there are "
                f"{waveform.prefix} and {waveform.pilots_per_comb}."
            )

    @property
    def cfo_limit(self) -> float:
        return self.waveform.comb_spacing // 2 - 0.6 if self.max_cfo is None else self.max_cfo


@dataclass(frozen=True)
class Trials:
    """One batch of trials. Its draws depend on these fields alone.

    Systems with the same antenna counts, FFT size, prefix and rate meet the same channels and
    noise, so small differences between them are not lost in the scatter.
    """

    system: System
    snr_db: float
    """Mean over the fading, as in the paper."""
    seed: int
    batch: int
    count: int

    def _rng(self, purpose: int) -> np.random.Generator:
        snr_bits = int(np.float64(self.snr_db + 0.0).view(np.uint64))
        return np.random.default_rng([purpose, self.batch, snr_bits, self.seed])

    @property
    def noise_power(self) -> float:
        return float(10 ** (-self.snr_db / 10))

    @cached_property
    def taps(self) -> np.ndarray:
        """`(trial, n_rx, n_tx, L)`."""
        rng, system = self._rng(0), self.system
        link = system.n_rx, system.waveform.n_tx, system.sample_rate_hz
        return np.array([paper_taps(rng, *link) for _ in range(self.count)])

    def draw_cfos(self, limit: float) -> np.ndarray:
        """`(trial,)`, in spacings."""
        return self._rng(1).uniform(-limit, limit, self.count)

    @cached_property
    def cfos(self) -> np.ndarray:
        return self.draw_cfos(self.system.cfo_limit)

    @cached_property
    def starts(self) -> np.ndarray:
        """`(trial,)` first sample of the training prefix, within the trial's slot."""
        length = self.system.waveform.symbol_samples
        return length // 2 + self._rng(2).integers(length, size=self.count)

    @cached_property
    def slots(self) -> np.ndarray:
        """`(trial, n_rx, 3 symbols)`: noise, with the bare frame somewhere inside."""
        waveform = self.system.waveform
        burst = frame_burst(waveform) / frame_scale(waveform)
        return self.receive(burst, self.cfos, self.starts, 3 * waveform.symbol_samples)

    @cached_property
    def symbols(self) -> list[np.ndarray]:
        """Each slot's training symbol, cut out with known timing: `(n_rx, N)`."""
        waveform = self.system.waveform
        return [
            slot[:, start + waveform.prefix : start + waveform.symbol_samples].copy()
            for slot, start in zip(self.slots, self.starts - self._lead_samples, strict=True)
        ]

    @property
    def _lead_samples(self) -> int:
        """How long before the prefix ends that cut begins."""
        return 0

    def receive(
        self, burst: np.ndarray, cfos: np.ndarray, starts: np.ndarray, length: int
    ) -> np.ndarray:
        """Send `burst`, `(n_tx, n)` on the paper's scale. Returns `(trial, n_rx, length)`."""
        n_rx, size = self.system.n_rx, self.system.waveform.fft_size
        gain = RECEIVED_RMS / np.sqrt(1 + self.noise_power)
        shape = self.count, n_rx, 2 * length
        received = self._rng(3).standard_normal(shape, np.float32).view(np.complex64)
        received *= np.float32(gain * np.sqrt(self.noise_power / 2))
        last = self.taps.shape[3] - 1
        paths = np.flatnonzero(self.taps.any(axis=(0, 1, 2)))
        echoes = gain * np.array([np.pad(row, (d, last - d)) for row in burst for d in paths])
        ramp = 2j * np.pi * np.arange(echoes.shape[1]) / size
        for slot, taps, cfo, start in zip(received, self.taps, cfos, starts, strict=True):
            signal = taps[..., paths].reshape(n_rx, -1) @ echoes * np.exp(cfo * ramp)
            slot[:, start : start + ramp.size] += signal[:, : length - start]
        return received


@dataclass(frozen=True)
class CarriedTrials(Trials):
    """The same trials, noise and all, after a radio has carried them."""

    carry: Callable[[np.ndarray], np.ndarray]

    @property
    def _lead_samples(self) -> int:
        spare = self.system.waveform.prefix + 1 - self.taps.shape[3]
        return min(_RINGING_SAMPLES, spare // 2)

    def receive(
        self, burst: np.ndarray, cfos: np.ndarray, starts: np.ndarray, length: int
    ) -> np.ndarray:
        return self.carry(super().receive(burst, cfos, starts, length))
