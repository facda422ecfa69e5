"""Settings for the whole process, which the command may change but a library must not."""

import gc
import os

from mimo_cfo.common import system

_M_TOP_PAD, _M_MMAP_THRESHOLD = -2, -3  # glibc's names for two settings of its allocator
_LARGEST_REUSED_BYTES = 32 << 20  # the most that glibc allows
_SPARE_BYTES = 64 << 20  # a whole heap of a thread's, so that none is given up and made again
# Results hold no cycles, and at Python's usual 700 collections take 2 % of a replay's time.
_OBJECTS_BETWEEN_COLLECTIONS = 30_000


def tune_process() -> None:
    """Call it before NumPy is imported."""
    # Matrices here are small, and idle BLAS threads would spin on the cores the radio needs.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    os.environ.setdefault("PYDANTIC_DISABLE_PLUGINS", "1")  # Looking for them slows the start.
    gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
    # By default glibc gives large arrays back to the system, which clears them for their next use.
    # That doubles the cost of NumPy's work on blocks of samples.
    if mallopt := getattr(system.c_library, "mallopt", None):
        mallopt(_M_MMAP_THRESHOLD, _LARGEST_REUSED_BYTES)
        mallopt(_M_TOP_PAD, _SPARE_BYTES)
    system.write_utf8_to_pipes()
    system.hear_console_close()
