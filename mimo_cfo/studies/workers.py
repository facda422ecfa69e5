"""Worker processes that leave Ctrl-C to their parent and never outlive it."""

import multiprocessing
import os
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ProcessPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from typing import Any, TypeVar

from threadpoolctl import threadpool_limits

from mimo_cfo.common.errors import MimoCfoError
from mimo_cfo.common.system import MOST_WORKERS, children_deaf_to_ctrl_c
from mimo_cfo.jit.choice import chosen_compiler

Result = TypeVar("Result")

_TASKS_AHEAD_PER_WORKER = 16


def _exit_with_parent() -> None:
    if parent := multiprocessing.parent_process():
        parent.join()
        os._exit(1)


def _start_worker() -> None:
    os.environ.update(OPENBLAS_NUM_THREADS="1", OMP_NUM_THREADS="1", MKL_NUM_THREADS="1")
    threadpool_limits(1)  # The environment reaches only libraries that are not yet loaded.
    threading.Thread(target=_exit_with_parent, daemon=True).start()


class Workers:
    """A context of spawned processes, each with one BLAS thread. An exception ends them at once."""

    def __init__(self, count: int) -> None:
        chosen_compiler()  # Here once, or each worker would run the self-check.
        self._count = count = min(count, MOST_WORKERS)
        self._strangers = set(multiprocessing.active_children())
        self._pool = ProcessPoolExecutor(count, multiprocessing.get_context("spawn"), _start_worker)

    def __enter__(self) -> "Workers":
        return self

    def __exit__(self, _kind: object, error: BaseException | None, _trace: object) -> None:
        if error:
            for process in set(multiprocessing.active_children()) - self._strangers:
                process.kill()
        self._pool.shutdown()
        if isinstance(error, BrokenProcessPool):
            raise MimoCfoError(
                "A worker process died, perhaps for lack of memory. Try fewer workers."
            ) from None

    def starmap(
        self, function: Callable[..., Result], tasks: Iterable[tuple[Any, ...]]
    ) -> Iterator[Result]:
        """Yield `function(*task)` in the tasks' order, holding few tasks at a time."""
        pending: deque[Future[Result]] = deque()
        for task in tasks:
            with children_deaf_to_ctrl_c():  # A worker starts inside `submit`.
                pending.append(self._pool.submit(function, *task))
            if len(pending) >= _TASKS_AHEAD_PER_WORKER * self._count:
                yield pending.popleft().result()
        while pending:
            yield pending.popleft().result()
