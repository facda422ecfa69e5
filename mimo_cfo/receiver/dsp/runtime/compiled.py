"""Compile kernels with Numba, outside the GIL, and keep them in the user's cache."""

import os
import re
import tempfile
from collections.abc import Callable
from functools import cache
from hashlib import sha256
from pathlib import Path
from typing import Any, TypeVar, cast

import numba

Function = TypeVar("Function", bound=Callable[..., Any])

# All of LLVM's fast-math flags but the two that assume there is no NaN or infinity.
_FAST_MATH = {"reassoc", "contract", "arcp", "nsz", "afn"}
_DSP_PACKAGE = "mimo_cfo.receiver.dsp."
_DSP_IMPORT = re.compile(rf"^from {re.escape(_DSP_PACKAGE)}([\w.]+) import", re.MULTILINE)


@cache
def cache_directory() -> Path:
    """The user's cache folder, or a temporary one where that cannot be written."""
    base = os.environ.get("XDG_CACHE_HOME") or Path("~/.cache").expanduser()
    folder = Path(base) / "mimo-cfo"
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError:
        return Path(tempfile.mkdtemp(prefix="mimo-cfo-"))
    return folder


@cache
def _source_digest(module: str) -> str:
    """A digest of a DSP module and every DSP module it imports.

    Numba checks only a kernel's own file, and would keep running old copies of its callees.
    """
    source = (Path(__file__).parents[1] / f"{module.replace('.', '/')}.py").read_text("utf-8")
    imported = "".join(_source_digest(name) for name in _DSP_IMPORT.findall(source))
    return sha256((source + imported).encode()).hexdigest()[:16]


def kernel(function: Function) -> Function:
    """Decorate a function of this package to be compiled at its first call."""
    module = function.__module__.removeprefix(_DSP_PACKAGE)
    shared_setting = numba.config.CACHE_DIR
    numba.config.CACHE_DIR = str(cache_directory() / "kernels" / _source_digest(module))
    try:
        jit = numba.njit(cache=True, nogil=True, fastmath=_FAST_MATH, error_model="numpy")
        return cast(Function, jit(function))
    finally:
        numba.config.CACHE_DIR = shared_setting
