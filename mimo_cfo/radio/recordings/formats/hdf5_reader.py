"""The variables of an HDF5 file, which MATLAB 7.3 files are too."""

from collections.abc import Iterator
from itertools import islice
from typing import Any

import h5py
import numpy as np

from mimo_cfo.common.errors import InputError
from mimo_cfo.radio.recordings.formats.variables import MAX_VARIABLES, is_setting, open_variables
from mimo_cfo.radio.recordings.input_file import InputFile
from mimo_cfo.radio.recordings.recording import Contents, over_limit

_MAX_DEPTH = 16
_MAX_CELLS = 256
_CACHE_BYTES = 1 << 24
_NOT_NUMBERS = (b"char", b"logical")


def open_hdf5(source: InputFile) -> Contents:
    try:
        root = source.resources.enter_context(h5py.File(source.path, "r", rdcc_nbytes=_CACHE_BYTES))
        found = list(islice(_walk(root, "", 0), MAX_VARIABLES + 1))
        if len(found) > MAX_VARIABLES:
            raise over_limit(source.path, MAX_VARIABLES, "variables")
        variables = {name: array for name, array in found if array is not None}
        return open_variables(source, variables, transposed=source.head.startswith(b"MATLAB"))
    except InputError:
        raise
    except (ValueError, KeyError, TypeError, RuntimeError, OverflowError):
        raise source.damaged("HDF5", "a variable cannot be read") from None


def _walk(item: Any, name: str, depth: int) -> Iterator[tuple[str, Any]]:
    """Every item's name, with its array if it has one. Links to elsewhere are not followed."""
    prefix = f"{name}." if name else ""
    yield name, None
    if depth > _MAX_DEPTH:
        return
    for key in item.attrs:
        if isinstance(key, str) and is_setting(key):
            yield prefix + key, np.asarray(item.attrs[key])
    if isinstance(item, h5py.Group):
        for key in item:
            # MATLAB keeps the contents of cells in groups named #refs# and the like.
            if key[:1] != "#" and isinstance(item.get(key, getlink=True), h5py.HardLink):
                yield from _walk(item[key], f"{prefix}{key}", depth + 1)
    elif isinstance(item, h5py.Dataset) and item.shape is not None:
        if h5py.check_ref_dtype(item.dtype) and item.size <= _MAX_CELLS:
            for number, reference in enumerate(np.ravel(item[()]), 1):
                if reference:
                    yield from _walk(item.file[reference], f"{name}{{{number}}}", depth + 1)
        elif not item.external and item.attrs.get("MATLAB_class") not in _NOT_NUMBERS:
            yield name, item
