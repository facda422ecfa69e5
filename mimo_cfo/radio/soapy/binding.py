"""Load SoapySDR's official Python binding, which is not on PyPI, into any environment."""

import importlib
import sys
from collections.abc import Iterator
from importlib.machinery import EXTENSION_SUFFIXES
from importlib.util import module_from_spec, spec_from_file_location
from pathlib import Path
from types import ModuleType

from mimo_cfo.common.errors import InputError

SYSTEM_PREFIXES = (Path("/usr/local"), Path("/usr"), Path("/opt/homebrew"))


def load_soapy() -> ModuleType:
    """The `SoapySDR` module: this environment's, or else the system's and nothing beside it."""
    try:
        return importlib.import_module("SoapySDR")
    except ImportError as error:
        absent = isinstance(error, ModuleNotFoundError) and error.name == "SoapySDR"
        problem = None if absent else f"fails to load ({error})"
    for extension in _system_extensions():
        if not _fits_this_python(extension):
            problem = problem or f"at {extension} was built for another Python"
            continue
        try:
            _load_file("_SoapySDR", extension)
            return _load_file("SoapySDR", extension.with_name("SoapySDR.py"))
        except (ImportError, OSError) as error:
            sys.modules.pop("_SoapySDR", None)
            sys.modules.pop("SoapySDR", None)
            problem = f"at {extension} fails to load ({error})"
    raise InputError(
        f"A radio needs SoapySDR's Python binding, and the one {problem}. This is Python "
        f"{sys.version_info.major}.{sys.version_info.minor}: install mimo-cfo in an environment "
        "made by the system's Python (/usr/bin/python3 -m venv), or reinstall python3-soapysdr."
        if problem
        else "A radio needs SoapySDR's Python binding, which is not installed. On Debian or "
        "Ubuntu: sudo apt install python3-soapysdr soapysdr-module-all. "
        "The simulated link and recordings work without it."
    )


def _system_extensions() -> Iterator[Path]:
    for prefix in SYSTEM_PREFIXES:
        yield from sorted(prefix.glob("lib*/python3*/*-packages/_SoapySDR*.so"))


def _fits_this_python(extension: Path) -> bool:
    """Debian puts the version in the file's name; a build from source, in its folder's."""
    if extension.name != "_SoapySDR.so":
        return extension.name.removeprefix("_SoapySDR") in EXTENSION_SUFFIXES
    return extension.parents[1].name == f"python{sys.version_info.major}.{sys.version_info.minor}"


def _load_file(name: str, path: Path) -> ModuleType:
    spec = spec_from_file_location(name, path)
    if spec is None or spec.loader is None:
        raise ImportError(f"{path} is not a module")
    module = sys.modules[name] = module_from_spec(spec)
    spec.loader.exec_module(module)
    return module
