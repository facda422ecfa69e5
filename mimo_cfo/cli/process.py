"""Settings for the whole process, which the command may change but a library must not."""

import gc
import os

from mimo_cfo.common import system
from mimo_cfo.common.errors import MimoCfoError

_M_TOP_PAD, _M_MMAP_THRESHOLD, _M_ARENA_MAX = -2, -3, -8  # glibc's names for its settings
_LARGEST_REUSED_BYTES = 32 << 20  # the most that glibc allows
_SPARE_BYTES = 64 << 20  # a whole heap of a thread's, so that none is given up and made again
# Results hold no cycles, and at Python's usual 700 collections take 2 % of a replay's time.
_OBJECTS_BETWEEN_COLLECTIONS = 30_000
# A short run of `rx` fits in the first. A first start with the dashboard fits in the second.
_LEAST_ADDRESS_BYTES, _AMPLE_ADDRESS_BYTES = 700_000_000, 2_000_000_000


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
        if system.address_space_bytes():  # Under `ulimit -v`, each heap would count 64 MB.
            mallopt(_M_ARENA_MAX, 1)
        else:
            mallopt(_M_TOP_PAD, _SPARE_BYTES)
    system.write_utf8_to_pipes()
    system.hear_console_close()


def check_address_space() -> None:
    """With less, a library would fail to load or a thread to start, each in its own way."""
    if (system.address_space_bytes() or _LEAST_ADDRESS_BYTES) < _LEAST_ADDRESS_BYTES:
        raise MimoCfoError(out_of_memory())


def out_of_memory() -> str:
    """What to tell the user when memory runs out."""
    if limit := system.address_space_bytes():
        return (
            f"There is not enough memory: `ulimit -v` allows {limit / 1e9:.2g} GB. Raise it to "
            f"{max(2 * limit, _AMPLE_ADDRESS_BYTES) / 1e9:.0f} GB or more."
        )
    return "There is not enough memory. Close other programs, or ask for less at once."
