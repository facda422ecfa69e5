"""Which compiler runs the kernels, and that both give the same results."""

import os
import pickle
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from mimo_cfo.common.errors import InputError
from mimo_cfo.doctor.software import check_compiler
from mimo_cfo.jit import choice
from mimo_cfo.jit.kernel import numba

ROOT = Path(__file__).parents[2]
# The paper's estimator takes FFTW, lanes, named tuples and a tree of kernels through the compiler.
_ESTIMATE = """
import pickle, sys
import numba
numba.__version__ = sys.argv[1]
import numpy as np
import mimo_cfo
symbol = mimo_cfo.training_symbol()
symbol = symbol + 0.01 * np.random.default_rng(0).normal(size=symbol.shape)
symbol = mimo_cfo.correct_cfo(symbol, -45e3, 20e6)
cfo = [mimo_cfo.paper_estimate(symbol[:n_rx]).cfo_subcarriers for n_rx in (1, 2)]
pickle.dump((symbol, cfo, "mimo_cfo.jit.own" in sys.modules), sys.stdout.buffer)
"""


@pytest.fixture
def choose(monkeypatch, cache_folder):
    """Choose as a new process would."""
    monkeypatch.delenv(choice.VARIABLE, raising=False)
    choice.choose_compiler.cache_clear()
    yield choice.choose_compiler.__wrapped__
    choice.choose_compiler.cache_clear()


@pytest.fixture
def break_the_compiler(tmp_path, monkeypatch):
    """Have the self-check's process run these lines as it imports Numba."""

    def put(lines):
        (tmp_path / "numba.py").write_text(
            f"import sys\ndel sys.path[0], sys.modules['numba']\nimport numba, os\n{lines}\n"
        )
        monkeypatch.syspath_prepend(tmp_path)

    return put


def test_an_untested_numba_gets_plain_njit_says_so_once_and_gives_the_same_results():
    def estimate(version):
        command = [sys.executable, "-c", _ESTIMATE, version]
        environment = {k: v for k, v in os.environ.items() if k != choice.VARIABLE}
        done = subprocess.run(command, capture_output=True, cwd=ROOT, env=environment, check=True)
        return *pickle.loads(done.stdout), done.stderr.decode()

    own, plain = estimate(numba.__version__), estimate("0.99.0rc1")
    assert plain[0] == pytest.approx(own[0], abs=1e-6)
    assert plain[1] == pytest.approx(own[1], abs=1e-5)
    assert np.allclose(own[1], 45e3 / 20e6 * 1024, atol=0.01)
    assert own[2:] == (True, "")
    assert not plain[2]
    assert plain[3].count("slower") == 1
    assert "Numba 0.99.0rc1" in plain[3]


def test_the_self_check_passes_and_runs_only_once(choose, monkeypatch):
    assert choose().name == "own"
    monkeypatch.setattr(sys, "executable", "/no/python")
    assert choose().name == "own"


@pytest.mark.parametrize(
    ("fault", "reason"),
    [
        ("os.abort()", "ended with status"),
        ("del numba._dynfunc.make_function", "AttributeError"),
        ("from llvmlite.ir import IRBuilder as B; B.fmul = B.fadd", "a wrong result"),
    ],
)
def test_a_compiler_that_crashes_fails_or_miscounts_is_not_used(
    choose, break_the_compiler, fault, reason
):
    break_the_compiler(fault)
    check = check_compiler()
    assert (check.status, check.facts["dsp"]["compiler"]) == ("warn", "plain")
    assert reason in check.text


def test_the_variable_chooses_or_is_refused(choose, monkeypatch):
    monkeypatch.setattr(numba, "__version__", "1.0.0")
    assert choose().name == "plain"
    monkeypatch.setenv(choice.VARIABLE, "own")
    assert choose().name == "own"
    monkeypatch.setenv(choice.VARIABLE, "fast")
    with pytest.raises(InputError, match="own or plain"):
        choose()
    monkeypatch.setattr(numba.config, "DISABLE_JIT", 1)
    assert choose().name == "none"
