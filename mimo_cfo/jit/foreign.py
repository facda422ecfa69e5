"""C functions that kernels can call.

A kernel refers to one by name and not by address, which differs in each process. So the kernel
can be cached, and the library need not be loaded until just before the first call.
"""

import ctypes
from collections.abc import Callable
from typing import Any

from llvmlite.binding import add_symbol

from mimo_cfo.jit.kernel import INTERPRETED, numba

_linked: dict[str, Any] = {}


def c_function(name: str, n_arguments: int) -> Callable[..., int]:
    """Declare `int name(...)` or `void name(...)`, whose arguments are addresses or integers.

    `link` must name it before any kernel that calls it is run.
    """
    if INTERPRETED:
        return lambda *words: _linked[name](*(ctypes.c_ssize_t(int(word)) for word in words))
    signature = numba.int32(*[numba.intp] * n_arguments)
    declared: Callable[..., int] = numba.types.ExternalFunction(_symbol(name), signature)
    return declared


def link(library: ctypes.CDLL, *names: str) -> None:
    """Take the functions with these names from `library`."""
    for name in names:
        _linked[name] = library[name]
        add_symbol(_symbol(name), ctypes.cast(_linked[name], ctypes.c_void_p).value)


def _symbol(name: str) -> str:
    return f"mimo_cfo_{name}"
