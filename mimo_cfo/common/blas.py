"""Hold BLAS to one thread for a while. Our matrices are small, and more threads only slow them."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import cache

from threadpoolctl import ThreadpoolController

from mimo_cfo.common.system import lock_across_forks

_lock = lock_across_forks()
_holders: set[object] = set()
_limit = ExitStack()


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """The limit is the whole process's, so the last thread to leave gives back the user's own."""
    holder = object()
    try:
        with _lock:
            if not _holders:
                _limit.enter_context(_libraries().limit(limits=1, user_api="blas"))
            _holders.add(holder)
        yield
    finally:
        with _lock:
            _holders.discard(holder)
            if not _holders:
                _limit.close()


@cache
def _libraries() -> ThreadpoolController:
    """Those loaded so far, NumPy's among them. Finding them takes milliseconds."""
    return ThreadpoolController()
