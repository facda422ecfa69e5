"""Run a command over a packaged SoapySDR module, with a stand-in for the radio beneath it.

See tests/stand_ins/README.md. Each command gets a network namespace of its own.
"""

import json
import os
import re
import shutil
import subprocess
import sys
from functools import cache
from pathlib import Path
from textwrap import dedent

import pytest

from tests.support.command import COMMAND
from tests.support.soapy import build_library, only_modules, packaged_module, read_events

SOURCES = Path(__file__).parents[1] / "stand_ins"
ISOLATED = ["unshare", "--map-root-user", "--net"]
# Each stand-in's source, the module above it, and the Debian packages that the two need.
RADIOS = {
    "b210": ("b210/b210.cpp", "uhd", "soapysdr-module-uhd libusb-1.0-0-dev"),
    "bladerf": ("bladerf.c", "bladeRF", "soapysdr-module-bladerf libbladerf-dev"),
    "hackrf": ("hackrf.c", "HackRF", "soapysdr-module-hackrf libhackrf-dev"),
    "lime": ("lime.cpp", "LMS7", "soapysdr-module-lms7 liblimesuite-dev"),
    "rtlsdr": ("rtlsdr.c", "rtlsdr", "soapysdr-module-rtlsdr librtlsdr-dev"),
}
_PRELUDE = """import json, time
import numpy as np
from mimo_cfo.hw_profiles.loader import load_profile
from mimo_cfo.common.tuning import Tuning
from mimo_cfo.radio.soapy.radio import Radio
result = None"""


@cache
def can_isolate():
    if not shutil.which("unshare"):
        return False
    return subprocess.run([*ISOLATED, "true"], capture_output=True).returncode == 0


def _blank_images(folder):
    """UHD wants its files of firmware, and the stand-in takes anything."""
    folder.mkdir(exist_ok=True)
    for name in ("b200_fw.hex", "b200_fpga.bin", "b210_fpga.bin", "b205mini_fpga.bin"):
        (folder / f"usrp_{name}").write_text("blank\n")
    return folder


class StandIn:
    """One radio. Its event log and the samples that leave it are kept in `folder`."""

    def __init__(self, name, folder, **switches):
        source, module_name, packages = RADIOS[name]
        module = packaged_module(module_name)
        if module is None:
            pytest.skip(f"this needs the packages {packages}")
        if not can_isolate():
            pytest.skip("this user may not create a network namespace")
        self.log, self.capture = folder / f"{name}.jsonl", folder / f"{name}.capture"
        compiler = ["g++", "-std=c++17", "-I/usr/include/lime"] if ".cpp" in source else ["gcc"]
        libraries = ["-lLimeSuite"] if name == "lime" else ["-lm"]
        headers = [SOURCES / "common.h", *SOURCES.glob(f"{name}/*.hpp")]
        library = build_library(compiler, SOURCES / source, headers, libraries)
        switches = {"log": self.log, "capture": self.capture} | switches
        self.log = switches["log"]
        variables = only_modules(module) | {"LD_PRELOAD": library}
        if name == "b210":
            variables["UHD_IMAGES_DIR"] = _blank_images(folder / "images")
        variables |= {f"STAND_IN_{key}": value for key, value in switches.items()}
        self.prefix = [*ISOLATED, "env", *(f"{key}={value}" for key, value in variables.items())]
        """Put this before any command line to run it over the radio."""

    def start(self, *arguments):
        """Start `mimo-cfo` with these arguments. Signals to the process reach the command."""
        command = [*self.prefix, *COMMAND, *map(str, arguments)]
        return subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True)

    def run(self, *arguments, status=0):
        """The output and errors of `mimo-cfo` together, after checking its exit status."""
        return self._run([*COMMAND, *arguments], status)

    def python(self, code, *arguments):
        """The output and errors of Python code, which must succeed."""
        return self._run([sys.executable, "-c", code, *arguments], 0)

    def radio(self, code, profile, n_rx=0, n_tx=0):
        """Run `code` with an open `radio`, and return what it leaves in `result`, through JSON."""
        opening = f"radio = Radio(load_profile({str(profile)!r}), n_rx={n_rx}, n_tx={n_tx})"
        script = [_PRELUDE, opening, dedent(code), "radio.close()", "print(json.dumps(result))"]
        return json.loads(self.python("\n".join(script)))

    def module_version(self):
        """Such as (0, 4, 1)."""
        code = "from mimo_cfo.radio.soapy.opening import *; print(*load_drivers()[1].values())"
        return tuple(map(int, re.findall(r"\d+", self.python(code))[:3]))

    def events(self, name=None):
        return read_events(self.log, name)

    def _run(self, command, status):
        root = str(SOURCES.parents[1])
        done = subprocess.run(
            [*self.prefix, *map(str, command)],
            capture_output=True,
            text=True,
            timeout=400,
            env=os.environ | {"PYTHONPATH": root},
        )
        assert done.returncode == status, done.stdout + done.stderr
        assert "Traceback" not in done.stderr
        return done.stdout + done.stderr
