"""FFTW transforms that compiled kernels can run without the GIL.

pyFFTW supplies the library, its aligned arrays and its wisdom. Its Python objects cannot be
called from a kernel, so plans are held as the library's own handles.
"""

import ctypes
import threading
from functools import cache

import numpy as np
import pyfftw
from llvmlite.binding import add_symbol
from numba import types

from mimo_cfo.jit import cache as disk_cache
from mimo_cfo.receiver.dsp.runtime.compiled import kernel

FORWARD = -1
BACKWARD = 1
_MEASURE = 0
_UNALIGNED = 2
_WISDOM = "fftw-wisdom"

_library = ctypes.CDLL(pyfftw.pyfftw.__file__)
_library.fftwf_plan_dft_1d.restype = ctypes.c_void_p
add_symbol("mimo_cfo_fftw_execute", ctypes.cast(_library.fftwf_execute_dft, ctypes.c_void_p).value)
_execute = types.ExternalFunction(
    "mimo_cfo_fftw_execute", types.void(types.intp, types.uintp, types.uintp)
)
_planner_lock = threading.Lock()


@cache
def plan_fft(size: int, direction: int) -> int:
    """Plan an unscaled, out-of-place complex64 transform. The handle is never freed."""
    source, target = (pyfftw.empty_aligned(size, np.complex64) for _ in range(2))
    with _planner_lock:
        stored = disk_cache.read(_WISDOM) or b""
        pyfftw.import_wisdom((b"", stored, b""))
        handle = _library.fftwf_plan_dft_1d(
            size,
            ctypes.c_void_p(source.ctypes.data),
            ctypes.c_void_p(target.ctypes.data),
            direction,
            _UNALIGNED if size % 2 else _MEASURE,
        )
        wisdom = pyfftw.export_wisdom()[1]
        if len(wisdom) != len(stored):
            disk_cache.write(_WISDOM, wisdom)
    return int(handle)


@kernel
def run_fft(plan: int, source: np.ndarray, target: np.ndarray) -> None:
    """Transform `source` into `target`: distinct complex64 vectors of the planned size.

    Each must be a whole array or a whole row of one, which keeps FFTW's 16-byte alignment.
    """
    _execute(plan, source.ctypes.data, target.ctypes.data)
