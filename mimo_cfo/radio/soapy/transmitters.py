"""Every open transmitter of this process, so that all can be silenced when it must stop."""

import atexit
import threading
from typing import Protocol

from mimo_cfo.radio.soapy import api
from mimo_cfo.radio.soapy.closing import Errand, finish_within


class Transmitter(Protocol):
    def silence(self) -> bool: ...


forbidden = threading.Event()
"""While it is set, no radio starts to send or raises its TX gain: the process is stopping."""
_open: set[Transmitter] = set()
_in_doubt: dict[str, None] = {}


def add(transmitter: Transmitter) -> None:
    _open.add(transmitter)


def remove(transmitter: Transmitter) -> None:
    _open.discard(transmitter)


def any_open() -> bool:
    return bool(_open)


def note_silence(radio: str, sure: bool) -> None:
    """Remember how silencing this radio went. A later success, even after reopening, clears it."""
    if sure:
        _in_doubt.pop(radio, None)
    else:
        _in_doubt[radio] = None


def silence_all() -> bool:
    """Silence all at once, from any thread, and return whether every one is surely silent."""
    errands = [Errand(transmitter.silence) for transmitter in tuple(_open)]
    return finish_within(2 * api.SILENCE_S, *errands) and not _in_doubt


def doubt() -> str | None:
    """What to tell the user, if a radio of this process could not be silenced for sure."""
    if not _in_doubt:
        return None
    return (
        f"Cannot be sure that {' and '.join(_in_doubt)} is silent: it did not confirm that its "
        "stream stopped and its TX gain went down. Switch it off, or disconnect its power."
    )


atexit.register(silence_all)
