"""Tie a run to the program around it: to its process, and to errors that nobody catches."""

import ctypes
import os
import sys
import weakref
from collections.abc import Callable
from functools import cache
from typing import Any

from mimo_cfo.common.errors import MimoCfoError

_listeners: "weakref.WeakKeyDictionary[Any, Callable[[Any], None]]" = weakref.WeakKeyDictionary()


def closer(owner: object, close: Callable[[], None]) -> Callable[[], None]:
    """Returns a function that calls `close` once, as `owner`'s end or the program's also does.

    In a forked process it does nothing, since the radio is still the parent's.
    """
    return weakref.finalize(owner, _close_in, os.getpid(), close)


def _close_in(process_id: int, close: Callable[[], None]) -> None:
    if os.getpid() == process_id:
        close()
    else:  # What `close` holds is never freed, or the driver's destructors would close the radio.
        ctypes.pythonapi.Py_IncRef(ctypes.py_object(close))


def check_process(process_id: int) -> None:
    """Refuse a call in a forked process, which lacks the threads that it would wait for."""
    if os.getpid() != process_id:
        raise MimoCfoError(
            "This was opened before a fork, and only the process that opened it can use it. "
            "Pass its results to other processes instead."
        )


def on_uncaught_error(owner: Any, react: Callable[[Any], None]) -> None:
    """While `owner` lives, call `react(owner)` when an error or an interrupt ends a piece of code.

    That is a notebook's cell, a line at Python's prompt, or the main thread of a script. The
    interpreter can outlive each of them, so its exit comes too late.
    """
    _listeners[owner] = react
    if shell := getattr(sys.modules.get("IPython"), "get_ipython", lambda: None)():
        if _after_cell not in shell.events.callbacks["post_run_cell"]:
            shell.events.register("post_run_cell", _after_cell)
    else:
        _hook_into_python()


def _tell_listeners() -> None:
    for owner, react in list(_listeners.items()):
        react(owner)


def _after_cell(result: Any) -> None:
    if not (result and result.success):  # An interrupt inside IPython's own code leaves no result.
        _tell_listeners()


@cache
def _hook_into_python() -> None:
    earlier = sys.excepthook

    def hook(*exception: Any) -> None:
        try:
            _tell_listeners()
        finally:
            earlier(*exception)

    sys.excepthook = hook
