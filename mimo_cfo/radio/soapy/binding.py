"""Load SoapySDR's official Python binding, which is not on PyPI, into any environment."""

import importlib
import sys
from collections.abc import Iterator
from importlib.machinery import EXTENSION_SUFFIXES
from importlib.util import module_from_spec, spec_from_file_location
from itertools import product
from pathlib import Path
from types import ModuleType

from mimo_cfo.common import installing, system
from mimo_cfo.common.errors import InputError

# Debian, Homebrew, conda and PothosSDR use the first layout, and conda on Windows the second.
_LAYOUTS = ("lib*/python3*/*-packages", "Lib/site-packages")


def load_soapy() -> ModuleType:
    """The `SoapySDR` module: this environment's, or else the system's and nothing beside it."""
    try:
        return importlib.import_module("SoapySDR")
    except ImportError as error:
        absent = isinstance(error, ModuleNotFoundError) and error.name == "SoapySDR"
        problem = None if absent else f"fails to load ({error})"
    for prefix, extension in _system_extensions():
        if not _fits_this_python(extension):
            problem = problem or f"at {extension} was built for another Python"
            continue
        try:
            system.find_libraries_in(prefix / "bin", prefix / "Library/bin")
            _load_file("_SoapySDR", extension)
            return _load_file("SoapySDR", extension.with_name("SoapySDR.py"))
        except (ImportError, OSError) as error:
            sys.modules.pop("_SoapySDR", None)
            sys.modules.pop("SoapySDR", None)
            problem = f"at {extension} fails to load ({error})"
    advice = installing.binding_advice(found=bool(problem))
    raise InputError(
        f"A radio needs SoapySDR's Python binding, and the one {problem}. This is Python "
        f"{sys.version_info.major}.{sys.version_info.minor}. {advice}"
        if problem
        else f"A radio needs SoapySDR's Python binding, which is not installed. {advice} "
        "The simulated link and recordings work without it."
    )


def _system_extensions() -> Iterator[tuple[Path, Path]]:
    """Each compiled binding, after the prefix that it is installed under."""
    for prefix, layout in product(installing.soapy_prefixes(), _LAYOUTS):
        for path in sorted(prefix.glob(f"{layout}/_SoapySDR*")):
            if path.suffix in (".so", ".pyd"):
                yield prefix, path


def _fits_this_python(extension: Path) -> bool:
    """Debian and conda put the version in the file's name; the others, in its folder's."""
    if extension.stem != "_SoapySDR":
        return extension.name.removeprefix("_SoapySDR") in EXTENSION_SUFFIXES
    return extension.parents[1].name == f"python{sys.version_info.major}.{sys.version_info.minor}"


def _load_file(name: str, path: Path) -> ModuleType:
    spec = spec_from_file_location(name, path)
    if spec is None or spec.loader is None:
        raise ImportError(f"{path} is not a module")
    module = sys.modules[name] = module_from_spec(spec)
    spec.loader.exec_module(module)
    return module
