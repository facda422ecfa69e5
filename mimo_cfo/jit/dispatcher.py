"""What `@kernel` makes of a function: an object that Python and other kernels can call.

Numba alone would compile each kernel twice over (once for Python to call), then again inside every
caller. A `Kernel` is translated once, and is given an entry for Python only if Python calls it.
"""

import gc
import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from types import FunctionType
from typing import Any, cast

import numba
from numba import _dynfunc, types
from numba.core import typing
from numba.core.compiler_lock import global_compiler_lock
from numba.core.environment import Environment
from numba.core.registry import CPUDispatcher

from mimo_cfo.jit import progress, units
from mimo_cfo.jit.fingerprint import cache_key, referenced_values
from mimo_cfo.jit.translate import OPTIONS, Draft, describe, translate, translate_entry

Signature = tuple[Any, ...]

# Starting the helper process takes as long as building a few kernels in this one.
_FEWEST_KERNELS_FOR_HELPER = 8
# Numba makes millions of objects, and at Python's usual threshold of 700 collecting them takes
# a quarter of the time. This one still bounds the garbage.
_GC_THRESHOLD = 200_000


class Kernel(CPUDispatcher):
    """Numba's dispatcher, which picks machine code by argument types, over this package's units."""

    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function, targetoptions=OPTIONS)
        self._entries: dict[Signature, Any] = {}

    def compile(self, signature: Signature) -> Any:
        """Numba calls this when Python passes new types. Returns the callable for them."""
        with global_compiler_lock:
            if signature not in self._entries:
                key = cache_key(self.py_func, signature)
                unit = units.find(f"entry_{key}") or self._build_entry(signature, key)
                self._entries[signature] = entry = self._load_entry(unit, key)
                self._insert([kind._code for kind in signature], entry, False)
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
            with _compiling(self) as compilation:
                unit = compilation.builder.submit(key, *translate(self.py_func, signature, key))
                compilation.advance(self)
        return unit

    def _build_entry(self, signature: Signature, key: str) -> units.Unit:
        with _compiling(self) as compilation:
            returns = self._unit(signature).facts
            draft, constants = translate_entry(describe(self.py_func, signature, returns, key))
            draft.callees.append(key)
            return compilation.builder.submit(f"entry_{key}", draft, constants)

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


def _reachable(root: Kernel) -> set[Kernel]:
    """`root` and every kernel that it calls, directly or not."""
    found = [root]
    for caller in found:  # The list grows as callees turn up.
        callees = {v for v in referenced_values(caller.py_func) if isinstance(v, Kernel)}
        found += callees.difference(found)
    return set(found)


def _effort(kernels: set[Kernel]) -> int:
    """The time that kernels take to compile is roughly in proportion to their bytecode."""
    return sum(len(cast(FunctionType, k.py_func).__code__.co_code) for k in kernels)


class _Compilation:
    """The work of compiling one kernel and all that it calls."""

    def __init__(self, root: Kernel) -> None:
        self._remaining = _reachable(root)
        self._total = _effort(self._remaining)
        is_large = len(self._remaining) >= _FEWEST_KERNELS_FOR_HELPER
        self.builder = units.Builder(with_helper=is_large and (os.cpu_count() or 1) > 1)

    def advance(self, translated: Kernel) -> None:
        self._remaining -= _reachable(translated)
        progress.report(1 - _effort(self._remaining) / self._total)


_current: list[_Compilation] = []


@contextmanager
def _compiling(root: Kernel) -> Iterator[_Compilation]:
    """Join the compilation under way, or run a new one to its end."""
    if _current:
        yield _current[0]
        return
    progress.report(0.0)
    thresholds = gc.get_threshold()
    gc.set_threshold(_GC_THRESHOLD)
    compilation = _Compilation(root)
    _current.append(compilation)
    try:
        yield compilation
        compilation.builder.wait()
    finally:
        _current.clear()
        gc.set_threshold(*thresholds)
        compilation.builder.close()
