"""Run the user's program for each event, beside the receiver and never in its way."""

import os
import shlex
import shutil
import subprocess
import threading
from collections.abc import Callable
from pathlib import Path
from queue import SimpleQueue

from mimo_cfo.common import system
from mimo_cfo.common.errors import InputError
from mimo_cfo.results.events import Event, event_line

TIME_LIMIT_S = 10.0
_CLOSING_S = 5.0
"""At the end of a run, the events that still wait get this long together."""
_MOST_WAITING = 100
_STANDARD_ERROR = 2


def command_of(text: str) -> list[str]:
    """A program's path, or its name and arguments. Quotes group words, and nothing is expanded."""
    try:
        words = [text] if shutil.which(text) else shlex.split(text, posix=os.name == "posix")
    except ValueError as error:
        raise InputError(f"`on_event` cannot be split into words: {error}.") from None
    name = words[0] if words else ""
    if not (found := shutil.which(name) or shutil.which(str(Path(name).absolute()))):
        raise InputError(f"`on_event` needs a program, and {name!r} is missing or not executable.")
    return [found, *words[1:]]


class EventProgram:
    """One at a time, in order. Its output goes to standard error, which holds no result."""

    def __init__(self, text: str, warn: Callable[[str], None]) -> None:
        self._command, self._warn = command_of(text), warn
        self._waiting: SimpleQueue[Event | None] = SimpleQueue()
        self._process: subprocess.Popen[bytes] | None = None
        self._abandoned, self._starting = False, threading.Lock()
        self._thread = threading.Thread(target=self._work, name="on event", daemon=True)
        self._thread.start()

    def hear(self, event: Event) -> None:
        if self._waiting.qsize() < _MOST_WAITING:
            self._waiting.put(event)
        else:
            self._complain("is too slow, so it was not told of some events")

    def close(self) -> None:
        self._waiting.put(None)
        self._thread.join(_CLOSING_S)
        with self._starting:
            self._abandoned = True
            if self._thread.is_alive():
                self._complain("was still at work when the run ended, and was stopped")
                if self._process and self._process.poll() is None:
                    system.kill_detached(self._process)
        self._thread.join()

    def _work(self) -> None:
        while event := self._waiting.get():
            try:
                self._run(event)
            except OSError as error:
                self._complain(f"could not be started: {error.strerror}")

    def _run(self, event: Event) -> None:
        with self._starting:
            if self._abandoned:
                return
            self._process = process = subprocess.Popen(
                self._command, stdin=subprocess.PIPE, stdout=_STANDARD_ERROR, **system.DETACHED
            )
        with process:
            try:
                process.communicate(event_line(event), TIME_LIMIT_S)
            except subprocess.TimeoutExpired:
                system.kill_detached(process)
                self._complain(f"took over {TIME_LIMIT_S:g} s, and was stopped")
            else:
                if process.returncode and not self._abandoned:
                    self._complain(f"ended with status {process.returncode}")

    def _complain(self, trouble: str) -> None:
        self._warn(f"The program of `on_event` {trouble}.")
