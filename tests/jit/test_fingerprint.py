import sys
from collections import namedtuple
from importlib import import_module

import pytest

from mimo_cfo.jit.fingerprint import cache_key
from mimo_cfo.jit.kernel import numba


@pytest.fixture
def keys(install):
    """The key of each of the toy's kernels, in a new install with these replacements."""
    count = iter(range(10))

    def measure(*replacements):
        sys.path.insert(0, str(install(f"install{next(count)}", *replacements)))
        try:
            whole = import_module("toy.whole")
        finally:
            del sys.path[0]
            for name in [name for name in sys.modules if name.partition(".")[0] == "toy"]:
                del sys.modules[name]
        kernels = (whole.amplify, whole.shift, whole.both)
        return {kernel.__name__: cache_key(kernel.py_func, ()) for kernel in kernels}

    return measure


@pytest.mark.parametrize(
    ("old", "new", "changed"),
    [
        ("# A comment.", "# Another,\n    # on two lines.", set()),
        ("A docstring.", "Other words.", set()),
        ("GAIN = 3", "GAIN = 4", {"amplify", "both"}),
        ("GAIN = 3", "GAIN = 3.0", {"amplify", "both"}),
        ("GAIN * x", "GAIN + x", {"amplify", "both"}),
        ("OFFSET = 100", "OFFSET = 101", {"shift", "both"}),
        ("loud: int\n    moved: int", "moved: int\n    loud: int", {"both"}),
    ],
)
def test_an_edit_changes_the_keys_of_just_the_kernels_that_it_reaches(keys, old, new, changed):
    before, after = keys(), keys((old, new))
    assert {name for name in before if before[name] != after[name]} == changed


def test_the_key_tells_argument_types_and_the_names_of_their_fields_apart():
    def first(pair):
        return pair.a

    values = (1, 1.0, namedtuple("Pair", "a b")(1, 2), namedtuple("Pair", "b a")(1, 2))
    assert len({cache_key(first, (numba.typeof(value),)) for value in values}) == len(values)
