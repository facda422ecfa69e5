"""Stop and close things without hanging on a driver that does not answer.

A call to a remote radio whose network has gone can block for half a minute, and some drivers
ignore a timeout. Such a call then finishes in the background, if ever.
"""

import threading
import time
from collections.abc import Callable


class Errand(threading.Thread):
    """A step that starts at once, in a thread that nobody has to wait for."""

    def __init__(self, step: Callable[[], object]) -> None:
        super().__init__(target=step, name="radio errand", daemon=True)
        try:
            self.start()
        except RuntimeError:  # Python 3.12 starts no thread while it exits.
            self.run()


def finish_within(patience_s: float, *errands: Errand) -> bool:
    """Wait for them so long at most, and return whether all have finished."""
    deadline_s = time.monotonic() + patience_s
    for errand in errands:
        if errand.is_alive():
            errand.join(max(0.0, deadline_s - time.monotonic()))
    return not any(errand.is_alive() for errand in errands)


class Closer:
    """Runs a closing step once, as an errand. All callers together wait only so long for it."""

    def __init__(self, step: Callable[[], None], patience_s: float) -> None:
        self._step, self._patience_s = step, patience_s
        self._errand: Errand | None = None
        self._deadline_s = 0.0
        self._starting = threading.Lock()

    def __call__(self) -> bool:
        """Return whether the step has finished."""
        with self._starting:
            if self._errand is None:
                self._deadline_s = time.monotonic() + self._patience_s
                self._errand = Errand(self._step)
        return finish_within(self._deadline_s - time.monotonic(), self._errand)
