"""The `@kernel` decorator: a function that runs as machine code, outside the GIL."""

from collections.abc import Callable
from functools import wraps
from typing import Any, TypeVar, cast

import numpy as np

from mimo_cfo.jit.without_scipy import scipy_hidden

with scipy_hidden():  # Numba would import it only to check its version.
    import numba

from mimo_cfo.jit.choice import chosen_compiler
from mimo_cfo.jit.family import Kernel

Function = TypeVar("Function", bound=Callable[..., Any])

INTERPRETED = bool(numba.config.DISABLE_JIT)
"""NUMBA_DISABLE_JIT=1 leaves kernels as Python, for a debugger or a coverage tool."""


def kernel(function: Function) -> Function:
    """Decorate a function to be compiled at its first call, or loaded from the cache.

    Kernels may call each other but not themselves.
    """
    return cast(Function, _interpreted(function) if INTERPRETED else Kernel(function, _entry))


def _entry(called: Kernel) -> Callable[..., Any]:
    """Only the chosen compiler is imported, since the other may not work with this Numba."""
    if chosen_compiler().name == "own":
        from mimo_cfo.jit.own.dispatcher import own_entry

        return own_entry(called)
    from mimo_cfo.jit.plain import PlainEntry

    return PlainEntry(called)


def _interpreted(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compiled code passes NaN and infinity on without a warning, so this does too."""

    @wraps(function)
    def run(*arguments: Any, **keywords: Any) -> Any:
        with np.errstate(all="ignore"):
            return function(*arguments, **keywords)

    return run
