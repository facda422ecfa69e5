"""The entry point. It imports next to nothing, so that Ctrl-C is heard from the first moment."""

import gc
import os
import signal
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
        from mimo_cfo.cli.standard_output import guarded_output, stop_waiting_for_readers

        with guarded_output() as failures:
            try:
                status = run(words)
            except KeyboardInterrupt:
                status = _INTERRUPTED
            if status == _INTERRUPTED:
                stop_waiting_for_readers()
            if not _confirm_silence():
                status = 1
        status = status or (1 if failures else 0)
    except KeyboardInterrupt:
        status = _INTERRUPTED
    finally:
        gc.enable()
    if words and words[0] in _RUN_UNTIL_STOPPED:
        status = 0 if status == _INTERRUPTED else status
        if arguments is None:  # One Ctrl-C too many must not change the status.
            signal.signal(signal.SIGINT, signal.SIG_IGN)
    if _exit_would_crash():
        os._exit(status)
    if arguments is None:
        gc.freeze()  # The process ends here, and a last collection would only cost time.
    sys.exit(status)


def _confirm_silence() -> bool:
    """Silence whatever still sends, and tell the user if that is not sure."""
    from mimo_cfo.radio.soapy import transmitters

    sure = transmitters.silence_for_good()
    transmitters.forget()
    return sure


def _exit_would_crash() -> bool:
    """Whether a thread is still inside the compiler or a driver, which a normal exit tears down."""
    names = "dsp", "radio errand", "reconnect"
    busy = [thread for thread in threading.enumerate() if thread.name in names]
    for thread in filter(threading.Thread.is_alive, busy):  # One that is starting cannot be joined.
        thread.join(0.1)
    calls = sys.modules.get("mimo_cfo.radio.soapy.calls")
    return any(thread.is_alive() for thread in busy) or bool(calls and calls.crashed)
