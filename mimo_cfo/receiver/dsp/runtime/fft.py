"""FFTW transforms that compiled kernels can run without the GIL.

pyFFTW supplies the library and aligned arrays. Its Python objects cannot be
called from a kernel, so plans are held as the library's own handles.
"""

import ctypes
from functools import cache

import numpy as np

from mimo_cfo.common import system
from mimo_cfo.jit import cache as disk_cache
from mimo_cfo.jit.foreign import c_function, link
from mimo_cfo.jit.kernel import INTERPRETED, kernel
from mimo_cfo.receiver.dsp.runtime import fftw

# The sign of the transform's exponent, and three planner flags, as fftw3.h defines them.
FORWARD = -1
BACKWARD = 1
_MEASURE = 0
_UNALIGNED = 2
_WISDOM_ONLY = 1 << 21
_ALIGNMENT_BYTES = 16
# The cache entry for FFTW's record of which algorithm it timed as fastest at each size.
_WISDOM = f"wisdom_{fftw.LIBRARY_KEY}"

_execute = c_function("fftwf_execute_dft", 3)
link(fftw.library, "fftwf_execute_dft")
# Where FFTW is linked into pyFFTW's core, as in conda's, it has only the planner that pyFFTW uses.
fftw.library.fftwf_plan_guru_dft.restype = ctypes.c_void_p
_planner_lock = system.lock_across_forks()
_plans: dict[int, tuple[int, int]] = {}
"""The size and direction of each plan."""


@cache
def plan_fft(size: int, direction: int) -> int:
    """Plan an unscaled, out-of-place complex64 transform. The handle is never freed."""
    with _planner_lock:
        if not _plans and (wisdom := disk_cache.read(_WISDOM)):
            fftw.library.fftwf_import_wisdom_from_string(wisdom)
        handle = _plan(size, direction, _WISDOM_ONLY)
        if not handle:
            handle = _plan(size, direction, _MEASURE)
            disk_cache.write(_WISDOM, _wisdom())
        _plans[handle] = size, direction
    return handle


def planned_as(handle: int) -> tuple[int, int] | None:
    """The arguments for which `plan_fft` gave this number, if it did."""
    return _plans.get(handle)


def _wisdom() -> bytes:
    text = bytearray()
    write = ctypes.PYFUNCTYPE(None, ctypes.c_char, ctypes.c_void_p)(lambda c, _: text.extend(c))
    fftw.library.fftwf_export_wisdom(write, None)
    return bytes(text)


def _plan(size: int, direction: int, effort: int) -> int:
    """0 if only wisdom may be used, and there is none."""
    source, target = (fftw.zeros_aligned(size, np.complex64) for _ in range(2))
    addresses = ctypes.c_void_p(source.ctypes.data), ctypes.c_void_p(target.ctypes.data)
    # Every other row of an odd length starts 8 bytes off FFTW's 16-byte alignment.
    flags = effort | (_UNALIGNED if size % 2 else 0)
    axis = (ctypes.c_int * 3)(size, 1, 1)  # its length, and its strides in and out
    handle = fftw.library.fftwf_plan_guru_dft(1, axis, 0, None, *addresses, direction, flags)
    return int(handle or 0)


@kernel
def run_fft(plan: int, source: np.ndarray, target: np.ndarray) -> None:
    """Transform `source` into `target`: distinct complex64 vectors of the planned size.

    Each must be a whole array or a whole row of one, which keeps FFTW's 16-byte alignment.
    """
    _execute(plan, source.ctypes.data, target.ctypes.data)


def _run_checked_fft(plan: int, source: np.ndarray, target: np.ndarray) -> None:
    """FFTW checks nothing, and no bounds check sees into it. Interpreted kernels have the time."""
    size, _ = _plans[plan]
    for vector in (source, target):
        is_aligned = size % 2 or vector.ctypes.data % _ALIGNMENT_BYTES == 0
        is_whole = vector.size >= size and vector.flags.c_contiguous
        if not (is_aligned and is_whole and vector.dtype == np.complex64):
            raise ValueError(f"This FFT needs aligned, contiguous complex64 vectors of {size}.")
    _execute(plan, source.ctypes.data, target.ctypes.data)


if INTERPRETED:
    run_fft = _run_checked_fft
