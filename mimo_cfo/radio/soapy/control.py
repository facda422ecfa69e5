"""The way to an open radio's settings: one call at a time, and none that a crash can strand."""

import threading
from collections.abc import Callable
from typing import Any, TypeVar

from mimo_cfo.common.errors import RadioLostError
from mimo_cfo.radio.soapy.calls import DriverLock, Errand, finish_within
from mimo_cfo.radio.soapy.drivers.base import Driver

_CRASH_CHECK_S = 0.2
_Answer = TypeVar("_Answer")


class Control:
    """Every call to a radio but those of its streams goes through here."""

    def __init__(self, name: str, crash_advice: str) -> None:
        self.lock = DriverLock()
        self.closed = threading.Event()
        self.driver: Driver | None = None
        """None until the radio has opened."""
        self._name, self._crash_advice = name, crash_advice
        self._crash: RadioLostError | None = None

    @property
    def fault(self) -> RadioLostError | None:
        """Why the radio cannot be trusted any more, if that is so."""
        return self._crash or (self.driver.fault if self.driver else None)

    def run(self, step: Callable[[], _Answer]) -> _Answer:
        """Run a step under the lock, as an errand, so that the caller outlives a crash in it."""

        def locked_step() -> _Answer:
            with self.lock:
                if self.closed.is_set():
                    raise RadioLostError(f"{self._name} is closed.")
                if fault := self.fault:
                    raise fault
                return step()

        if self._crash:  # The lock may be held for good.
            raise self._crash
        try:
            return Errand(locked_step).result()
        except RuntimeError as error:
            message = f"{self._name} does not respond ({error}). Check its cable and power."
            raise self._crash or RadioLostError(message) from None

    def hear_of_crash(self, reason: str) -> None:
        self._crash = RadioLostError(f"{self._name} is lost: {reason}. {self._crash_advice}")
        if self.driver and not self.driver.fault:
            self.driver.fault = self._crash

    def await_idle(self) -> None:
        """Wait for a step that is under way, which may be the opening."""

        def take_turn() -> None:
            with self.lock:
                pass

        self.await_errands(Errand(take_turn))

    def await_errands(self, *errands: Errand[Any]) -> None:
        """After a crash only briefly: they may be waiting for a lock of the parked thread's."""
        while not finish_within(_CRASH_CHECK_S, *errands) and not self._crash:
            pass
