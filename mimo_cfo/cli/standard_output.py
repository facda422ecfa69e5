"""Let a command finish its files even if its output fails, or its reader stops reading."""

import os
import signal
import stat
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import Any, TextIO

from mimo_cfo.common import system

_STALLED_S = 1.0
"""Once the command is to stop, a stream is given up when one write has taken this long."""
_CHECK_PERIOD_S = 0.1
_INTERRUPTION = getattr(signal, "SIGURG", None)
"""A signal that means nothing else to us, and makes a blocked write begin again."""


class _Guarded:
    """A standard stream, or its binary buffer, whose failures are noted instead of raised."""

    def __init__(self, stream: Any, text: "_Guarded | None" = None) -> None:
        self._stream = stream
        self.failures: list[OSError] = text.failures if text else []
        self._writing: dict[int, float] = text._writing if text else {}
        """When each thread that is in a write began it."""
        self.given_up = False

    def __getattr__(self, name: str) -> Any:
        value = getattr(self._stream, name)
        return _Guarded(value, self) if name == "buffer" else value

    def write(self, data: Any) -> int:
        self._attempt(self._stream.write, data)
        return len(data)

    def flush(self) -> None:
        self._attempt(self._stream.flush)

    def give_up_if_stalled(self) -> None:
        """Send all further output to nowhere, and make the writes that wait go there too."""
        writing = dict(self._writing)
        if _INTERRUPTION and time.monotonic() - min(writing.values(), default=1e99) > _STALLED_S:
            self.given_up = True
            _point_nowhere(self._stream)
            for thread in writing:
                signal.pthread_kill(thread, _INTERRUPTION)

    def _attempt(self, step: Callable[..., Any], *arguments: Any) -> None:
        self._writing[thread := threading.get_ident()] = time.monotonic()
        try:
            step(*arguments)
        except OSError as error:
            if not system.is_broken_pipe(error):  # A reader such as `head` has had enough.
                self.failures.append(error)
        finally:
            self._writing.pop(thread, None)


@contextmanager
def guarded_output() -> Iterator[list[OSError]]:
    """Guard both streams, and at the end say what went wrong. Yields standard output's failures."""
    streams = sys.stdout, sys.stderr
    if not all(streams):
        yield []
        return
    output, errors = sys.stdout, sys.stderr = _Guarded(sys.stdout), _Guarded(sys.stderr)
    if _INTERRUPTION:
        signal.signal(_INTERRUPTION, lambda *_: None)
    try:
        yield output.failures
    finally:
        output.flush()
        if output.failures:
            problem = output.failures[0].strerror
            print(f"Error: Cannot write to standard output: {problem}.", file=errors)
        elif output.given_up:
            print("Warning: Standard output was not being read, so it is cut short.", file=errors)
        errors.flush()
        sys.stdout, sys.stderr = streams
        for stream in streams:
            _drop_unwritten(stream)


def output_is_lost() -> bool:
    """Whether a write to standard output has failed, or the program that read it has ended."""
    with suppress(OSError, ValueError, AttributeError):  # Standard output need not be a file.
        pipe = sys.stdout.fileno()
        if stat.S_ISFIFO(os.fstat(pipe).st_mode) and system.reader_has_gone(pipe, 0):
            return True
    return isinstance(sys.stdout, _Guarded) and bool(sys.stdout.failures)


def stop_waiting_for_readers() -> None:
    """The command is to stop. From now until it ends, give up a stream that stalls."""
    streams = [stream for stream in (sys.stdout, sys.stderr) if isinstance(stream, _Guarded)]

    def watch() -> None:
        while sys.stdout in streams:
            for stream in streams:
                stream.give_up_if_stalled()
            time.sleep(_CHECK_PERIOD_S)

    threading.Thread(target=watch, name="output watcher", daemon=True).start()


def _drop_unwritten(stream: TextIO) -> None:
    """Python would try the stream again at exit, and print that failure as a traceback."""
    try:
        stream.flush()
    except OSError:
        _point_nowhere(stream)


def _point_nowhere(stream: TextIO) -> None:
    nowhere = os.open(os.devnull, os.O_WRONLY)
    os.dup2(nowhere, stream.fileno())
    os.close(nowhere)
