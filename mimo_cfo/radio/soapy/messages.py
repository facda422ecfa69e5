"""The one log handler, through which every message of SoapySDR and its drivers passes."""

import atexit
import os
import sys
import time
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache
from types import ModuleType

_LEVELS = ("fatal", "critical", "error", "warning", "notice", "info", "debug", "trace")
"""SoapySDR's levels 1 to 8. Level 9 is for marks such as `O` and `U`, which we count ourselves."""
_WARNING = 4
_LOG_DELAY_S = 0.1
"""UHD hands its messages over from a thread of its own."""

recent: deque[str] = deque(maxlen=200)
"""The latest messages of every level, for a bug report."""
listeners: list[Callable[[str], None]] = []
"""Each is given every warning and error. It runs in the driver's thread and must not call it."""


@cache
def route_messages(soapy: ModuleType) -> None:
    """Keep the drivers off the terminal, unless SOAPY_SDR_LOG_LEVEL asks for their messages."""
    # UHD passes its messages on to SoapySDR, but by default also prints them itself.
    os.environ.setdefault("UHD_LOG_CONSOLE_LEVEL", "off")
    os.environ.setdefault("UHD_LOG_FASTPATH_DISABLE", "1")
    soapy.registerLogHandler(_handle)
    atexit.register(soapy.registerLogHandler, None)  # A driver's thread can outlive Python.


@contextmanager
def collected() -> Iterator[list[str]]:
    """Yield a list that gains each warning and error."""
    said: list[str] = []
    listeners.append(said.append)
    try:
        yield said
    finally:
        listeners.remove(said.append)


def explain(said: list[str], *errors: str) -> str:
    """The last of what is being `collected`, and these errors, as sentences.

    A failure's cause is often only in the log, as when UHD finds no firmware and so no radio.
    """
    time.sleep(_LOG_DELAY_S)
    texts = [*list(dict.fromkeys(said))[-2:], *errors]
    return " ".join(f"{' '.join(text.split()).rstrip('.')}." for text in texts)


def _handle(level: int, message: str) -> None:
    if not 1 <= level <= len(_LEVELS):
        return
    text = " ".join("".join(c if c.isprintable() else " " for c in message).split())
    line = f"{_LEVELS[level - 1]}: {text}"
    recent.append(line)
    if os.environ.get("SOAPY_SDR_LOG_LEVEL"):
        print(f"Driver {line}", file=sys.stderr)
    if level <= _WARNING:
        for listener in tuple(listeners):
            listener(text)
