"""pyFFTW's compiled core without the package around it, and a copy of its FFTW for us alone.

`import pyfftw` also loads its stand-ins for SciPy's FFTs, and with them much of SciPy: a quarter
of the receiver's start-up. So the DSP takes what it needs of pyFFTW from this module.

FFTW has one planner for all who load it, which is not safe for threads, and pyFFTW's lock on it is
private. That planner also keeps the user's wisdom and number of threads. A copy of the library
under another name has a planner of its own.
"""

import ctypes
import sys
from contextlib import suppress
from hashlib import sha256
from importlib.machinery import PathFinder
from importlib.util import find_spec, module_from_spec
from pathlib import Path
from types import ModuleType

from mimo_cfo.common import system
from mimo_cfo.common.errors import MimoCfoError
from mimo_cfo.jit import cache

_CORE = "pyfftw.pyfftw"


def _load_core() -> ModuleType:
    if _CORE in sys.modules:
        return sys.modules[_CORE]
    package = find_spec("pyfftw")
    spec = package and PathFinder.find_spec(_CORE, package.submodule_search_locations)
    if not spec or not spec.loader:
        raise ModuleNotFoundError("No module named 'pyfftw'", name="pyfftw")
    core = module_from_spec(spec)
    spec.loader.exec_module(core)
    sys.modules.pop(_CORE, None)  # A later `import pyfftw` then sets the package up as usual.
    return core


def _load_library(core_file: str) -> tuple[ctypes.CDLL, str]:
    """The copy, or the shared library itself if no copy can be stored or loaded."""
    try:
        shared = Path(system.library_file(core_file, "fftwf_execute_dft"))
    except AttributeError:
        raise MimoCfoError(
            "This build of pyFFTW hides FFTW's own functions. Install PyPI's, with "
            "`pip install --force-reinstall --no-deps pyfftw`."
        ) from None
    content = shared.read_bytes()
    name = f"fftw_{sha256(content).hexdigest()[:24]}"
    if copy := cache.as_file(f"{name}.lib", content):
        with suppress(OSError):
            return ctypes.CDLL(str(copy)), name
    return ctypes.CDLL(str(shared)), f"shared_{name}"


_core = _load_core()
library, LIBRARY_KEY = _load_library(str(_core.__file__))
"""FFTW's own C functions, and a name that differs for each build of them."""
byte_align = _core.byte_align
zeros_aligned = _core.zeros_aligned
next_fast_len = _core.next_fast_len
