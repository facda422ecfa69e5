"""Keep Python's garbage collections short while a radio streams."""

import gc
import threading
from collections.abc import Iterator
from contextlib import contextmanager

_lock = threading.Lock()
_users = 0


@contextmanager
def short_collections() -> Iterator[None]:
    """Leave the objects that exist now out of collections, until the last such block ends.

    A full collection over Numba's objects would hold the GIL for longer than a radio waits.
    """
    global _users
    with _lock:
        _users += 1
        gc.freeze()
    try:
        yield
    finally:
        with _lock:
            _users -= 1
            if not _users:
                gc.unfreeze()
