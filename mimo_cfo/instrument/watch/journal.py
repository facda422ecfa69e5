"""The list of a run's events, from which every face and every outlet takes them."""

import threading
from collections import Counter, deque
from collections.abc import Callable
from itertools import islice

from mimo_cfo.results.events import Event

KEPT_EVENTS = 10_000


class Journal:
    """Keeps the latest events. Any thread may read it."""

    def __init__(self) -> None:
        self.listeners: list[Callable[[Event], None]] = []
        """Told of each event on the thread that raises it, so they must not wait."""
        self._events: deque[Event] = deque(maxlen=KEPT_EVENTS)
        self._counts = Counter[str]()
        self._lock = threading.Lock()

    @property
    def counts(self) -> Counter[str]:
        """Of all events so far, by name."""
        with self._lock:
            return self._counts.copy()

    def add(self, event: Event) -> None:
        with self._lock:
            self._events.append(event)
            self._counts[event.event] += 1
        for listener in self.listeners:
            listener(event)

    def since(self, seen: int = 0) -> tuple[list[Event], int]:
        """The events after the first `seen`, and the count to pass the next time."""
        with self._lock:
            total = self._counts.total()
            return list(islice(reversed(self._events), total - seen))[::-1], total
