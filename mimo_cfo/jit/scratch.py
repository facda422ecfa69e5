"""The memory for the arrays that kernels make: one stack for each thread.

Making an array moves the stack's top up. A kernel that returns no array puts the top back when it
ends, which frees what it and its callees made. So kernels count no references and never call
`malloc`, and each frame works in the memory that the last one left in the processor's cache.
"""

import ctypes
import mmap
import threading
from functools import cache
from typing import Any

import llvmlite.binding as llvm
import numpy as np

# Only the part that is used takes real memory. The largest waveform on 8 x 8 antennas took 17 MB.
STACK_BYTES = 256 << 20
LINE_BYTES = 64
"""Of the processor's cache. Every array begins on a line, which vector loads prefer."""
_KEY_SYMBOL = "mimo_cfo_stack_key"
FIND_STACK = "NRT_find_stack"
"""The routine that gives the address of two words: the top and the end of this thread's stack."""

# These override Numba's routines of the same names. Numba finds an array's values through the
# fourth word of its owner's record, so each array follows a line that holds that word.
_ROUTINES = f"""
@{_KEY_SYMBOL} = external constant i32
declare ptr @pthread_getspecific(i32) nounwind willreturn memory(none)

define ptr @{FIND_STACK}() alwaysinline {{
  %key = load i32, ptr @{_KEY_SYMBOL}
  %stack = call ptr @pthread_getspecific(i32 %key)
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

_libc, _key = ctypes.CDLL(None), ctypes.c_uint()
_libc.pthread_key_create(ctypes.byref(_key), None)
llvm.add_symbol(_KEY_SYMBOL, ctypes.addressof(_key))


class _Stack(threading.local):
    """Each thread that uses this gets its own, which is unmapped when the thread ends."""

    def __init__(self) -> None:
        memory = mmap.mmap(-1, STACK_BYTES, mmap.MAP_PRIVATE)
        self.top_and_end = (ctypes.c_uint64 * 2).from_buffer(memory)
        address = ctypes.addressof(self.top_and_end)
        self.bottom, self.top_and_end[1] = address + LINE_BYTES, address + STACK_BYTES
        _libc.pthread_setspecific(_key, ctypes.c_void_p(address))


_stack = _Stack()


def begin_call() -> None:
    """Give this thread an empty stack. Python must call this before each call of a kernel."""
    _stack.top_and_end[0] = _stack.bottom


def copied_out(result: Any) -> Any:
    """A kernel's result with a copy of each array, since the next call reuses the stack."""
    if isinstance(result, tuple):
        return tuple.__new__(type(result), map(copied_out, result))
    return result.copy() if isinstance(result, np.ndarray) else result


@cache
def routines() -> bytes:
    """The bitcode to link into every kernel."""
    return bytes(llvm.parse_assembly(_ROUTINES).as_bitcode())
