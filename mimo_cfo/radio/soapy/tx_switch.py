"""Put one radio on air and take it off again."""

import time
from collections.abc import Callable
from contextlib import suppress
from typing import Any

from mimo_cfo.common.errors import InputError, RadioLostError
from mimo_cfo.radio.soapy import api, transmitters
from mimo_cfo.radio.soapy.calls import Errand, finish_within
from mimo_cfo.radio.soapy.control import Control
from mimo_cfo.radio.soapy.side import Side
from mimo_cfo.radio.soapy.sink import RadioSink


class TxSwitch:
    """Owns the two things that make a radio emit: its TX stream and its TX gain."""

    def __init__(
        self, name: str, side: Side, control: Control, new_sink: Callable[[], RadioSink]
    ) -> None:
        """`name` tells this radio from any other, also after it has been opened again."""
        self.silent = True
        """The answer of the last `silence`."""
        self._name, self._side, self._control, self._new_sink = name, side, control, new_sink
        self._sink: RadioSink | None = None
        self._silencing: list[Errand[Any]] = []

    def sink(self) -> RadioSink:
        if (last := self._sink) and last.closed:
            finish_within(api.QUIET_LIMIT_S, Errand(last.stop))
        return self._control.run(self._open_sink)

    def set_gain(self, gain_db: float | None) -> float:
        side, forbidden = self._side, transmitters.forbidden
        return self._control.run(lambda: side.set_gain(None if forbidden.is_set() else gain_db))

    def silence(self) -> bool:
        """The two steps wait neither for each other nor for a write that hangs."""
        deadline_s = time.monotonic() + api.SILENCE_S
        errands: list[Errand[Any]] = []
        if sink := self._sink:
            sink.close()
            if not sink.stopped:
                errands.append(Errand(sink.deactivate))
        self._silencing = errands = [*errands, Errand(self._lower_gain)]
        self.silent = (
            finish_within(deadline_s - time.monotonic(), *errands)
            and self._side.gain_is_lowest
            and (sink is None or sink.stopped)
        )
        transmitters.note_silence(self._name, self.silent)
        return self.silent

    def await_idle(self) -> None:
        """After `silence`, wait for calls that hang: closing the stream under one would crash."""
        self._control.await_errands(*self._silencing)
        if self._sink:
            self._control.await_errands(Errand(self._sink.stop))

    def _open_sink(self) -> RadioSink:
        if self._sink is None or self._sink.closed:
            if self._sink and not self._sink.stopped:
                raise RadioLostError(f"{self._name} has not ended its last burst.")
            self._sink = self._new_sink()
        if transmitters.forbidden.is_set():
            self._sink.interrupt()
        return self._sink

    def _lower_gain(self) -> None:
        """At a high gain the LO leaks even with no samples."""
        with self._control.lock, suppress(RuntimeError, InputError):
            if not self._side.gain_is_lowest:
                self._side.set_gain(None)
