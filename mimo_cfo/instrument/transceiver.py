"""What a radio and the simulated link share: live settings, and a transmitter."""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from mimo_cfo.common.errors import InputError
from mimo_cfo.instrument.connection import Connection
from mimo_cfo.instrument.outgoing import Outgoing
from mimo_cfo.transmitter.stream import frame_stream


class Transceiver(Connection, ABC):
    _outgoing: Outgoing
    _transit_samples: int
    """The longest that a frame takes to arrive, beyond its time in the queue."""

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

    def play(self, n_frames: int | None, inject_cfo_hz: float) -> None:
        was_playing, self._outgoing.injector.cfo_hz = self._outgoing.playing, inject_cfo_hz
        endless = n_frames is None
        self._outgoing.play(self._frames() if endless else frame_stream(self.waveform, n_frames))
        if was_playing or endless:
            self._unsettle()

    def silence(self) -> None:
        self._outgoing.play(())
        self._switch_off()
        self._unsettle()

    def _frames(self) -> Iterable[np.ndarray]:
        return frame_stream(self.waveform)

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
