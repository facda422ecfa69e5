"""The memory for the arrays that kernels make: one stack for each thread.

Making an array moves the stack's top up. A kernel that returns no array puts the top back when it
ends, which frees what it and its callees made. So kernels count no references and never call
`malloc`, and each frame works in the memory that the last one left in the processor's cache.
"""

import ctypes
from functools import cache
from math import inf
from typing import Any

import llvmlite.binding as llvm
import numpy as np

from mimo_cfo.common import system

# Only the part that is used takes real memory. The largest waveform on 8 x 8 antennas took 17 MB.
_WANTED_BYTES = 256 << 20
_SHARE_OF_A_LIMIT = 1 / 32  # Under `ulimit -v`, the unused part counts too, for every thread.
STACK_BYTES = int(min(_WANTED_BYTES, (system.address_space_bytes() or inf) * _SHARE_OF_A_LIMIT))
LINE_BYTES = 64
"""Of the processor's cache. Every array begins on a line, which vector loads prefer."""
_KEY_SYMBOL, _GET_SYMBOL = "mimo_cfo_stack_key", "mimo_cfo_stack_for_key"
ALLOCATE = "NRT_MemInfo_alloc"
"""How the names of Numba's routines that allocate begin."""
FIND_STACK = "NRT_find_stack"
"""The routine that gives the address of two words: the top and the end of this thread's stack."""

# These override Numba's routines of the same names. Numba finds an array's values through the
# fourth word of its owner's record, so each array follows a line that holds that word.
_ROUTINES = f"""
@{_KEY_SYMBOL} = external constant i64
declare ptr @{_GET_SYMBOL}(i64) nounwind willreturn memory(none)

define ptr @{FIND_STACK}() alwaysinline {{
  %key = load i64, ptr @{_KEY_SYMBOL}
  %stack = call ptr @{_GET_SYMBOL}(i64 %key)
  ret ptr %stack
}}
define ptr @NRT_MemInfo_alloc(i64 %bytes) alwaysinline {{
  %stack = call ptr @{FIND_STACK}()
  %owner = load ptr, ptr %stack
  %end_word = getelementptr ptr, ptr %stack, i64 1
  %end = load ptr, ptr %end_word
  %values = getelementptr i8, ptr %owner, i64 {LINE_BYTES}
  %rounded_up = add i64 %bytes, {LINE_BYTES - 1}
  %whole_lines = and i64 %rounded_up, {-LINE_BYTES}
  %top = getelementptr i8, ptr %values, i64 %whole_lines
  %fits = icmp ule ptr %top, %end
  br i1 %fits, label %take, label %refuse
take:
  %values_word = getelementptr ptr, ptr %owner, i64 3
  store ptr %values, ptr %values_word
  store ptr %top, ptr %stack
  ret ptr %owner
refuse:
  ret ptr null
}}
define ptr @NRT_MemInfo_alloc_aligned(i64 %bytes, i32 %alignment) alwaysinline {{
  %owner = call ptr @NRT_MemInfo_alloc(i64 %bytes)
  ret ptr %owner
}}
define void @NRT_incref(ptr %owner) alwaysinline {{ ret void }}
define void @NRT_decref(ptr %owner) alwaysinline {{ ret void }}
"""

_slot = system.ThreadSlot()
llvm.add_symbol(_KEY_SYMBOL, ctypes.addressof(_slot.key))
llvm.add_symbol(_GET_SYMBOL, ctypes.cast(_slot.get, ctypes.c_void_p).value)
_malloc = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.c_size_t)(("malloc", system.c_library))
_TopAndEnd = ctypes.c_uint64 * 2


def begin_call() -> None:
    """Give this thread an empty stack. Python must call this before each call of a kernel."""
    address = _slot.get(_slot.key) or _new_stack()
    # The first line of the cache that lies wholly behind the two words.
    _TopAndEnd.from_address(address)[0] = (address + 2 * LINE_BYTES) & -LINE_BYTES


def _new_stack() -> int:
    address: int | None = _malloc(STACK_BYTES)
    if not address:
        raise MemoryError(f"There is no room for a thread's {STACK_BYTES >> 20} MB of arrays.")
    _TopAndEnd.from_address(address)[1] = address + STACK_BYTES
    _slot.set(_slot.key, address)
    return address


def copied_out(result: Any) -> Any:
    """A kernel's result with a copy of each array, since the next call reuses the stack."""
    if isinstance(result, tuple):
        return tuple.__new__(type(result), map(copied_out, result))
    return result.copy() if isinstance(result, np.ndarray) else result


@cache
def routines() -> bytes:
    """The bitcode to link into every kernel."""
    return bytes(llvm.parse_assembly(_ROUTINES).as_bitcode())
