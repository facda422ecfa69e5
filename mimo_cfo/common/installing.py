"""Where each package manager puts SoapySDR, and how to get what is missing from it."""

import os
import platform
import sys
from pathlib import Path
from typing import Literal

from mimo_cfo.common import system

_CONDA = "conda install -c conda-forge"
_DRIVER_PACKAGES = {
    # SoapySDR's name for a driver: its conda-forge package, and its formula in Pothos's tap.
    "bladerf": ("soapysdr-module-bladerf", "soapybladerf"),
    "hackrf": ("soapysdr-module-hackrf", "soapyhackrf"),
    "lime": ("soapysdr-module-lms7", "limesuite"),
    "plutosdr": ("soapysdr-module-plutosdr", "soapyplutosdr"),
    "remote": ("soapysdr-module-remote", "soapyremote"),
    "rtlsdr": ("soapysdr-module-rtlsdr", "soapyrtlsdr"),
    "uhd": ("soapysdr-module-uhd", "soapyuhd"),
}


def package_manager() -> Literal["conda", "Homebrew", "apt"] | None:
    """The one that can supply this Python with C libraries. Windows has none of its own."""
    if Path(sys.base_prefix, "conda-meta").is_dir():
        return "conda"
    if system.NAME == "Windows":
        return None
    return "Homebrew" if system.NAME == "macOS" else "apt"


def soapy_prefixes() -> list[Path]:
    """The folders under which SoapySDR may be installed, with the likeliest to fit first."""
    # A virtual environment, as pipx makes, does not see the packages of the Python that made it.
    folders = [sys.base_prefix, os.environ.get("CONDA_PREFIX")]
    if system.NAME == "Windows":
        programs = os.environ.get("PROGRAMFILES", "C:/Program Files")
        folders += [os.environ.get("SOAPY_SDR_ROOT"), f"{programs}/PothosSDR"]
    else:
        folders += [os.environ.get("HOMEBREW_PREFIX"), "/opt/homebrew", "/usr/local", "/usr"]
        folders.sort(key=lambda folder: folder == "/usr")  # A build from source comes before it.
    return list(dict.fromkeys(Path(folder) for folder in folders if folder))


def binding_advice(*, found: bool) -> str:
    """How to get SoapySDR's Python binding. `found` means that there is one, which is unusable."""
    manager = package_manager()
    if manager == "conda":
        return f"Run `{_CONDA} soapysdr` in this environment."
    if manager == "Homebrew":
        return (
            "Run `brew install soapysdr`, and install mimo-cfo with the Python that "
            "`brew deps soapysdr` names."
        )
    if manager is None:
        return (
            f"Install mimo-cfo in a conda environment, and run `{_CONDA} soapysdr` there. "
            "PothosSDR's binding is for Python 3.9, which is too old."
        )
    if found:
        return (
            "Install mimo-cfo with the system's Python (/usr/bin/python3 -m venv, or give pipx or "
            "uv `--python /usr/bin/python3`), or reinstall python3-soapysdr."
        )
    return "On Debian or Ubuntu: sudo apt install python3-soapysdr soapysdr-module-all."


def driver_advice(driver: str | None, with_apt: str) -> str:
    """How to get a driver's SoapySDR module, or with None any. `with_apt` is Debian's advice."""
    manager = package_manager()
    if manager == "apt":
        return with_apt
    if driver and driver not in _DRIVER_PACKAGES:
        return "Build its SoapySDR module from source."
    package, formula = _DRIVER_PACKAGES[driver or "rtlsdr"]
    command = f"brew install pothosware/pothos/{formula}"
    if manager != "Homebrew":
        command = f"{_CONDA} {package}"
    return f"Run `{command}`." if driver else f"For an RTL-SDR, say, run `{command}`."


def qt_advice(missing: Literal["PyQt5", "libraries", "Wayland"]) -> str:
    """How to get a part of Qt, as a clause."""
    manager = package_manager()
    if manager == "conda":
        return f"run `{_CONDA} {'qt-wayland' if missing == 'Wayland' else 'pyqt'}`"
    if manager != "apt":
        return "run `pip install --force-reinstall PyQt5`"
    if missing == "Wayland":
        return "on Debian and Ubuntu, run `sudo apt install qtwayland5`"
    if missing == "libraries":
        return (
            "install its system libraries with scripts/setup, or on Debian and Ubuntu with "
            "`sudo apt install libqt5gui5`"
        )
    if platform.machine() == "x86_64":
        return "install it with `pip install PyQt5`"
    return (  # PyPI has no wheel for other processors.
        "install it with `sudo apt install python3-pyqt5`. Then run scripts/setup, or make an "
        "environment with `--system-site-packages`"
    )
