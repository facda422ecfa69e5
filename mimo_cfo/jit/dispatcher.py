"""What `@kernel` makes of a function: an object that Python and other kernels can call.

Numba alone would compile each kernel twice over (once for Python to call), then again inside every
caller. A `Kernel` is translated once, and is given an entry for Python only if Python calls it.
"""

import gc
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cached_property, update_wrapper
from types import FunctionType
from typing import Any, cast
from weakref import WeakSet

import numba
from numba import _dynfunc, types
from numba.core import typing
from numba.core.compiler_lock import global_compiler_lock
from numba.core.environment import Environment
from numba.core.registry import CPUDispatcher

from mimo_cfo.jit import progress, scratch, units
from mimo_cfo.jit.fingerprint import cache_key, referenced_values
from mimo_cfo.jit.translate import OPTIONS, Draft, describe, translate, translate_entry

Signature = tuple[Any, ...]

# Starting the helper process takes as long as building a few kernels in this one.
_FEWEST_KERNELS_FOR_HELPER = 8
# Numba makes millions of objects, and at Python's usual threshold of 700 collecting them takes
# a quarter of the time. They are collected once instead, while the last kernels are optimised.
_GC_THRESHOLD = 20_000_000

_kernels: WeakSet["Kernel"] = WeakSet()
_builders: list[units.Builder] = []
"""The builder of the compilation under way, if there is one."""


class Kernel:
    """Stands for its dispatcher until that is needed. On a warm start, most never are."""

    def __init__(self, function: Callable[..., Any]) -> None:
        update_wrapper(self, function)
        self.py_func = cast(FunctionType, function)
        self.was_reached = False
        _kernels.add(self)

    @cached_property
    def family(self) -> set["Kernel"]:
        """This kernel and every one that it calls, directly or not."""
        callees = [value for value in referenced_values(self.py_func) if isinstance(value, Kernel)]
        return {self}.union(*(callee.family for callee in callees))

    @cached_property
    def _dispatcher(self) -> "_Dispatcher":
        return _Dispatcher(self)

    @property
    def _numba_type_(self) -> Any:
        """Numba reads this when compiled code names the kernel."""
        return self._dispatcher._numba_type_

    def __call__(self, *arguments: Any, **keywords: Any) -> Any:
        scratch.begin_call()
        return scratch.copied_out(self._dispatcher(*arguments, **keywords))


class _Dispatcher(CPUDispatcher):
    """Numba's dispatcher, which picks machine code by argument types, over this package's units."""

    def __init__(self, kernel: Kernel) -> None:
        super().__init__(kernel.py_func, targetoptions=OPTIONS)
        self.kernel = kernel
        self._entries: dict[Signature, Any] = {}

    def compile(self, signature: Signature) -> Any:
        """Numba calls this when Python passes new types. Returns the callable for them."""
        with global_compiler_lock:
            if signature not in self._entries:
                key = cache_key(self.py_func, signature)
                unit = units.find(f"entry_{key}") or self._build_entry(signature, key)
                self._entries[signature] = entry = self._load_entry(unit, key)
                self._insert([kind._code for kind in signature], entry, False)
                self.kernel.was_reached = True
            return self._entries[signature]

    def get_call_template(self, args: Signature, kws: dict[str, Any]) -> tuple[Any, ...]:
        """Numba calls this to learn what a call from compiled code returns."""
        parameters, args = self.fold_argument_types(args, kws)
        signature = tuple(_without_value(kind) for kind in args)
        returns = self._unit(signature).facts
        name = self.py_func.__name__
        template = typing.make_concrete_template(name, name, [returns(*signature)])
        return template, parameters, args, {}

    def get_overload(self, signature: Signature) -> units.Unit:
        """Numba calls this to write a call from compiled code. Returns the key to that call."""
        unit = self._unit(signature)
        caller = self.targetctx.active_code_library
        if isinstance(caller, Draft):
            caller.callees.append(unit.key)
        else:  # A function that Numba compiles by itself.
            units.load(unit)
        if unit not in self.targetctx._defns:
            descriptor = describe(self.py_func, signature, unit.facts, unit.key)
            self.targetctx.insert_user_function(unit, descriptor)
        return unit

    def _unit(self, signature: Signature) -> units.Unit:
        key = cache_key(self.py_func, signature)
        unit = units.find(key)
        if not unit:
            with _building(self.kernel) as builder:
                unit = builder.submit(key, *translate(self.py_func, signature, key))
                progress.report(_share_done())
        self.kernel.was_reached = True
        return unit

    def _build_entry(self, signature: Signature, key: str) -> units.Unit:
        with _building(self.kernel) as builder:
            returns = self._unit(signature).facts
            draft, constants = translate_entry(describe(self.py_func, signature, returns, key))
            draft.callees.append(key)
            return builder.submit(f"entry_{key}", draft, constants)

    def _load_entry(self, entry: units.Unit, key: str) -> Any:
        units.load(entry)
        environment = Environment({})
        environment.consts[:] = entry.facts
        self.targetctx.codegen().set_env(f"environment_{key}", environment)
        address = units.address(entry)
        return _dynfunc.make_function(numba, self.__name__, "", address, environment, (entry,))


def _without_value(kind: Any) -> Any:
    """Numba types a constant argument by its value, which would compile a copy for each one."""
    return kind if isinstance(kind, types.StringLiteral) else types.unliteral(kind)


def pending_kernels() -> set[Kernel]:
    """The kernels imported so far that have been neither compiled nor loaded."""
    kernels = set(_kernels)
    return kernels.difference(*(kernel.family for kernel in kernels if kernel.was_reached))


def _share_done() -> float:
    """The time that a kernel takes to compile is roughly in proportion to its bytecode."""
    sizes = {kernel: len(kernel.py_func.__code__.co_code) for kernel in set(_kernels)}
    return 1 - sum(sizes.get(kernel, 0) for kernel in pending_kernels()) / sum(sizes.values())


@contextmanager
def _building(root: Kernel) -> Iterator[units.Builder]:
    """Join the compilation under way, or run a new one to its end."""
    if _builders:
        yield _builders[0]
        return
    progress.report(_share_done())
    is_large = len(root.family & pending_kernels()) >= _FEWEST_KERNELS_FOR_HELPER
    builder = units.Builder(with_helper=is_large)
    thresholds = gc.get_threshold()
    try:
        _builders.append(builder)
        gc.set_threshold(_GC_THRESHOLD)
        yield builder
        if is_large:
            gc.collect()
        builder.wait()
    finally:
        gc.set_threshold(*thresholds)
        _builders.clear()
        builder.close()
