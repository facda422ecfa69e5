import tempfile

import pytest


@pytest.fixture
def cache_folder(tmp_path, monkeypatch):
    """An empty cache and spare folder, for this process and its children."""
    (tmp_path / "tmp").mkdir()
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "cache"))
    monkeypatch.setenv("TMPDIR", str(tmp_path / "tmp"))
    monkeypatch.setattr(tempfile, "tempdir", None)
    return tmp_path / "cache/mimo-cfo/kernels"


@pytest.fixture
def install(tmp_path):
    """Write a package of small kernels under `name`, with replacements made in its source."""

    def write(name, *replacements):
        package = tmp_path / name / "toy"
        package.mkdir(parents=True)
        for module, source in _SOURCES.items():
            for old, new in replacements:
                source = source.replace(old, new)
            (package / f"{module}.py").write_text(source)
        return package.parent

    return write


_SOURCES = {
    "__init__": "",
    "numbers": "GAIN = 3\nOFFSET = 100\n",
    "parts": '''
from mimo_cfo.jit.kernel import kernel
from . import numbers
from .numbers import GAIN

@kernel
def amplify(x):
    """A docstring."""
    return GAIN * x  # A comment.

@kernel
def shift(x):
    return x + numbers.OFFSET
''',
    "whole": """
from typing import NamedTuple
from mimo_cfo.jit.kernel import kernel
from .parts import amplify, shift

class Pair(NamedTuple):
    loud: int
    moved: int

@kernel
def both(values, index):
    return Pair(loud=amplify(values[index]), moved=shift(values[index]))
""",
}
