"""Talk to the terminal, and hear it ask for a stop."""

import os
import re
import select
import signal
import stat
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import Any, TextIO

from mimo_cfo.common.settings import as_flags

# Control characters but the line feed and tab, and the stand-ins for bytes that are not text.
_UNPRINTABLE = re.compile("[\x00-\x08\x0b-\x1f\x7f-\x9f\ud800-\udfff]")
_PIPE_CHECK_MS = 200
_TIME_TO_READ_S = 3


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


class _Guarded:
    """A standard stream, or its binary buffer, whose failures are noted instead of raised."""

    def __init__(self, stream: Any, failures: list[OSError]) -> None:
        self._stream, self._failures = stream, failures

    def __getattr__(self, name: str) -> Any:
        value = getattr(self._stream, name)
        return _Guarded(value, self._failures) if name == "buffer" else value

    def write(self, data: Any) -> int:
        self._attempt(self._stream.write, data)
        return len(data)

    def flush(self) -> None:
        self._attempt(self._stream.flush)

    def _attempt(self, step: Callable[..., Any], *arguments: Any) -> None:
        try:
            step(*arguments)
        except OSError as error:
            if not isinstance(error, BrokenPipeError):  # A reader such as `head` has had enough.
                self._failures.append(error)


@contextmanager
def guarded_output() -> Iterator[list[OSError]]:
    """Let a command finish its files even if its output cannot be written, and then say so.

    Yields the list of standard output's failures.
    """
    failures: list[OSError] = []
    streams = sys.stdout, sys.stderr
    if sys.stdout and sys.stderr:
        sys.stdout, sys.stderr = _Guarded(sys.stdout, failures), _Guarded(sys.stderr, [])
    try:
        yield failures
    finally:
        print(end="", flush=True)
        if failures:
            say(f"Error: Cannot write to standard output: {failures[0].strerror}.")
        sys.stdout, sys.stderr = streams
        for stream in filter(None, streams):
            _drop_unwritten(stream)


def _drop_unwritten(stream: TextIO) -> None:
    """Python would try the stream again at exit, and print that failure as a traceback."""
    try:
        stream.flush()
    except OSError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())


@contextmanager
def stop_signals() -> Iterator[threading.Event]:
    """Yield an event that asks the run to end in order.

    Ctrl-C, SIGTERM, a closed terminal, or the end of the program that reads our output sets it.
    """
    stopping, over = threading.Event(), threading.Event()
    numbers = [signal.SIGINT, signal.SIGTERM]
    if signal.getsignal(signal.SIGHUP) is not signal.SIG_IGN:  # which is how nohup works
        numbers.append(signal.SIGHUP)
    before = [signal.signal(number, lambda *_: stopping.set()) for number in numbers]
    with suppress(OSError, ValueError, AttributeError):  # Standard output need not be a file.
        if stat.S_ISFIFO(os.fstat(pipe := sys.stdout.fileno()).st_mode):
            threading.Thread(target=_watch_reader, args=(pipe, stopping, over), daemon=True).start()
    try:
        yield stopping
    finally:
        over.set()
        for number, handler in zip(numbers, before, strict=True):
            signal.signal(number, handler)


def _watch_reader(pipe: int, stopping: threading.Event, over: threading.Event) -> None:
    """A run may write nothing for hours, so it cannot wait for a write to fail."""
    poller = select.poll()
    poller.register(pipe, select.POLLERR)
    while not over.is_set():
        if poller.poll(_PIPE_CHECK_MS):
            stopping.set()
            return
