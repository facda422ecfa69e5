"""A thread that does what it is handed, in order, while the caller goes on."""

import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from queue import Queue

Job = Callable[[], None]


@contextmanager
def relay(name: str, most_waiting: int) -> Iterator[Callable[[Job], None]]:
    """Yield the function that hands over a job, which must not raise.

    It waits while `most_waiting` jobs do. On leaving, all of them are done.
    """
    jobs: Queue[Job | None] = Queue(most_waiting)

    def work() -> None:
        while job := jobs.get():
            job()

    thread = threading.Thread(target=work, name=name, daemon=True)
    thread.start()
    try:
        yield jobs.put
    finally:
        jobs.put(None)
        thread.join()
