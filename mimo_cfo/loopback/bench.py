"""A transmitter cabled to a receiver. Both run throughout, with silence between bursts."""

import threading
from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from mimo_cfo.common.errors import InputError, MimoCfoError
from mimo_cfo.hw_profiles.link import MAX_DELAY_SAMPLES
from mimo_cfo.hw_profiles.profile import Profile
from mimo_cfo.radio.soapy import api
from mimo_cfo.radio.source import BLOCK_SAMPLES, Block, SourceInfo
from mimo_cfo.receiver.pipeline.inputs import simulated_link
from mimo_cfo.receiver.pipeline.reader import Reader
from mimo_cfo.receiver.pipeline.ring import BlockRing, largest_capacity
from mimo_cfo.transmitter.duplex import Duplex

STOPPED = "Stopped before the test was over."
_SETTLE_S = 0.3
"""Silence before the first burst, in which a late start is retried and DC loops converge."""
_TRANSIT_S = max(api.START_LEADS_S) + 0.2
"""How long a burst may take, beyond the time for which the samples ahead of it play."""


@dataclass(frozen=True)
class Losses:
    """Counts of what went missing between the computer and the radio."""

    rx_gaps: int = 0
    dropped_samples: int = 0
    tx_underflows: int = 0


class Bench(ABC):
    """One thread uses it; any thread may close it."""

    info: SourceInfo
    gain_range_db: tuple[float, float]
    default_ceiling_db: float
    _transit_samples: int

    def __init__(self, n_tx: int, sample_rate_hz: float) -> None:
        n_idle = min(BLOCK_SAMPLES, round(0.01 * sample_rate_hz))
        self._silence = np.zeros((n_tx, n_idle), np.complex64)
        self._queue: deque[np.ndarray] = deque()
        self._closed = threading.Event()
        self._position = 0
        self._burst_due: int | None = None

    @property
    def losses(self) -> Losses:
        return Losses()

    @abstractmethod
    def set_tx_gain(self, gain_db: float) -> float:
        """Return the gain in use."""

    def start(self) -> None:  # noqa: B027 (only a radio has anything to start)
        """Begin to receive, and to send silence."""

    def close(self) -> None:
        self._closed.set()

    def send(self, arrays: Iterable[np.ndarray]) -> Iterator[Block]:
        """Send `(n_tx, n)` arrays once, and yield what is received until they are overdue."""
        stale_until = self._position + self._backlog()
        while self._position < stale_until:
            self._next_block()
        self._burst_due = None
        self._queue.extend([self._silence, *arrays, self._silence[:, :0]])
        while self._burst_due is None or self._position < self._burst_due + self._transit_samples:
            yield self._next_block()

    @abstractmethod
    def _read(self) -> Block | None:
        """The next samples; None once closed."""

    def _backlog(self) -> int:
        """Samples received but not yet read."""
        return 0

    def _next_block(self) -> Block:
        block = self._read()
        if block is None or self._closed.is_set():
            raise MimoCfoError(STOPPED)
        self._position = block.end_sample
        return block

    def _outgoing(self) -> Iterator[np.ndarray]:
        """The endless TX stream. An empty array in the queue marks a burst's end.

        `due` is the RX sample at which all that was handed over has played, so the wait for a
        burst grows with the radio's buffers, whatever their size.
        """
        due = 0
        while not self._closed.is_set():
            array = self._queue.popleft() if self._queue else self._silence
            due = max(due, self._position + self._backlog()) + array.shape[1]
            if array.size:
                yield array
            elif not self._queue:
                self._burst_due = due


class SimulatedBench(Bench):
    """TX gain scales what is sent, so 0 dB gives the link's own level and SNR."""

    gain_range_db = (-30.0, 30.0)
    default_ceiling_db = 0.0
    _transit_samples = MAX_DELAY_SAMPLES + BLOCK_SAMPLES

    def __init__(self, profile: Profile, n_tx: int) -> None:
        if profile.link is None or profile.link.channel != "cable":
            raise InputError(
                "The loopback test is for cables, and this simulated link is over the air. "
                "Set its channel to cable, as in `sim=channel=cable`."
            )
        super().__init__(n_tx, profile.sample_rate_hz)
        self._amplitude = 0.0
        scaled = (self._amplitude * array for array in self._outgoing())
        self._link = simulated_link(scaled, profile, n_tx)
        self.info = self._link.info

    def set_tx_gain(self, gain_db: float) -> float:
        self._amplitude = 10 ** (gain_db / 20)
        return gain_db

    def _read(self) -> Block | None:
        return self._link.read()


class RadioBench(Bench):
    """Opens a full-duplex radio at its lowest TX gain, whatever the profile says."""

    def __init__(self, profile: Profile, n_tx: int) -> None:
        self._duplex = source = Duplex(profile, n_tx)
        radio = source.radio
        super().__init__(n_tx, radio.sample_rate_hz)
        self.info = source.info
        self.gain_range_db = low_db, high_db = radio.tx_gain_range_db
        # With the frame's own 14 dB of back-off, a radio rated at +20 dBm then sends -14 dBm.
        self.default_ceiling_db = max(low_db, high_db - 20)
        self._transit_samples = round(_TRANSIT_S * radio.sample_rate_hz)
        self._ring = BlockRing(largest_capacity(radio.n_rx), live=True)
        self._capture = Reader(source, self._ring, None)
        self._capture_error: Exception | None = None

    @property
    def losses(self) -> Losses:
        return Losses(self._capture.gaps, self._ring.dropped_samples, self._duplex.underflows)

    def set_tx_gain(self, gain_db: float) -> float:
        return self._duplex.radio.set_tx_gain(gain_db)

    def start(self) -> None:
        self._duplex.send(self._outgoing())
        threading.Thread(target=self._run_capture, name="capture", daemon=True).start()
        self._next_block()
        settled = self._position + _SETTLE_S * self.info.sample_rate_hz
        while self._position < settled:
            self._next_block()

    def close(self) -> None:
        super().close()
        self._duplex.close()

    def _run_capture(self) -> None:
        try:
            self._capture.run(self._closed)
        except Exception as error:
            self._capture_error = error
        self._ring.close()

    def _read(self) -> Block | None:
        block = self._ring.get()
        if error := self._capture_error:
            raise error
        return block

    def _backlog(self) -> int:
        return self._ring.backlog_samples
