"""The signals that would end or suspend this process, and ways to act on them from any thread."""

import ctypes
import select
import signal
import socket
import threading
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from typing import Any


def _named(names: str) -> frozenset[int]:
    """Those that this system has."""
    return frozenset(getattr(signal, name) for name in names.split() if hasattr(signal, name))


SUSPENDING = _named("SIGTSTP SIGTTIN SIGTTOU")
CRASHING = _named("SIGABRT SIGBUS SIGFPE SIGILL SIGSEGV SIGSYS SIGTRAP")
"""A thread raises these on itself, and cannot go on afterwards."""
_HARMLESS_OR_UNCATCHABLE = _named("SIGCHLD SIGCONT SIGINFO SIGURG SIGWINCH SIGKILL SIGSTOP")
ENDING = frozenset(signal.valid_signals()) - SUSPENDING - CRASHING - _HARMLESS_OR_UNCATCHABLE

CHandler = ctypes.CFUNCTYPE(None, ctypes.c_int)
get_c_handler = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.c_int)(("PyOS_getsig", ctypes.pythonapi))
"""The address of a signal's handler. None is the system's default."""
set_c_handler = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.c_int, ctypes.c_void_p)(
    ("PyOS_setsig", ctypes.pythonapi)
)
"""Unlike `signal.signal` it works on any thread. Returns the address of the handler before."""


def unclaimed(numbers: Iterable[int]) -> list[int]:
    """Those that nobody handles or ignores, as `nohup` ignores SIGHUP."""
    return [number for number in numbers if get_c_handler(number) is None]


def act_by_default(number: int) -> None:
    """Let the signal end the process, or suspend it. Returns when the process is continued."""
    handler = set_c_handler(number, None)
    if hasattr(signal, "pthread_sigmask"):  # Inside its own C handler, a signal is blocked.
        signal.pthread_sigmask(signal.SIG_UNBLOCK, [number])
    signal.raise_signal(number)
    set_c_handler(number, handler)


@contextmanager
def listening(numbers: Iterable[int], hear: Callable[[int], None]) -> Iterator[None]:
    """Call `hear` for each of these signals, on a thread that does nothing else.

    Python's own handlers wait for the main thread, which may be held up. Enter this on that thread.
    """
    heard = set(numbers)
    reader, writer = socket.socketpair()
    writer.setblocking(False)
    listener = threading.Thread(target=_listen, args=(reader, heard, hear), daemon=True)
    with reader, writer:
        listener.start()
        wakeup_before = signal.set_wakeup_fd(writer.fileno(), warn_on_full_buffer=False)
        before: dict[int, Any] = {n: signal.signal(n, lambda *_: None) for n in heard}
        try:
            yield
        finally:
            for number, handler in before.items():
                signal.signal(number, handler)
            signal.set_wakeup_fd(wakeup_before)
            writer.shutdown(socket.SHUT_WR)
            listener.join()


def _listen(reader: socket.socket, heard: set[int], hear: Callable[[int], None]) -> None:
    """Python writes one byte for each signal, which is its number."""
    while received := reader.recv(1):
        if (number := received[0]) in heard:
            hear(number)
        if number in SUSPENDING:  # One suspension answers all the requests made before it.
            for later in (_waiting(reader) & heard) - SUSPENDING:
                hear(later)


def _waiting(reader: socket.socket) -> set[int]:
    numbers: set[int] = set()
    while select.select([reader], [], [], 0)[0] and (received := reader.recv(4096)):
        numbers.update(received)
    return numbers
