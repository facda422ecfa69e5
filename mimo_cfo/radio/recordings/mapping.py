"""Long reads as views of the system's file cache, which saves a replay one copy of every sample.

If a mapped file is shortened, or its disk goes away, the system sends SIGBUS to the thread that
next touches the missing pages, and that normally kills the program. The handler here puts zeros in
their place and notes the loss, which the recording then reports as an error.
"""

import ctypes
import mmap
import platform
import signal
import sys
import weakref
from functools import cache
from io import BufferedReader
from typing import IO

import numpy as np

# The structures and constants below are those of Linux on these processors.
_SUPPORTED = sys.platform == "linux" and platform.machine() in ("x86_64", "aarch64")
_SA_SIGINFO = 0x4
_MAP_FIXED = 0x10


class _SignalInfo(ctypes.Structure):
    _fields_ = (("numbers", ctypes.c_int * 3), ("address", ctypes.c_size_t))


_Handler = ctypes.CFUNCTYPE(None, ctypes.c_int, ctypes.POINTER(_SignalInfo), ctypes.c_void_p)


class _SignalAction(ctypes.Structure):
    _fields_ = (
        ("handler", _Handler),
        ("mask", ctypes.c_byte * 128),
        ("flags", ctypes.c_int),
        ("restorer", ctypes.c_void_p),
    )


_libc = ctypes.CDLL(None)
_earlier_action = _SignalAction()
_mapped: dict[range, IO[bytes]] = {}
"""The addresses of each living view, and its file."""
_lost: weakref.WeakSet[IO[bytes]] = weakref.WeakSet()


def map_bytes(file: IO[bytes], offset: int, n_bytes: int) -> np.ndarray | None:
    """A read-only uint8 view of a file. None if it cannot be mapped: then read it, or learn why."""
    if type(file) is not BufferedReader or not _handler_installed():
        return None
    skip = offset % mmap.ALLOCATIONGRANULARITY
    flags = mmap.MAP_SHARED | mmap.MAP_POPULATE
    try:
        memory = mmap.mmap(file.fileno(), skip + n_bytes, flags, mmap.PROT_READ, 0, offset - skip)
    except (OSError, ValueError):
        return None
    whole = np.frombuffer(memory, np.uint8)
    addresses = range(whole.ctypes.data, whole.ctypes.data + whole.size)
    _mapped[addresses] = file
    weakref.finalize(whole, _mapped.pop, addresses)  # which runs before the memory is unmapped
    return whole[skip:]


def was_lost(file: IO[bytes]) -> bool:
    """Whether a view of this file has given zeros in place of its bytes."""
    return file in _lost


@_Handler
def _on_bus_error(number: int, info: "ctypes._Pointer[_SignalInfo]", _context: int) -> None:
    """Python can run here, unlike in most handlers: the thread stopped at a read of samples."""
    address = info.contents.address
    for addresses, file in _mapped.copy().items():
        if address in addresses:
            _lost.add(file)
            page = address - address % mmap.PAGESIZE
            flags = _MAP_FIXED | mmap.MAP_PRIVATE | mmap.MAP_ANONYMOUS
            stretch = ctypes.c_void_p(page), ctypes.c_size_t(addresses.stop - page)
            if _libc.mmap(*stretch, mmap.PROT_READ, flags, -1, ctypes.c_long(0)) != -1:
                return
    _libc.sigaction(number, ctypes.byref(_earlier_action), None)
    signal.raise_signal(number)


@cache
def _handler_installed() -> bool:
    if not _SUPPORTED or sys.maxsize < 1 << 32:
        return False
    action = _SignalAction(_on_bus_error, flags=_SA_SIGINFO)
    return not _libc.sigaction(signal.SIGBUS, ctypes.byref(action), ctypes.byref(_earlier_action))
