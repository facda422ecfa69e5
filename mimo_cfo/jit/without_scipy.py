"""Import a library without the SciPy that it would load and that the receiver never uses."""

import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager


class _Refusal:
    """An import hook that acts in one thread, since another may need SciPy at the same moment."""

    def __init__(self) -> None:
        self._thread = threading.current_thread()

    def find_spec(self, name: str, *_: object) -> None:
        if name == "scipy" and threading.current_thread() is self._thread:
            raise ModuleNotFoundError("SciPy is hidden from this import.", name=name)


@contextmanager
def scipy_hidden() -> Iterator[None]:
    """Within this block SciPy seems not to be installed, unless it is loaded already."""
    refusal = _Refusal()
    # New lists, since changing the old one would upset a thread that is walking through it.
    sys.meta_path = [refusal, *sys.meta_path]
    try:
        yield
    finally:
        sys.meta_path = [finder for finder in sys.meta_path if finder is not refusal]
