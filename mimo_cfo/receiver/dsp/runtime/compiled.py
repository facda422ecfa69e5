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
from numba.core import caching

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


class _Locator(caching.UserProvidedCacheLocator):
    """Files a kernel under its source's digest, so that installs of the same code share it."""

    def __init__(self, function: Any, _file: str) -> None:
        self._lineno = function.__code__.co_firstlineno
        digest = _source_digest(function.__module__.removeprefix(_DSP_PACKAGE))
        self._cache_path = str(cache_directory() / "kernels" / digest)

    def get_source_stamp(self) -> int:
        return 0

    @classmethod
    def from_function(cls, function: Any, file: str) -> "_Locator":
        return cls(function, file)


class _CacheFormat(caching.CompileResultCacheImpl):
    _locator_classes = (_Locator,)


class _Cache(caching.FunctionCache):
    _impl_class = _CacheFormat


def kernel(function: Function) -> Function:
    """Decorate a function of this package to be compiled at its first call."""
    compiled = numba.njit(nogil=True, fastmath=_FAST_MATH, error_model="numpy")(function)
    compiled._cache = _Cache(function)
    return cast(Function, compiled)
