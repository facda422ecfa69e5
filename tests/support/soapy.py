"""Build the SoapySDR test driver (tests/driver/README.md), name it, and read its event log."""

import fcntl
import json
import os
import subprocess
from hashlib import sha256
from pathlib import Path

SOURCES = Path(__file__).parents[1] / "driver"
BUILDS = Path(__file__).parents[2] / "build" / "test-driver"
_FLAGS = ["-O2", "-ftree-vectorize", "-fcx-limited-range", "-Wall", "-shared", "-fPIC", "-pthread"]


def build_library(compiler: list[str], source: Path, headers: list[Path], links: list[str]) -> Path:
    """A shared library in a folder of its own, compiled unless the same was compiled before."""
    text = b"".join(path.read_bytes() for path in [source, *sorted(headers)])
    folder = BUILDS / sha256(text + " ".join(compiler + _FLAGS).encode()).hexdigest()[:16]
    folder.mkdir(parents=True, exist_ok=True)
    library, partial = folder / f"lib{source.stem}.so", folder / "partial"
    with (folder / "lock").open("w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        if not library.exists():
            command = [*compiler, *_FLAGS, str(source), *links, "-o", str(partial)]
            built = subprocess.run(command, capture_output=True, text=True)
            if built.returncode:
                raise RuntimeError(f"Run scripts/setup --dev for {source.name}:\n{built.stderr}")
            partial.rename(library)
    return library


def build_driver() -> Path:
    """The folder that holds the test driver's module."""
    headers = list(SOURCES.glob("*.hpp"))
    compiler = ["g++", "-std=c++17", "-fno-gnu-unique"]  # Or it could never be unloaded.
    return build_library(compiler, SOURCES / "driver.cpp", headers, ["-lSoapySDR"]).parent


def packaged_module(name: str) -> Path | None:
    """The distribution's module `libNAMESupport.so`, or one in MIMO_CFO_TEST_MODULES if set."""
    folders = sorted(Path("/usr/lib").glob("*/SoapySDR/modules0.8"))
    if other := os.environ.get("MIMO_CFO_TEST_MODULES"):
        folders.insert(0, Path(other))
    paths = (folder / f"lib{name}Support.so" for folder in folders)
    return next((path for path in paths if path.exists()), None)


def only_modules(*paths: Path) -> dict[str, str]:
    """Environment variables under which SoapySDR loads these files or folders, and no others."""
    return {"SOAPY_SDR_ROOT": os.devnull, "SOAPY_SDR_PLUGIN_PATH": ":".join(map(str, paths))}


def driver_environment() -> dict[str, str]:
    """The environment for a process that is to find the test driver and no real one."""
    return {**os.environ, **only_modules(build_driver())}


def device_args(**arguments: object) -> str:
    """The `--device` string of the test driver with these arguments."""
    return ",".join(["driver=cfotest", *(f"{key}={value}" for key, value in arguments.items())])


def read_events(log: Path, name: str | None = None) -> list[dict]:
    """The driver's logged events in order, or those of one kind."""
    lines = log.read_text().split("\n")[:-1] if log.exists() else []
    return [event for event in map(json.loads, lines) if name in (None, event["event"])]


def was_silenced_and_closed(log: Path) -> bool:
    """Whether every stream was stopped, every transmission ended in zeros, and the radio closed."""
    names = [event["event"] for event in read_events(log)]
    return (
        names[-1:] == ["close"]
        and all(
            names.count(f"activate_{s}") == names.count(f"deactivate_{s}") for s in ("rx", "tx")
        )
        and all(e["trailing_zeros"] and e["burst_ended"] for e in read_events(log, "deactivate_tx"))
    )
