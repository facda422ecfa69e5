"""What one process compiled, another loads."""

import json
import os
import subprocess
import sys
from pathlib import Path

_RUN = """
import json, sys
import numpy as np
from mimo_cfo.jit import progress
from toy.whole import both
shares = []
with progress.watching(shares.append):
    try:
        result = both(np.array([1, 2, 3])[:2], int(sys.argv[1]))._asdict()
    except IndexError:
        result = "out of bounds"
print(json.dumps([result, bool(shares), "scipy" in sys.modules]))
"""


def run(folder, index=1, **variables):
    """The toy's result, whether it had to be compiled, and whether SciPy was loaded."""
    path = os.pathsep.join(map(str, (folder, Path(__file__).parents[2])))
    command = [sys.executable, "-c", _RUN, str(index)]
    environment = os.environ | {"PYTHONPATH": path, "MIMO_CFO_COMPILER": "own"} | variables
    return json.loads(subprocess.check_output(command, env=environment))


def test_installs_share_the_cache_and_it_heals_and_follows_edits(cache_folder, install):
    def kernels():
        return sorted(path.name.rpartition("_")[0] for path in cache_folder.iterdir())

    first, right = install("first"), {"loud": 6, "moved": 102}
    assert run(first)[:2] == [right, True]
    assert kernels() == ["amplify", "both", "entry_both", "shift"]
    assert run(install("second")) == [right, False, False]

    (damaged,) = cache_folder.glob("shift_*")
    whole = damaged.stat().st_size
    os.truncate(damaged, whole // 2)
    edited = install("edited", ("GAIN = 3", "GAIN = 4"))
    assert run(first)[:2] == [right, True]
    assert damaged.stat().st_size > whole // 2

    assert run(edited)[:2] == [{"loud": 8, "moved": 102}, True]
    assert (kernels().count("amplify"), kernels().count("shift")) == (2, 1)
    assert run(first, 2, NUMBA_BOUNDSCHECK="1")[:2] == ["out of bounds", True]


def test_plain_njit_is_cached_too_and_heals_and_follows_edits(cache_folder, install):
    def run_plain(folder):
        return run(folder, MIMO_CFO_COMPILER="plain")[:2]

    folder, right = install("first"), {"loud": 6, "moved": 102}
    assert run_plain(folder) == [right, True]
    assert run_plain(folder) == [right, False]
    assert not list(folder.rglob("*.nb?"))

    (damaged,) = cache_folder.rglob("*.nbc")
    os.truncate(damaged, damaged.stat().st_size // 2)
    assert run_plain(folder) == [right, True]
    assert not damaged.exists()

    run_plain(folder)
    (folder / "toy/numbers.py").write_text("GAIN = 40\nOFFSET = 100\n")  # Numba would miss this.
    assert run_plain(folder) == [{"loud": 80, "moved": 102}, True]
