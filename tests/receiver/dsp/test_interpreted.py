"""With NUMBA_DISABLE_JIT=1 the kernels run as Python, where NumPy also checks every index."""

import os
import pickle
import subprocess
import sys
from dataclasses import asdict
from pathlib import Path

import numpy as np
import pytest

from tests.support.random_links import FRAMES, TROUBLES, random_link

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
        assert [r.start_sample for r in slow] == [r.start_sample for r in fast], seed
        for one, other in zip(fast, slow, strict=True):
            for name, value in asdict(one).items():
                # Sums of float32 round differently when the compiler reorders them.
                np.testing.assert_allclose(
                    np.array(getattr(other, name), float),
                    np.array(value, float),
                    rtol=1e-3,
                    atol=_tolerance(name, one),
                    err_msg=f"{name}, seed {seed}",
                )


def _tolerance(name, result):
    if name.endswith("_hz"):
        return 0.05 * result.cfo_std_hz
    return {"db": 0.1, "ppm": 0.1, "urad": 100, "rad": 1e-3}.get(name.rpartition("_")[2], 1e-4)
