"""Talk to the terminal, and hear it ask for a stop."""

import math
import os
import re
import signal
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager

from mimo_cfo.cli.standard_output import output_is_lost, stop_waiting_for_readers
from mimo_cfo.common.settings import as_flags

# Control characters but the line feed and tab, and the stand-ins for bytes that are not text.
_UNPRINTABLE = re.compile("[\x00-\x08\x0b-\x1f\x7f-\x9f\ud800-\udfff]")
_OUTPUT_CHECK_S = 0.2
_TIME_TO_READ_S = 3
_TIME_TO_STOP_S = 5
"""A run that has been stopping for longer may hang, as in a driver or on a pipe."""


def plain(text: str) -> str:
    """Spell out what a terminal would obey, such as an escape character in a file's name."""
    return _UNPRINTABLE.sub(lambda match: ascii(match[0])[1:-1], text)


def say(message: str) -> None:
    """A line for the user that is no result. It goes to standard error, as plain text."""
    print(plain(as_flags(message)), file=sys.stderr, flush=True)


def show(result: str) -> None:
    """A command's result. It goes to standard output, as plain text."""
    print(plain(as_flags(result)), flush=True)


def warn_and_pause(warning: str, stopping: threading.Event) -> None:
    """Give someone at a terminal time to read the warning and stop."""
    say(f"Warning: {warning}")
    if sys.stderr.isatty():
        say(f"Starting in {_TIME_TO_READ_S} s. Ctrl-C stops.")
        stopping.wait(_TIME_TO_READ_S)


@contextmanager
def stop_signals() -> Iterator[threading.Event]:
    """Yield an event that asks the run to end in order.

    Any signal that would end the process sets it, and silences every transmitter at once. So does
    the end of the program that reads our output. Ctrl-Z ends only a run that has a transmitter.
    If the run then hangs, two more signals end the process.
    """
    from mimo_cfo.common import signals
    from mimo_cfo.radio.soapy import transmitters

    stopping, over = threading.Event(), threading.Event()
    overdue_s, warned = math.inf, False

    def stop() -> bool:
        nonlocal overdue_s
        transmitters.forbidden.set()
        if overdue_s == math.inf:
            overdue_s = time.monotonic() + _TIME_TO_STOP_S
            stop_waiting_for_readers()
        stopping.set()
        return transmitters.silence_all()

    def insist() -> None:
        nonlocal warned
        if warned:
            transmitters.silence_for_good()
            say("Error: The run did not stop in order, so its files may be unfinished.")
            os._exit(1)
        say("Still stopping. Another Ctrl-C ends it at once, and leaves its files unfinished.")
        warned = True

    def hear(number: int) -> None:
        if number in signals.ENDING and time.monotonic() > overdue_s:
            insist()
        elif number in signals.ENDING:
            stop()
        elif not transmitters.any_open():
            signals.act_by_default(number)
        elif stop():  # A radio that may still be sending is not left alone. The run ends at once.
            signals.act_by_default(number)
            say("The transmitter was switched off before the run was suspended, so the run ends.")

    def watch_output() -> None:
        """A run may write nothing for hours, so it cannot wait for a write to fail."""
        while not over.wait(_OUTPUT_CHECK_S) and not stopping.is_set():
            if output_is_lost():
                stop()

    threading.Thread(target=watch_output, name="reader watcher", daemon=True).start()
    numbers = signals.unclaimed(signals.ENDING | signals.SUSPENDING)
    try:
        with signals.listening([signal.SIGINT, signal.SIGTERM, *numbers], hear):
            yield stopping
    finally:
        over.set()
