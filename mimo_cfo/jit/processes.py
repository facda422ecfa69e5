"""Start a second Python process that shares the compiling."""

import os
import subprocess
import sys
from collections.abc import Mapping
from contextlib import suppress

from mimo_cfo.common.system import DETACHED


def start(
    module: str, function: str, variables: Mapping[str, str] | None = None
) -> "subprocess.Popen[bytes] | None":
    """Call a module's function in a new process, with pipes to and from it. None if that fails.

    `variables` are added to its environment. Ctrl-C does not reach it, so `stop` it.
    """
    # Isolated mode keeps the current folder off the path. The new process gets this one's path.
    program = f"import sys; sys.path[:] = sys.argv[1:]; import {module}; {module}.{function}()"
    with suppress(OSError):
        return subprocess.Popen(
            [sys.executable or "", "-I", "-c", program, *map(str, sys.path)],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,
            env={**os.environ, **(variables or {})},
            **DETACHED,
        )
    return None


def stop(process: "subprocess.Popen[bytes] | None") -> None:
    if process:
        with suppress(OSError), process:
            process.kill()
