"""Pickle the receiver's state, so that it can go on in another process.

Plain `pickle` would keep each FFT plan as an address that means nothing there. It would also make a
separate array of each view, and kernels would then no longer see what is written through it.
"""

import io
import pickle
from typing import Any

import numpy as np

from mimo_cfo.receiver.dsp.runtime.fft import plan_fft, planned_as

_PROTOCOL = 5  # It keeps read-only arrays so, and Numba would compile anew for a writable one.


def pickled(state: object) -> bytes:
    file = io.BytesIO()
    _Pickler(file, _PROTOCOL).dump(state)
    return file.getvalue()


def unpickled(data: bytes) -> Any:
    return _Unpickler(io.BytesIO(data)).load()


class _Pickler(pickle.Pickler):
    def persistent_id(self, value: Any) -> tuple[Any, ...] | None:
        """A function and the arguments from which it makes the value again."""
        if type(value) is int and (arguments := planned_as(value)):
            return plan_fft, *arguments
        is_view = isinstance(value, np.ndarray | np.void) and isinstance(value.base, np.ndarray)
        if not is_view or not value.base.flags.forc:
            return None
        view = np.asarray(value)
        offset = view.ctypes.data - value.base.ctypes.data if view.size else 0
        layout = view.shape, view.dtype, value.base, offset, view.strides
        return _view, layout, view.flags.writeable, isinstance(value, np.void)


class _Unpickler(pickle.Unpickler):
    def persistent_load(self, recipe: tuple[Any, ...]) -> Any:
        make, *arguments = recipe
        return make(*arguments)


def _view(layout: tuple[Any, ...], writeable: bool, is_record: bool) -> Any:
    view = np.ndarray(*layout)
    view.flags.writeable &= writeable
    return view[()] if is_record else view
