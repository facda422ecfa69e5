"""Take a call of a kernel, from Python or from another kernel, and find or build its code.

Numba alone would compile each kernel twice over (once for Python to call), then again inside every
caller. A `Kernel` is translated once, and is given an entry for Python only if Python calls it.
"""

import gc
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any

import numba
from numba import _dynfunc, types
from numba.core import typing
from numba.core.compiler_lock import global_compiler_lock
from numba.core.environment import Environment
from numba.core.registry import CPUDispatcher
from numba.extending import typeof_impl

from mimo_cfo.jit import scratch
from mimo_cfo.jit.family import OPTIONS, Kernel, compiling, pending_kernels, report_progress
from mimo_cfo.jit.fingerprint import cache_key
from mimo_cfo.jit.own import units
from mimo_cfo.jit.own.translate import Draft, describe, translate, translate_entry

Signature = tuple[Any, ...]

# Numba makes millions of objects, and at Python's usual threshold of 700 collecting them takes
# a quarter of the time. They are collected once instead, while the last kernels are optimised.
_GC_THRESHOLD = 20_000_000
_FEWEST_KERNELS_TO_COLLECT = 8  # Fewer leave too little behind to be worth a whole collection.

_builders: list[units.Builder] = []
"""The builder of the compilation under way, if there is one."""


def own_entry(kernel: Kernel) -> Callable[..., Any]:
    """What Python calls in a kernel's place."""
    dispatcher = _dispatcher(kernel)

    def call(*arguments: Any, **keywords: Any) -> Any:
        scratch.begin_call()
        return scratch.copied_out(dispatcher(*arguments, **keywords))

    return call


@typeof_impl.register(Kernel)
def _type_of(kernel: Kernel, _context: Any) -> Any:
    """Numba asks for this when compiled code names the kernel."""
    return numba.typeof(_dispatcher(kernel))


@cache
def _dispatcher(kernel: Kernel) -> "_Dispatcher":
    return _Dispatcher(kernel)


class _Dispatcher(CPUDispatcher):
    """Numba's dispatcher, which picks machine code by argument types, over this package's units."""

    def __init__(self, kernel: Kernel) -> None:
        super().__init__(kernel.py_func, targetoptions={**OPTIONS, "nopython": True})
        self.kernel = kernel
        self._entries: dict[Signature, Any] = {}

    def compile(self, signature: Signature) -> Any:
        """Numba calls this when Python passes new types. Returns the callable for them."""
        with compiling, global_compiler_lock:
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
                report_progress()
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


@contextmanager
def _building(root: Kernel) -> Iterator[units.Builder]:
    """Join the compilation under way, or run a new one to its end."""
    if _builders:
        yield _builders[0]
        return
    report_progress()
    is_large = len(root.family & pending_kernels()) >= _FEWEST_KERNELS_TO_COLLECT
    builder = units.Builder()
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
