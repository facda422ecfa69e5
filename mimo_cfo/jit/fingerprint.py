"""Digests of everything that decides a kernel's machine code. They name its cache entry.

A function's digest covers its bytecode and the value of every global it reads, so it follows
callees and constants however they were imported. Comments, line numbers and the folder of the
install do not enter it.
"""

import sys
from collections.abc import Iterator
from enum import EnumMeta
from functools import cache
from hashlib import sha256
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any

import llvmlite.binding
import numba
import numpy as np

from mimo_cfo.jit import processor

# The modules whose own code shapes what is compiled and how it is stored.
_COMPILER_FILES = ("family", "lane_code/*", "lanes", "own/*", "scratch")
# Their versions are in every key, so their insides need not be described.
_VERSIONED_PACKAGES = {"numpy", "numba", "llvmlite", *sys.stdlib_module_names}
_NUMBA_SETTINGS = ("BOUNDSCHECK", "OPT", "LOOP_VECTORIZE", "SLP_VECTORIZE", "DEBUGINFO_DEFAULT")


def cache_key(function: FunctionType, argument_types: tuple[Any, ...]) -> str:
    """The name of `function` compiled for these Numba types, here, by these libraries."""
    arguments = [_describe_type(kind) for kind in argument_types]
    return f"{function.__name__}_{_digest(toolchain(), function_digest(function), arguments)}"


def call_key(function: FunctionType, arguments: tuple[Any, ...]) -> str:
    """The name of what `function` returns for these values."""
    digest = _digest(toolchain(), function_digest(function), _describe(arguments))
    return f"{function.__name__}_{digest}"


@cache
def function_digest(function: FunctionType) -> str:
    """A digest of the function's code and of everything it refers to. It must not recurse."""
    return _digest(
        _describe_code(function.__code__, function.__doc__),
        _describe(function.__defaults__),
        [_describe(value) for value in referenced_values(function)],
    )


def referenced_values(function: FunctionType) -> Iterator[Any]:
    """The globals and closure variables that `function` reads, and what it takes from modules."""
    names = list(_names(function.__code__))
    cells = [cell.cell_contents for cell in function.__closure__ or ()]
    values = cells + [function.__globals__[name] for name in names if name in function.__globals__]
    opened = set()
    for value in values:  # The list grows as modules are opened.
        yield value
        is_module = isinstance(value, ModuleType)
        if is_module and value not in opened and not _is_versioned(value.__name__):
            opened.add(value)
            values += [vars(value)[name] for name in names if name in vars(value)]


def _names(code: CodeType) -> Iterator[str]:
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _names(constant)


def _describe_code(code: CodeType, docstring: str | None = None) -> object:
    constants = [_describe(c) for c in code.co_consts if not (docstring and c is docstring)]
    arguments = code.co_varnames[: code.co_argcount + code.co_kwonlyargcount]
    return code.co_code, code.co_names, arguments, constants


def _describe(value: Any) -> object:
    """Something whose `repr` is the same in every process, and changes when `value` does."""
    value = getattr(value, "__wrapped__", value)  # From a kernel or intrinsic to its function.
    if isinstance(value, FunctionType):
        return value.__qualname__ if _is_versioned(value.__module__) else function_digest(value)
    if isinstance(value, CodeType):
        return _describe_code(value)
    if isinstance(value, ModuleType):
        return value.__name__
    if isinstance(value, np.ndarray):
        return value.dtype, value.shape, _digest(value.tobytes())
    if isinstance(value, tuple):
        return _describe(type(value)), [_describe(item) for item in value]
    if isinstance(value, list | dict | set):  # Numba reads none, and their contents can change.
        return type(value)
    if isinstance(value, frozenset):
        return sorted(map(repr, value))
    if isinstance(value, EnumMeta):
        return value, list(value)
    if isinstance(value, type):
        return value, getattr(value, "_fields", None), getattr(value, "_field_defaults", None)
    return repr(value)


def _describe_type(kind: Any) -> object:
    """A Numba type's own name leaves out the names of a named tuple's fields."""
    if isinstance(kind, numba.types.BaseTuple):
        return _describe(getattr(kind, "instance_class", tuple)), [_describe_type(t) for t in kind]
    return kind.name


def _is_versioned(module: str) -> bool:
    return module.partition(".")[0] in _VERSIONED_PACKAGES


@cache
def toolchain() -> str:
    """A digest of the compilers, the libraries and the processor."""
    here = Path(__file__).parent
    return _digest(
        [path.read_bytes() for name in _COMPILER_FILES for path in sorted(here.glob(f"{name}.py"))],
        (sys.implementation.cache_tag, numba.__version__, llvmlite.__version__, np.__version__),
        (llvmlite.binding.get_process_triple(), processor.NAME, processor.FEATURES),
        [getattr(numba.config, name) for name in _NUMBA_SETTINGS],
    )


def _digest(*parts: object) -> str:
    return sha256(repr(parts).encode()).hexdigest()[:24]
