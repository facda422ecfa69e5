"""Call a driver that may hang or crash, without hanging with it.

A call to a remote radio whose network has gone can block for half a minute, and some drivers
ignore a timeout. Such a call finishes in the background, if ever. A thread that crashes in a
driver is parked for good (`crashes.py`), and gives up what it held.
"""

import threading
import time
from collections.abc import Callable
from concurrent.futures import Future, wait
from typing import Any, Generic, TypeVar

from mimo_cfo.radio.soapy import api

_Answer = TypeVar("_Answer")


class _ThisThread(threading.local):
    def __init__(self) -> None:
        self.locks: list[threading.RLock] = []
        self.errand: Future[Any] | None = None


_this_thread = _ThisThread()
crashed: list[str] = []
"""The reason for each thread that has been parked in this process."""
_AFTER_CRASH_S = 0.5
"""How long an errand is given to finish once some other thread has crashed."""


def is_in_driver() -> bool:
    """Whether this thread runs an errand or holds a `DriverLock`."""
    return bool(_this_thread.locks or _this_thread.errand)


def abandon_thread(reason: str) -> None:
    """This thread will never go on. Release its locks, and let its errand fail."""
    crashed.append(reason)
    while _this_thread.locks:
        _this_thread.locks.pop().release()
    if _this_thread.errand:
        _this_thread.errand.set_exception(RuntimeError(reason))


class DriverLock:
    """A lock around calls to a driver, which is released if the thread crashes in one."""

    def __init__(self) -> None:
        self._lock = threading.RLock()

    def __enter__(self) -> None:
        self._lock.acquire()
        _this_thread.locks.append(self._lock)

    def __exit__(self, *_exception: object) -> None:
        _this_thread.locks.pop().release()


class CallTimer:
    """Put around a call that ought to return soon, so that another thread can tell if it hangs."""

    def __init__(self) -> None:
        self._began_s: float | None = None

    def __enter__(self) -> None:
        self._began_s = time.monotonic()

    def __exit__(self, *_exception: object) -> None:
        self._began_s = None

    def hangs(self) -> bool:
        began_s = self._began_s
        if began_s is None or time.monotonic() - began_s < api.QUIET_LIMIT_S:
            return False
        time.sleep(2e-6 * api.CALL_TIMEOUT_US)  # The whole process may just have been suspended.
        return self._began_s == began_s


class Errand(Generic[_Answer]):
    """A step that starts at once, in a thread that nobody has to wait for."""

    def __init__(self, step: Callable[[], _Answer]) -> None:
        self.outcome: Future[_Answer] = Future()
        self._n_earlier_crashes = len(crashed)
        thread = threading.Thread(target=self._run, args=[step], name="radio errand", daemon=True)
        try:
            thread.start()
        except RuntimeError:  # Python 3.12 starts no thread while it exits.
            self._run(step)

    def result(self) -> _Answer:
        """Wait for the step, but not for ever once a thread that it may wait for has crashed."""
        while True:
            crashes = crashed[self._n_earlier_crashes :]
            if finish_within(_AFTER_CRASH_S, self):
                return self.outcome.result()
            if crashes:
                raise RuntimeError(crashes[0])

    def _run(self, step: Callable[[], _Answer]) -> None:
        _this_thread.errand = self.outcome
        try:
            self.outcome.set_result(step())
        except Exception as error:
            self.outcome.set_exception(error)
        finally:
            _this_thread.errand = None


def spare_main_thread(step: Callable[[], _Answer]) -> _Answer:
    """Run the step on this thread, unless it is the main one, which must never be parked."""
    if threading.current_thread() is threading.main_thread():
        return Errand(step).result()
    return step()


def finish_within(patience_s: float | None, *errands: Errand[Any]) -> bool:
    """Wait for them so long at most, and return whether all have ended, well or badly."""
    return not wait([errand.outcome for errand in errands], patience_s).not_done


class Closer:
    """Runs a closing step once, as an errand. All callers together wait only so long for it."""

    def __init__(self, step: Callable[[], None], patience_s: float) -> None:
        self._step, self._patience_s = step, patience_s
        self._errand: Errand[None] | None = None
        self._deadline_s = 0.0
        self._starting = threading.Lock()

    def __call__(self) -> None:
        with self._starting:
            if self._errand is None:
                self._deadline_s = time.monotonic() + self._patience_s
                self._errand = Errand(self._step)
        finish_within(max(0.0, self._deadline_s - time.monotonic()), self._errand)
