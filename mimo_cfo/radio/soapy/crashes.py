"""Outlive a crash in a driver, so that the run can end with its files whole.

UHD aborts the process when a USB radio is unplugged, on whichever thread was calling it. While a
radio is open, such a thread is parked for good instead, and every open radio counts as lost.
"""

import ctypes
import os
import signal
import sys
import threading
from collections.abc import Callable
from typing import TypeVar

from mimo_cfo.common import signals, system
from mimo_cfo.radio.soapy import calls, transmitters

_Answer = TypeVar("_Answer")
_SET_TERMINATE = "_ZSt13set_terminatePFvvE"
"""C++'s `std::set_terminate`."""
_LAST_WORDS_S = 5
"""A process that has crashed may be too damaged to silence anything, and must not hang."""

_listeners: list[Callable[[str], None]] = []
_changing = threading.Lock()
_undo: list[Callable[[], object]] = []


def watch(listener: Callable[[str], None]) -> None:
    """Tell `listener` of each crash, in words. Call this once the SoapySDR binding is loaded."""
    with _changing:
        if not _listeners:
            _install()
        _listeners.append(listener)


def unwatch(listener: Callable[[str], None]) -> None:
    with _changing:
        _listeners.remove(listener)
        while _undo and not _listeners:
            _undo.pop()()


def survive(step: Callable[[], _Answer]) -> _Answer:
    """Run a step that uses a driver outside a `Radio`. A crash in it raises `RuntimeError`."""
    reasons: list[str] = []
    watch(reasons.append)
    try:
        return calls.Errand(step).result()
    finally:
        unwatch(reasons.append)


def _install() -> None:
    for number in signals.unclaimed(signals.CRASHING):
        signals.set_c_handler(number, _on_crash)
        _undo.append(lambda number=number: signals.set_c_handler(number, None))  # type: ignore[misc]
    # C++ would print its own lines before it aborts. They are for those who ask for a driver's.
    runtime = ctypes.CDLL(sys.modules["_SoapySDR"].__file__)
    if hasattr(runtime, _SET_TERMINATE) and not os.environ.get("SOAPY_SDR_LOG_LEVEL"):
        set_terminate = ctypes.CFUNCTYPE(ctypes.c_void_p, ctypes.c_void_p)(
            (_SET_TERMINATE, runtime)
        )
        before = set_terminate(system.c_library.abort)
        _undo.append(lambda: set_terminate(before))


@signals.CHandler
def _on_crash(number: int) -> None:
    """Runs on the thread that crashed, and never returns."""
    is_drivers_own = sys._getframe().f_back is None
    is_main = threading.get_ident() == threading.main_thread().ident
    if is_main or not (is_drivers_own or calls.is_in_driver()):
        _die_silent(number)
    reason = f"its driver crashed ({signal.Signals(number).name})"
    for listener in tuple(_listeners):
        listener(reason)
    calls.abandon_thread(reason)
    threading.Event().wait()


def _die_silent(number: int) -> None:
    """The program cannot do without this thread, so all that is left is to get off the air."""
    if hasattr(signal, "alarm"):
        signals.set_c_handler(signal.SIGALRM, None)
        signal.alarm(_LAST_WORDS_S)
    calls.abandon_thread("the program crashed")
    transmitters.silence_and_obey(number)


def _skip_destructors() -> None:
    """In a forked child, have C's `exit` end the process at once, with the status it was given.

    Python has finished by then. What would follow is the drivers' own teardown, which belongs to
    the parent: UHD's waits for threads that a child lacks, and crashes. Only glibc has `on_exit`.
    """
    if "_SoapySDR" in sys.modules and hasattr(system.c_library, "on_exit"):
        system.c_library.on_exit(system.c_library._exit, None)


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_skip_destructors)
