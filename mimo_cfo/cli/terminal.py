"""Talk to the terminal, and hear it ask for a stop."""

import signal
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager


def say(message: str) -> None:
    """A line for the user that is no result. It goes to standard error, as plain text."""
    print(message, file=sys.stderr, flush=True)


@contextmanager
def stop_signals() -> Iterator[threading.Event]:
    """Ctrl-C, SIGTERM or a closed terminal sets the event, so that the run can end in order."""
    stopping = threading.Event()
    numbers = [signal.SIGINT, signal.SIGTERM]
    if signal.getsignal(signal.SIGHUP) is not signal.SIG_IGN:  # which is how nohup works
        numbers.append(signal.SIGHUP)
    before = [signal.signal(number, lambda *_: stopping.set()) for number in numbers]
    try:
        yield stopping
    finally:
        for number, handler in zip(numbers, before, strict=True):
            signal.signal(number, handler)
