"""What a radio and the simulated link share: live settings, and a transmitter."""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from mimo_cfo.common.errors import InputError
from mimo_cfo.instrument.connection import Connection
from mimo_cfo.instrument.outgoing import Outgoing
from mimo_cfo.instrument.request import Request
from mimo_cfo.radio.source import BLOCK_SAMPLES
from mimo_cfo.transmitter.own_payload import checked_payload, read_payload, require_payload
from mimo_cfo.transmitter.stream import frame_stream
from mimo_cfo.transmitter.waveform import Waveform


class Transceiver(Connection, ABC):
    _outgoing: Outgoing
    _transit_samples: int
    """The longest that a frame takes to arrive, beyond its time in the queue."""
    _payload: np.ndarray | None = None
    """The user's own, as samples."""

    @property
    def overdue_sample(self) -> float:
        if self._outgoing.playing and self.sending:
            return math.inf
        return self._outgoing.signal_due + self._transit_samples

    def set(self, changes: Mapping[str, Any]) -> None:
        for name in () if self.sending else changes.keys() & {"tx_gain_db", "inject_cfo_hz"}:
            raise InputError(f"Nothing is being sent, so give `{name}` when you start to transmit.")
        self.request.changed(changes)  # which refuses what a profile would
        try:
            if "inject_cfo_hz" in changes:
                self._outgoing.injector.cfo_hz = changes["inject_cfo_hz"]
            self._apply(changes)
        finally:  # A change that was refused may have been made in part.
            self._unsettle()

    def switch_on(self, tx_gain_db: float | None) -> None:
        starting = not self.sending
        self._switch_on(tx_gain_db)
        self._unsettle(starting=starting)

    def set_payload(self, payload: ArrayLike) -> None:
        self._payload = checked_payload(self.waveform, payload)

    def play(self, n_frames: int | None, inject_cfo_hz: float) -> None:
        require_payload(self.waveform, self._payload)
        was_playing, self._outgoing.injector.cfo_hz = self._outgoing.playing, inject_cfo_hz
        self._outgoing.play(self._frames(n_frames))
        if was_playing or n_frames is None:
            self._unsettle()

    def play_samples(self, samples: np.ndarray) -> None:
        firsts = range(0, samples.shape[1], BLOCK_SAMPLES)
        self._outgoing.play([samples[:, n : n + BLOCK_SAMPLES].copy() for n in firsts])

    def silence(self) -> None:
        self._outgoing.play(())
        self._switch_off()
        self._unsettle()

    def _read_payload(self, request: Request, waveform: Waveform) -> list[Path]:
        """Take the payload from the request's file, if it names one. Returns the files read."""
        if path := request.settings.get("payload_file"):
            self._payload = read_payload(waveform, path)
        return [path] if path else []

    def _frames(self, n_frames: int | None) -> Iterator[np.ndarray]:
        return frame_stream(self.waveform, n_frames, self._payload)

    @abstractmethod
    def _apply(self, changes: Mapping[str, Any]) -> None:
        """Make the changes, and note them in `request`."""

    @abstractmethod
    def _switch_on(self, tx_gain_db: float | None) -> None: ...

    @abstractmethod
    def _switch_off(self) -> None: ...

    @abstractmethod
    def _unsettle(self, *, starting: bool = False) -> None:
        """Move `settled_sample` beyond everything that was sent or received until now."""
