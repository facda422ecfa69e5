"""Tell whoever waits for kernels how far their compilation has come."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

Listener = Callable[[float], None]

_listener: ContextVar[Listener | None] = ContextVar("listener", default=None)


@contextmanager
def watching(listener: Listener) -> Iterator[None]:
    """Call `listener` with the share done, 0 to 1, whenever this thread has to compile.

    The share is of all the kernels imported so far. An exception from the listener abandons the
    compilation; the kernels finished by then stay in the cache.
    """
    token = _listener.set(listener)
    try:
        yield
    finally:
        _listener.reset(token)


def report(share: float) -> None:
    if listener := _listener.get():
        listener(share)
