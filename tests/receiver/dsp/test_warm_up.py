"""Each test has a process of its own, since other tests load kernels and modules too."""

import subprocess
import sys
from pathlib import Path

_RECEIVE_LINKS = """
from mimo_cfo.jit.own import units
from mimo_cfo.receiver.dsp.warm_up import warm_up
from mimo_cfo.transmitter.waveform import Waveform
from tests.support.random_links import TROUBLES, random_link
warm_up(Waveform(), 2)
ready = set(units._units)
for seed in range(2 * len(TROUBLES)):
    random_link(seed, largest_fft=1024, most_symbols=4).receive()
print(*units._units.keys() - ready)
"""
_RUN_COMMAND = """
import atexit, sys
from mimo_cfo.cli.main import main
atexit.register(lambda: print("loaded:", *sys.modules))
main(["rx", "--no-gui", "--frames", "3"])
"""


def output_of(code):
    root = Path(__file__).parents[3]
    return subprocess.check_output([sys.executable, "-c", code], text=True, cwd=root)


def test_no_waveform_or_trouble_needs_a_kernel_that_warming_up_left_out():
    assert output_of(_RECEIVE_LINKS).split() == []


def test_a_later_start_loads_neither_scipy_nor_the_rest_of_the_compiler():
    output_of(_RUN_COMMAND)  # This one may have to compile.
    modules = set(output_of(_RUN_COMMAND).partition("loaded:")[2].split())
    assert "numba" in modules
    assert not modules & {"scipy", "numba.np.arraymath"}
