"""The delay spread and the capacity of a channel: of one frame, or over a run."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mimo_cfo.results.record import FrameResult, Grade, grade_of
from mimo_cfo.results.responses import POWER_FLOOR, impulse_response, window_spread_samples
from mimo_cfo.transmitter.frame import band_subcarriers
from mimo_cfo.transmitter.waveform import Waveform

_SURVEYED_BITS = 6  # A run's figures come from 32 to 64 frames, evenly spread over it.
_OVERSAMPLING = 2  # A power profile has twice the bandwidth of its response.
# Delays count from this far above their noise, which noise passes in one cell of 22,000, and down
# to this share of the strongest, below which a profile shows the estimate's own flaws.
_OVER_NOISE, _DYNAMIC_RANGE = 10.0, 1e-4
_HANN_NOISE_BINS = 1.5
_CAPACITY_POINTS = 256  # across the band: several to the narrowest fade that a prefix allows


@dataclass(frozen=True, eq=False)
class FrameChannel:
    """A frame with its `(n_rx, n_tx, band)` channel. Each figure is worked out when first read."""

    result: FrameResult
    channel: np.ndarray
    waveform: Waveform

    @cached_property
    def capacity_bit_per_s_hz(self) -> float:
        """The mean over the band of log2 det(I + H H*), with equal power from each TX antenna."""
        step = math.ceil(self.channel.shape[2] / _CAPACITY_POINTS)
        h = self._over_noise()[..., ::step].transpose(2, 0, 1).astype(complex)
        gram = np.eye(h.shape[1]) + h @ h.conj().swapaxes(1, 2)
        return float(np.linalg.slogdet(gram)[1].mean() / math.log(2))

    @cached_property
    def delay_moments(self) -> tuple[float, float]:
        """The delay profile's power, and its variance in samples squared. Links are averaged."""
        band, size = band_subcarriers(self.waveform), self.waveform.fft_size
        response = impulse_response(self._over_noise(), band, size, _OVERSAMPLING)
        profile = np.mean(np.abs(response) ** 2, axis=(0, 1), dtype=float)
        floor = max(_OVER_NOISE * _HANN_NOISE_BINS / size, _DYNAMIC_RANGE * profile.max())
        profile[profile < floor] = 0
        if not (power := float(profile.sum())):
            return 0.0, 0.0
        delays = np.fft.fftfreq(profile.size) * size
        variance = profile @ (delays - profile @ delays / power) ** 2 / power
        return power, float(variance) - window_spread_samples(band, size) ** 2

    def _over_noise(self) -> np.ndarray:
        """The channel, with each RX antenna's total power made its measured SNR."""
        channel = np.nan_to_num(self.channel)
        snr = np.array([0.0 if db is None else 10 ** (db / 10) for db in self.result.snr_rx_db])
        power = np.mean(np.abs(channel) ** 2, axis=2, dtype=float).sum(axis=1)
        return channel * np.sqrt(snr / (power + POWER_FLOOR)).astype(np.float32)[:, None, None]


def delay_spread_s(frames: Sequence[FrameChannel]) -> float | None:
    """The rms width of the mean delay profile. Each frame's is first centred on its mean delay."""
    moments = [frame.delay_moments for frame in frames]
    if not (total := sum(power for power, _ in moments)):
        return None
    variance = sum(power * own for power, own in moments) / total
    return math.sqrt(max(variance, 0.0)) / frames[0].result.sample_rate_hz


def capacity_bit_per_s_hz(frames: Sequence[FrameChannel]) -> float | None:
    return sum(frame.capacity_bit_per_s_hz for frame in frames) / len(frames) if frames else None


def _stride(number: int) -> int:
    return 1 << max(0, number.bit_length() - _SURVEYED_BITS)


def surveyed_among(first: int, count: int) -> list[int]:
    """Which of so many frames, the first being number `first` of its stream, a survey takes."""
    step = _stride(first)  # Every later stride is a multiple of it.
    numbers = range(first + -first % step, first + count, step)
    return [number - first for number in numbers if number % _stride(number) == 0]


class ChannelSurvey:
    """Keeps a few channels from all over a stream. A frame's number alone decides which."""

    def __init__(self, waveform: Waveform) -> None:
        self._waveform, self._count = waveform, 0
        self._kept: dict[int, FrameChannel] = {}

    def add(self, results: Sequence[FrameResult], channels: Mapping[int, np.ndarray]) -> None:
        """Take the stream's next frames. `channels` has those surveyed, by their `start_sample`."""
        for index in surveyed_among(self._count, len(results)):
            number, result = self._count + index, results[index]
            frame = FrameChannel(result, channels[result.start_sample].copy(), self._waveform)
            stride = _stride(number)
            self._kept = {n: f for n, f in self._kept.items() if n % stride == 0} | {number: frame}
        self._count += len(results)

    @property
    def frames(self) -> list[FrameChannel]:
        """Those of the best grade. Any thread may ask."""
        kept = [f for f in self._kept.values() if grade_of(f.result) < Grade.DAMAGED]
        best = min((grade_of(frame.result) for frame in kept), default=None)
        return [frame for frame in kept if grade_of(frame.result) == best]
