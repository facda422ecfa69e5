"""Have the C library keep the memory of blocks that were freed, for the next blocks."""

import ctypes

_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD = -1, -3  # glibc's names for the two settings
_LARGEST_REUSED_BYTES = 32 << 20  # the most that glibc allows
_MOST_KEPT_BYTES = 64 << 20


def keep_freed_memory() -> None:
    """By default glibc gives large arrays back to the system, which clears them for their next use.

    That doubles the cost of NumPy's work on blocks of samples. Other C libraries are left alone.
    """
    if mallopt := getattr(ctypes.CDLL(None), "mallopt", None):
        mallopt(_M_MMAP_THRESHOLD, _LARGEST_REUSED_BYTES)
        mallopt(_M_TRIM_THRESHOLD, _MOST_KEPT_BYTES)
