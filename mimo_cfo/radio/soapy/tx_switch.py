"""Put one radio on air and take it off again."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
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
        self,
        name: str,
        identity: str,
        side: Side,
        control: Control,
        new_sink: Callable[[], RadioSink],
    ) -> None:
        """`identity` tells this radio from any other, also after it has been opened again."""
        self.silent = True
        """What `judge_silence` last found."""
        self._name, self._identity = name, identity
        self._side, self._control, self._new_sink = side, control, new_sink
        self._sink: RadioSink | None = None
        self._wanted_gain_db: float | None = None
        """Read only when the driver is free, so a call that had to wait cannot undo a silence."""
        self._silencing: list[Errand[Any]] = []

    def sink(self) -> RadioSink:
        if (last := self._sink) and last.closed and not self._control.closed.is_set():
            finish_within(api.QUIET_LIMIT_S, Errand(last.stop))
        return self._control.run(self._open_sink)

    def check_gain(self, gain_db: float | None) -> float:
        return self._control.run(lambda: self._side.check_gain(gain_db))

    def set_gain(self, gain_db: float | None) -> float:
        self.check_gain(gain_db)
        self._wanted_gain_db = gain_db
        return self._control.run(self._apply_gain)

    @contextmanager
    def muted(self) -> Iterator[None]:
        """Hold the gain down while the LO moves, or strays. The caller has the control's lock."""
        self._lower_gain()
        try:
            yield
        finally:
            if self._wanted_gain_db is not None and not self._control.fault:
                self._apply_gain()

    def silence(self) -> bool:
        """The gain waits neither for the stream's end nor for a write that hangs."""
        deadline_s = time.monotonic() + api.SILENCE_S
        self._wanted_gain_db = None
        steps: list[Callable[[], object]] = [self._lower_gain]
        if sink := self._sink:
            sink.close()
            if not sink.stopped:
                steps += [sink.deactivate, sink.stop]
        self._silencing = errands = [Errand(step) for step in steps]
        finish_within(deadline_s - time.monotonic(), *errands)
        return self.judge_silence()

    def judge_silence(self) -> bool:
        """Note and return whether the driver has confirmed both steps."""
        self.silent = self._side.gain_is_lowest and (self._sink is None or self._sink.stopped)
        transmitters.note_silence(self._identity, self._name, self.silent)
        return self.silent

    def await_idle(self) -> None:
        """After `silence`, wait for calls that hang: closing the stream under one would crash."""
        self._control.await_errands(*self._silencing)
        if not self.silent:  # The driver may only have been slow.
            self.judge_silence()

    def _open_sink(self) -> RadioSink:
        if self._sink is None or self._sink.closed:
            if self._sink and not self._sink.stopped:
                raise RadioLostError(f"{self._name} has not ended its last burst.")
            self._sink = self._new_sink()
        if transmitters.forbidden.is_set():
            self._sink.interrupt()
        return self._sink

    def _apply_gain(self) -> float:
        gain_db = None if transmitters.forbidden.is_set() else self._wanted_gain_db
        return self._side.set_gain(None if gain_db is None else self._side.within_range(gain_db))

    def _lower_gain(self) -> None:
        """At a high gain the LO leaks even with no samples."""
        with self._control.lock, suppress(RuntimeError, InputError):
            if not self._side.gain_is_lowest:
                self._side.set_gain(None)
