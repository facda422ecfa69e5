"""Every open transmitter of this process, so that all can be silenced when it must stop."""

import atexit
import os
import signal
import sys
import threading
from contextlib import suppress
from typing import Protocol

from mimo_cfo.common import signals, system
from mimo_cfo.radio.soapy import api
from mimo_cfo.radio.soapy.calls import Errand, finish_within


class Transmitter(Protocol):
    def silence(self) -> bool: ...


forbidden = threading.Event()
"""While it is set, no radio starts to send or raises its TX gain: the process is stopping."""
_open: set[Transmitter] = set()
_in_doubt: dict[str, str] = {}
"""The name of each radio that may not be silent, by its identity."""


def add(transmitter: Transmitter) -> None:
    """From now on it is silenced at exit, and by any signal that the program leaves unhandled."""
    _open.add(transmitter)
    system.hear_console_close()
    with suppress(ValueError):  # Only the main thread may set a handler.
        for number in signals.unclaimed(signals.ENDING | signals.SUSPENDING):
            signal.signal(number, silence_and_obey)


def remove(transmitter: Transmitter) -> None:
    _open.discard(transmitter)


def restore_signals() -> None:
    """Give the program its signals back, if no transmitter is open and this is its main thread."""
    with suppress(ValueError):
        for number in () if _open else signals.ENDING | signals.SUSPENDING:
            if signal.getsignal(number) is silence_and_obey:
                signal.signal(number, signal.SIG_DFL)


def any_open() -> bool:
    return bool(_open)


def note_silence(identity: str, name: str, sure: bool) -> None:
    """Remember how silencing this radio went. A later success, even after reopening, clears it."""
    if sure:
        _in_doubt.pop(identity, None)
    else:
        _in_doubt[identity] = name


def silence_all() -> bool:
    """Silence all at once, from any thread, and return whether every one is surely silent."""
    errands = [Errand(transmitter.silence) for transmitter in tuple(_open)]
    return finish_within(2 * api.SILENCE_S, *errands) and not _in_doubt


def doubt() -> str | None:
    """What to tell the user, if a radio of this process could not be silenced for sure."""
    if not (names := tuple(_in_doubt.values())):
        return None
    return (
        f"Cannot be sure that {' or '.join(names)} is silent: it did not confirm that its "
        "stream stopped and its TX gain went down. Switch it off, or disconnect its power."
    )


def forget() -> None:
    """Start afresh: in a forked child, or once a command has told the user of any doubt."""
    _open.clear()
    _in_doubt.clear()
    forbidden.clear()


def silence_and_obey(number: int, _frame: object = None) -> None:
    """Silence all, and then let the signal end or suspend the process."""
    was_forbidden = forbidden.is_set()
    silence_for_good()
    signals.act_by_default(number)
    if not was_forbidden:
        forbidden.clear()


def silence_for_good() -> bool:
    """Silence all as the process stops. If that is not sure, tell the user and return False."""
    forbidden.set()
    silence_all()
    if message := doubt():
        with suppress(OSError, RuntimeError):
            print(f"Error: {message}", file=sys.stderr, flush=True)
    return message is None


atexit.register(silence_for_good)
system.when_console_closes.extend([forbidden.set, silence_all])
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=forget)
