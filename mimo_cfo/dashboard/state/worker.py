"""A thread for slow jobs, such as opening a radio, whose outcomes return to the window's thread."""

import threading
from collections.abc import Callable
from functools import partial
from queue import SimpleQueue
from typing import Any

Callback = Callable[[Any], None]


class Worker:
    """Runs jobs in order. Its thread is a daemon, so a driver that hangs cannot prevent exit."""

    def __init__(self, on_error: Callable[[Exception], None]) -> None:
        self._on_error = on_error
        self._jobs: SimpleQueue[tuple[Callable[[], Any], Callback | None] | None] = SimpleQueue()
        self._outcomes: SimpleQueue[Callable[[], None]] = SimpleQueue()
        self._thread = threading.Thread(target=self._run, name="dashboard-worker", daemon=True)
        self._thread.start()

    def submit(self, job: Callable[[], Any], then: Callback | None = None) -> None:
        """Run `job`. A later `poll` gives its value to `then`, or its failure to `on_error`."""
        self._jobs.put((job, then))

    def poll(self) -> None:
        while not self._outcomes.empty():
            self._outcomes.get()()

    def close(self, timeout_s: float) -> None:
        """Wait at most so long for the jobs already given."""
        self._jobs.put(None)
        self._thread.join(max(timeout_s, 0.0))

    def _run(self) -> None:
        for job, then in iter(self._jobs.get, None):
            try:
                value = job()
            except Exception as error:
                self._outcomes.put(partial(self._on_error, error))
            else:
                if then:
                    self._outcomes.put(partial(then, value))
            job = then = value = None  # type: ignore[assignment]
