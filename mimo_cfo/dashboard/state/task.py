"""A long job on a thread of its own, whose progress the window reads as it redraws."""

import threading
from collections.abc import Callable
from typing import Any

from mimo_cfo.common.errors import MimoCfoError


class Task:
    """`job` gets the task, to report through and to learn when it should stop."""

    def __init__(
        self, title: str, job: Callable[["Task"], Any], then: Callable[["Task"], None]
    ) -> None:
        self.title = title
        self.then = then
        """For the window's thread to call once the task is `finished`."""
        self.stopping = threading.Event()
        self.lines: list[str] = []
        """What the job has said so far."""
        self.share: float | None = None
        """How much is done, where that is known."""
        self.on_air = False
        self.value: Any = None
        self.error: Exception | None = None
        self.finished = False
        self._job = job
        self._thread = threading.Thread(target=self._run, name="dashboard-task", daemon=True)

    def start(self) -> None:
        self._thread.start()

    def wait(self, timeout_s: float) -> None:
        if self._thread.is_alive():
            self._thread.join(max(timeout_s, 0.0))

    def advance(self, share: float) -> None:
        """For the job to call now and then. It raises once the task is to stop."""
        self.share = share
        if self.stopping.is_set():
            raise MimoCfoError("Stopped.")

    def _run(self) -> None:
        try:
            if not self.stopping.is_set():
                self.value = self._job(self)
        except Exception as error:
            self.error = error
        self.on_air, self.finished = False, True
