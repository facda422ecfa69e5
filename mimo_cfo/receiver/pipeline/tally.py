"""Running totals over a run's frames, in constant memory."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field

from mimo_cfo.results.record import FrameResult
from mimo_cfo.transmitter.waveform import Waveform

WORST_CLOCK_ERROR = 200e-6


@dataclass(slots=True)
class Running:
    """Mean and standard deviation by Welford's method."""

    count: int = 0
    mean: float = 0.0
    _squares: float = 0.0

    def add(self, value: float | None) -> None:
        if value is not None:
            self.count += 1
            step = value - self.mean
            self.mean += step / self.count
            self._squares += step * (value - self.mean)

    @property
    def std(self) -> float | None:
        return math.sqrt(self._squares / (self.count - 1)) if self.count > 1 else None


@dataclass
class Tally:
    """Damaged frames are counted and go into EVM and BER, but not into CFO, clock error or SNR."""

    waveform: Waveform
    frames: int = 0
    missed: int = 0
    """Frames absent between two that were found, while the transmitter keeps its period."""
    damaged: int = 0
    ambiguous: int = 0
    without_payload: int = 0
    """Frames whose payload was not demodulated, to save time."""
    cfo_hz: Running = field(default_factory=Running)
    clock_error_ppm: Running = field(default_factory=Running)
    snr_db: Running = field(default_factory=Running)
    ber: Running = field(default_factory=Running)
    evm: list[Running] = field(init=False)
    """Error power over signal power, per stream."""
    last: FrameResult | None = None
    _periodic: bool = False

    def __post_init__(self) -> None:
        self.evm = [Running() for _ in range(self.waveform.n_tx)]

    def add(self, results: Sequence[FrameResult]) -> None:
        has_payload = self.waveform.n_symbols > 2
        for result in results:
            if self.last is not None:
                self._count_missed(result.start_sample - self.last.start_sample)
            self.last = result
            self.frames += 1
            self.ambiguous += result.cfo_ambiguous
            if result.damaged:
                self.damaged += 1
            else:
                self.cfo_hz.add(result.cfo_hz)
                self.clock_error_ppm.add(result.clock_error_ppm)
                self.snr_db.add(result.snr_db)
            if result.evm_db is None:
                self.without_payload += has_payload
            else:
                self.ber.add(result.ber)
                for stream, evm_db in zip(self.evm, result.evm_db, strict=True):
                    if evm_db is not None:
                        stream.add(10 ** (evm_db / 10))

    def forget_position(self) -> None:
        """The stream jumped on purpose, so the frames in between were not missed."""
        self.last, self._periodic = None, False

    def _count_missed(self, distance: int) -> None:
        period = self.waveform.frame_period
        periods = round(distance / period)
        slack = self.waveform.prefix / 4 + 2 + WORST_CLOCK_ERROR * distance
        on_time = periods > 0 and abs(distance - periods * period) <= slack
        if on_time or self._periodic:
            self.missed += max(0, periods - 1)
        self._periodic = on_time
