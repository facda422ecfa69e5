"""The entry point. It imports next to nothing, so that Ctrl-C is heard from the first moment."""

import gc
import os
import sys
import threading
from collections.abc import Sequence
from typing import NoReturn

_INTERRUPTED = 130  # as a shell reports a program that SIGINT ended
# New objects between garbage collections. At Python's own 700, the imports set off hundreds that
# free nothing. One over this many still takes only about a millisecond.
_YOUNG_OBJECTS = 20_000
_RUN_UNTIL_STOPPED = ("rx", "tx")


def main(arguments: Sequence[str] | None = None) -> NoReturn:
    words = sys.argv[1:] if arguments is None else arguments
    if sys.platform == "win32":
        sys.exit("Error: mimo-cfo does not run on Windows. Use Linux, such as Ubuntu under WSL 2.")
    try:
        # Matrices here are small, and idle BLAS threads would spin on the cores the radio needs.
        os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
        os.environ.setdefault("PYDANTIC_DISABLE_PLUGINS", "1")  # Looking for them slows the start.
        gc.set_threshold(_YOUNG_OBJECTS)
        from mimo_cfo.cli.allocator import keep_freed_memory
        from mimo_cfo.cli.app import run
        from mimo_cfo.cli.terminal import guarded_output

        keep_freed_memory()
        with guarded_output() as failures:
            status = run(words)
        status = status or (1 if failures else 0)
    except KeyboardInterrupt:
        status = _INTERRUPTED
    if status == _INTERRUPTED and words and words[0] in _RUN_UNTIL_STOPPED:
        status = 0
    for thread in threading.enumerate():
        if thread.name == "dsp":
            thread.join(0.1)
            if thread.is_alive():  # Inside the compiler, which would crash a normal exit.
                os._exit(status)
    if arguments is None:
        gc.freeze()  # The process ends here, and a last collection would only cost time.
    sys.exit(status)
