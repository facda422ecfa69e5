"""Start a second Python process that shares the compiling."""

import os
import subprocess
import sys
from collections.abc import Callable
from contextlib import suppress


def has_second_core() -> bool:
    usable = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return (usable or 1) > 1


def start(function: Callable[[], None]) -> "subprocess.Popen[bytes] | None":
    """Call a module's function in a new process, with pipes to and from it. None if that fails."""
    # Isolated mode keeps the current folder off the path. The new process gets this one's path.
    call = f"from {function.__module__} import {function.__name__} as main; main()"
    program = f"import sys; sys.path[:] = sys.argv[1:]; {call}"
    with suppress(OSError):
        return subprocess.Popen(
            [sys.executable or "", "-I", "-c", program, *map(str, sys.path)],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,
        )
    return None


def stop(process: "subprocess.Popen[bytes] | None") -> None:
    if process:
        with suppress(OSError), process:
            process.kill()
