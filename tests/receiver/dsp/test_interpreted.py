"""With NUMBA_DISABLE_JIT=1 the kernels run as Python, where NumPy also checks every index."""

import os
import pickle
import subprocess
import sys
from pathlib import Path

import pytest

from tests.support.random_links import FRAMES, TROUBLES, random_link
from tests.support.same_results import assert_same_results

SEEDS = range(2 * len(TROUBLES))
SMALL = {"largest_fft": 200, "most_antennas": 3, "most_symbols": 4}
_RECEIVE = """
import pickle, sys
from mimo_cfo.jit.family import pending_kernels
links = pickle.load(sys.stdin.buffer)
assert not pending_kernels(), "there are kernels to compile"
pickle.dump([link.receive() for link in links], sys.stdout.buffer)
"""


@pytest.fixture(scope="module")
def outcomes():
    links = [random_link(seed, **SMALL) for seed in SEEDS]
    done = subprocess.run(
        [sys.executable, "-W", "error::RuntimeWarning", "-c", _RECEIVE],
        input=pickle.dumps(links),
        capture_output=True,
        cwd=Path(__file__).parents[3],
        env=os.environ | {"NUMBA_DISABLE_JIT": "1"},
    )
    assert done.returncode == 0, done.stderr.decode()
    return [link.receive() for link in links], pickle.loads(done.stdout)


def test_interpreted_kernels_give_the_compiled_results(outcomes):
    compiled, interpreted = outcomes
    assert sum(map(len, compiled)) > len(SEEDS) * FRAMES / 2
    for seed, fast, slow in zip(SEEDS, compiled, interpreted, strict=True):
        assert_same_results(fast, slow, f"seed {seed}")
