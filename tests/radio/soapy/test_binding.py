"""https://github.com/pothosware/SoapySDR/issues/420"""

import subprocess
import sys
from importlib.machinery import EXTENSION_SUFFIXES

import pytest

from mimo_cfo.radio.soapy.binding import load_soapy


def run_python(code, prefix=None):
    """Run without site-packages, so that the binding can come only from the system's folders."""
    start = "import sys, pathlib; from mimo_cfo.radio.soapy import binding\n"
    if prefix:
        start += f"binding.installing.soapy_prefixes = lambda: [pathlib.Path({str(prefix)!r})]\n"
    root = sys.modules["mimo_cfo"].__path__[0] + "/.."
    command = [sys.executable, "-S", "-E", "-c", start + code]
    return subprocess.run(command, capture_output=True, text=True, cwd=root, timeout=60)


def test_the_systems_binding_loads_without_exposing_its_neighbours():
    result = run_python(
        "path = list(sys.path); soapy = binding.load_soapy()\n"
        "print(soapy.getABIVersion(), sys.path == path, binding.load_soapy() is soapy)"
    )
    assert result.stdout.split() == [load_soapy().getABIVersion(), "True", "True"], result.stderr


@pytest.mark.parametrize(
    ("extension", "message"),
    [
        (None, "sudo apt install python3-soapysdr"),
        ("_SoapySDR.cpython-38-x86_64-linux-gnu.so", "built for another Python"),
        ("_SoapySDR" + EXTENSION_SUFFIXES[0], "fails to load"),
    ],
)
def test_an_unusable_binding_is_explained(tmp_path, extension, message):
    if extension:
        folder = tmp_path / "lib/python3/dist-packages"
        folder.mkdir(parents=True)
        (folder / extension).write_text("not a library")
    last_line = run_python("binding.load_soapy()", tmp_path).stderr.splitlines()[-1]
    assert last_line.startswith("mimo_cfo.common.errors.InputError")
    assert message in last_line


def test_importing_the_radio_does_not_load_soapysdr():
    code = "import sys, mimo_cfo.radio.soapy.radio; sys.exit('SoapySDR' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], timeout=60).returncode == 0


def test_a_radio_opens_although_the_native_format_cannot_be_asked_for(open_radio):
    """https://github.com/pothosware/SoapySDR/issues/399"""
    assert open_radio(counter=1).source().read().samples[1, 0] == 100_000 + 1j
