"""pyFFTW's compiled core, without the package around it.

`import pyfftw` also loads its stand-ins for SciPy's FFTs, and with them much of SciPy: a quarter
of the receiver's start-up. So the DSP takes what it needs of pyFFTW from this module.
"""

import ctypes
import sys
from importlib.machinery import PathFinder
from importlib.util import find_spec, module_from_spec
from types import ModuleType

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


_core = _load_core()
library = ctypes.CDLL(_core.__file__)
"""FFTW's own C functions."""
byte_align = _core.byte_align
zeros_aligned = _core.zeros_aligned
next_fast_len = _core.next_fast_len
import_wisdom = _core.import_wisdom
export_wisdom = _core.export_wisdom
