"""Keep tables that are slow to compute in the cache, beside the kernels that read them."""

import pickle
from collections.abc import Callable
from types import FunctionType
from typing import Any, TypeVar, cast

from mimo_cfo.jit import cache
from mimo_cfo.jit.fingerprint import call_key

Tables = TypeVar("Tables")

_MOST_BYTES = 8_000_000  # Larger ones belong to rare waveforms, and would soon fill a disk.


def remembered(function: Callable[..., Tables], *arguments: Any) -> Tables:
    """`function(*arguments)`, which must depend on nothing but its code and their values."""
    key = call_key(cast(FunctionType, function), arguments)
    if stored := cache.read(key):
        return cast(Tables, pickle.loads(stored))
    tables = function(*arguments)
    if len(stored := pickle.dumps(tables)) <= _MOST_BYTES:
        cache.write(key, stored)
    return tables
