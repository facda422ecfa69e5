"""Run kernels through `numba.njit`, on Numba's public interfaces alone.

This is the way out when the own compiler cannot be trusted. docs/kernels.md says what it costs.
"""

import pickle
import shutil
from collections.abc import Callable
from functools import cache
from typing import Any

import numba
from numba.extending import overload, register_jitable

from mimo_cfo.jit import cache as disk_cache
from mimo_cfo.jit import lanes
from mimo_cfo.jit.family import OPTIONS, Kernel, compiling, report_progress
from mimo_cfo.jit.fingerprint import cache_key
from mimo_cfo.jit.lane_code import arithmetic, memory  # noqa: F401 (they register with Numba)

# What Numba's cache raises when it is damaged or the disk is full. No kernel raises these.
_CACHE_FAULTS = OSError, EOFError, pickle.PickleError

_begun: set[Kernel] = set()

register_jitable(lanes.spans)
disk_cache.prune()


class PlainEntry:
    """What Python calls in a kernel's place."""

    def __init__(self, kernel: Kernel) -> None:
        for callee in kernel.family:
            _let_kernels_call(callee)
        self._kernel, self._was_called = kernel, False
        # Numba's cache would miss a change in a callee's file. This folder's name does not.
        self._folder = disk_cache.folder(f"plain_{cache_key(kernel.py_func, ())}")
        self._dispatcher = self._jit()

    def __call__(self, *arguments: Any, **keywords: Any) -> Any:
        try:
            if self._was_called:
                return self._dispatcher(*arguments, **keywords)
            with compiling:
                result = self._dispatcher(*arguments, **keywords)
        except _CACHE_FAULTS:
            if not self._folder:
                raise
            shutil.rmtree(self._folder, ignore_errors=True)  # The next start fills it again.
            self._folder = None
            self._dispatcher = self._jit()
            return self(*arguments, **keywords)
        self._kernel.was_reached = self._was_called = True
        return result

    def _jit(self) -> Any:
        """Numba reads the cache's folder as it decorates, so the user's own is soon put back."""
        with compiling:
            users_folder = numba.config.CACHE_DIR
            try:
                numba.config.CACHE_DIR = str(self._folder or users_folder)
                return numba.njit(cache=bool(self._folder), **OPTIONS)(self._kernel.py_func)
            finally:
                numba.config.CACHE_DIR = users_folder


@cache
def _let_kernels_call(callee: Kernel) -> None:
    """An overload is compiled once for each mix of types, with no entry for Python."""

    @overload(callee, jit_options=dict(OPTIONS), strict=False)
    def implementation(*_arguments: Any, **_keywords: Any) -> Callable[..., Any]:
        _begun.add(callee)
        report_progress(_begun)
        return callee.py_func
