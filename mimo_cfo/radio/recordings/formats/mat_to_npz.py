"""A script that writes the numeric variables of a MATLAB file to standard output as .npz.

`mat_reader` runs it as `mat_to_npz.py FILE UNPACKED_BYTES MAX_VARIABLES`. On failure, the last line
on standard error gives the cause.
"""

import sys
import warnings
import zipfile
from collections.abc import Iterator
from typing import IO, Any

import numpy as np
from scipy.io import loadmat

from mimo_cfo.common.system import limit_process

_MAX_CELLS = 256


def numeric_arrays(name: str, value: Any) -> Iterator[tuple[str, np.ndarray]]:
    """Each array within structures and cells, by the name that MATLAB would know it by."""
    if not isinstance(value, np.ndarray):
        return
    if value.dtype.kind in "fiuc":
        yield name, value
    elif value.size <= _MAX_CELLS:
        for number, item in enumerate(np.asarray(value).ravel("F"), 1):
            if value.dtype.names:
                element = name if value.size == 1 else f"{name}({number})"
                for field in value.dtype.names:
                    yield from numeric_arrays(f"{element}.{field}", item[field])
            elif value.dtype.kind == "O":
                yield from numeric_arrays(f"{name}{{{number}}}", item)


def limit_resources(unpacked_bytes: int) -> None:
    """A damaged size must not take all the memory or time there is.

    MATLAB stores small whole numbers in one byte, which SciPy widens to eight in complex arrays.
    """
    most_bytes, most_s = 2_000_000_000 + 12 * unpacked_bytes, 10 + unpacked_bytes // 5_000_000
    limit_process(AS=most_bytes, CPU=most_s, CORE=0)


def convert(path: str, max_variables: int, output: IO[bytes]) -> None:
    with zipfile.ZipFile(output, "w") as npz:
        for variable, value in loadmat(path, appendmat=False).items():
            for name, array in numeric_arrays(variable, value) if variable[:2] != "__" else ():
                if len(npz.filelist) == max_variables:
                    raise ValueError(f"it has over the limit of {max_variables:,} variables")
                with npz.open(f"{name}.npy", "w", force_zip64=True) as member:
                    np.lib.format.write_array(member, array)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    limit_resources(int(sys.argv[2]))
    try:
        convert(sys.argv[1], int(sys.argv[3]), sys.stdout.buffer)
    except MemoryError:
        sys.exit("a variable is damaged, or too large for the memory")
    except Exception as error:  # SciPy raises many kinds for a damaged file.
        sys.exit(str(error))
