"""The entry point. It imports next to nothing, so that Ctrl-C is heard from the first moment."""

import gc
import os
import sys
import threading
from collections.abc import Sequence
from typing import NoReturn

_INTERRUPTED = 130  # as a shell reports a program that SIGINT ended
_RUN_UNTIL_STOPPED = ("rx", "tx")


def main(arguments: Sequence[str] | None = None) -> NoReturn:
    words = sys.argv[1:] if arguments is None else arguments
    try:
        from mimo_cfo.cli.process import tune_process

        tune_process()
        gc.disable()  # Until the command begins: collections during imports free nothing.
        from mimo_cfo.cli.app import run
        from mimo_cfo.cli.terminal import guarded_output

        with guarded_output() as failures:
            status = run(words)
        status = status or (1 if failures else 0)
    except KeyboardInterrupt:
        status = _INTERRUPTED
    finally:
        gc.enable()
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
