"""What `@kernel` makes of a function, and what both compilers need to know of it."""

from collections.abc import Callable, Iterable
from functools import cached_property, update_wrapper
from types import FunctionType
from typing import Any, cast
from weakref import WeakSet

from mimo_cfo.common.system import lock_across_forks
from mimo_cfo.jit import progress
from mimo_cfo.jit.fingerprint import referenced_values

OPTIONS = {
    "nogil": True,
    # All of LLVM's fast-math flags but the two that assume there is no NaN or infinity.
    "fastmath": {"reassoc", "contract", "arcp", "nsz", "afn"},
    # Dividing by zero gives infinity or NaN. Python's check for it would stop loops vectorising.
    "error_model": "numpy",
}
"""Numba's options for every kernel."""

compiling = lock_across_forks()
"""Held while a kernel is compiled or loaded."""
_kernels: WeakSet["Kernel"] = WeakSet()


class Kernel:
    """Stands for its machine code until that is needed. Python calls few kernels directly."""

    def __init__(
        self, function: Callable[..., Any], make_entry: Callable[["Kernel"], Callable[..., Any]]
    ) -> None:
        """`make_entry` gives what Python calls in the kernel's place."""
        update_wrapper(self, function)
        self.py_func = cast(FunctionType, function)
        self.was_reached = False
        """Whether it has been compiled or loaded."""
        self._make_entry = make_entry
        self._entry: Callable[..., Any] | None = None
        _kernels.add(self)

    @cached_property
    def family(self) -> set["Kernel"]:
        """This kernel and every one that it calls, directly or not."""
        callees = [value for value in referenced_values(self.py_func) if isinstance(value, Kernel)]
        return {self}.union(*(callee.family for callee in callees))

    def __call__(self, *arguments: Any, **keywords: Any) -> Any:
        if self._entry is None:
            with compiling:
                self._entry = self._entry or self._make_entry(self)
        return self._entry(*arguments, **keywords)


def pending_kernels() -> set[Kernel]:
    """The kernels imported so far that have been neither compiled nor loaded."""
    kernels = set(_kernels)
    return kernels.difference(*(kernel.family for kernel in kernels if kernel.was_reached))


def report_progress(begun: Iterable[Kernel] = ()) -> None:
    """The time that a kernel takes to compile is roughly in proportion to its bytecode.

    The `begun` kernels count as done, though their callees may not be.
    """
    sizes = {kernel: len(kernel.py_func.__code__.co_code) for kernel in set(_kernels)}
    left = sum(sizes.get(kernel, 0) for kernel in pending_kernels().difference(begun))
    progress.report(1 - left / sum(sizes.values()))
