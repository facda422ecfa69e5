"""A quick trial of each thing that the own compiler does in its own way. `choice` runs it."""

import numpy as np

from mimo_cfo.common import system
from mimo_cfo.jit.foreign import c_function, link
from mimo_cfo.jit.kernel import kernel
from mimo_cfo.jit.lanes import LANES, load, spans, spread, store, total

_memcpy = c_function("memcpy", 3)


@kernel
def _doubled(row: np.ndarray) -> tuple[complex, int]:
    """Double `row` by way of a new array. Returns the sum, and where that array was."""
    doubled, summed = np.empty(row.size, np.complex64), spread(0j)
    for k in spans(row.size):
        store(doubled, k, load(row, k) * 2.0)
        summed += load(doubled, k)
    _memcpy(row.ctypes.data, doubled.ctypes.data, 8 * row.size)
    return complex(total(summed)), doubled.ctypes.data


@kernel
def _doubled_twice(rows: np.ndarray) -> tuple[np.ndarray, complex, bool]:
    """The first row, its sum, and whether the first call's array was freed for the second."""
    first, second = _doubled(rows[0]), _doubled(rows[0])
    return rows[0], second[0], first[1] == second[1]


def check() -> None:
    """Print "passed", or what went wrong."""
    system.limit_process(CORE=0)
    link(system.c_library, "memcpy")
    values = np.arange(2 * LANES + 3, dtype=np.complex64) * (1 - 2j)  # It ends inside the lanes.
    rows = np.stack([values, values])
    try:
        row, summed, freed = _doubled_twice(rows)
    except Exception as error:  # A change in Numba may show as any kind.
        print(f"{type(error).__name__}: {error}")
        return
    is_right = np.array_equal([row, *rows], [4 * values, 4 * values, values])
    print("passed" if is_right and summed == 4 * values.sum() and freed else "a wrong result")
