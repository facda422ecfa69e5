"""Choose between the package's own compiler and plain `numba.njit`. Both give the same results."""

import logging
import os
import re
import subprocess
from functools import cache
from typing import Literal, NamedTuple

import numba

from mimo_cfo.common.errors import InputError
from mimo_cfo.jit import cache as disk_cache
from mimo_cfo.jit import processes
from mimo_cfo.jit.fingerprint import toolchain

TESTED_NUMBA = (0, 62), (0, 68)
"""The first and the last series on which `scripts/platforms.py numba` has passed."""
VARIABLE = "MIMO_CFO_COMPILER"
# The check takes 2 s on a desktop computer. One that hangs must not stop the receiver for good.
_CHECK_TIMEOUT_S = 300


class CompilerChoice(NamedTuple):
    name: Literal["own", "plain", "none"]
    reason: str = ""
    """Why it is plain `njit`, as a clause."""

    def __str__(self) -> str:
        if self.name == "own":
            return f"The kernels run through mimo-cfo's own compiler, on Numba {numba.__version__}."
        if self.name == "none":
            return "The kernels run as Python, since NUMBA_DISABLE_JIT is set. That is very slow."
        return (
            f"The kernels run through Numba's plain njit, since {self.reason}. The results are the "
            "same, but compiling takes minutes and receiving is slower."
        )


@cache
def choose_compiler() -> CompilerChoice:
    """The choice for this process. The first call after an install runs the self-check."""
    if numba.config.DISABLE_JIT:
        return CompilerChoice("none")
    asked = os.environ.get(VARIABLE, "")
    if asked == "own":
        return CompilerChoice("own")
    if asked == "plain":
        return CompilerChoice("plain", f"{VARIABLE} asks for that")
    if asked:
        raise InputError(f"{VARIABLE} must be own or plain, not {asked!r}.")
    series = tuple(map(int, re.findall(r"\d+", numba.__version__)[:2]))
    if not TESTED_NUMBA[0] <= series <= TESTED_NUMBA[1]:
        reason = f"mimo-cfo's own compiler has not been tested with Numba {numba.__version__}"
        return CompilerChoice("plain", reason)
    if failure := _self_check_failure():
        return CompilerChoice("plain", f"mimo-cfo's own compiler failed its self-check ({failure})")
    return CompilerChoice("own")


@cache
def chosen_compiler() -> CompilerChoice:
    """The same. If it is the slower one, that is said once, though not by each worker process."""
    choice = choose_compiler()
    if choice.name == "plain":
        from multiprocessing import parent_process

        if not parent_process():
            logging.getLogger("mimo_cfo").warning("%s", choice)
    return choice


def _self_check_failure() -> str | None:
    """It has a process of its own, since wrong machine code may crash. Only a pass is stored."""
    passed = f"self-check_{toolchain()}"
    if disk_cache.read(passed):
        return None
    check = processes.start("mimo_cfo.jit.self_check", "check", {VARIABLE: "own"})
    if not check:
        return "no second process could be started"
    try:
        said = check.communicate(timeout=_CHECK_TIMEOUT_S)[0].decode(errors="replace").strip()
    except subprocess.TimeoutExpired:
        return "it hung"
    finally:
        processes.stop(check)
    if said != "passed":
        return said.partition("\n")[0].strip() or f"it ended with status {check.returncode}"
    disk_cache.write(passed, b"passed")
    return None
