#!/usr/bin/env python3
"""Install this checkout on other platforms, and try it there: `platforms.py [TRIAL...]`.

With no name, every trial runs. docs/install.md says what each needs. The environments are kept in
the cache folder, or in MIMO_CFO_PLATFORMS, and are made again when the dependencies change.
"""

import os
import shlex
import shutil
import subprocess
import sys
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import cache
from importlib import metadata
from pathlib import Path

from packaging.requirements import Requirement
from platformdirs import user_cache_path

ROOT = Path(__file__).resolve().parents[1]
HOME = Path(
    os.environ.get("MIMO_CFO_PLATFORMS") or user_cache_path("mimo-cfo-platforms")
).absolute()
WORK = HOME / "work"
"""Where the tests run, away from the source, so that they find only the installed package."""
TOUR = ["tests/platforms/tour.py"]
COMPILER_TESTS = ["tests/jit/test_kernel.py", "tests/jit/test_lanes.py", "-k", "not elsewhere"]
ON_X11 = ["xvfb-run", "-a", "-s", "-screen 0 1366x768x24"]
# Wine, and SoapySDR's packaged modules, could otherwise reach the network.
OFFLINE = ["unshare", "-rn", "sh", "-c", 'ip link set lo up && exec "$@"', "-"]
MICROMAMBA = ["micromamba", "create", "-qy", "--override-channels", "-c", "conda-forge", "-p"]

Word = str | Path
TRIALS: dict[str, Callable[[], None]] = {}


def trial(function: Callable[[], None]) -> Callable[[], None]:
    TRIALS[function.__name__.removeprefix("try_").replace("_", "-")] = function
    return function


def run(*words: Word, **variables: Word) -> None:
    environment = {k: v for k, v in os.environ.items() if k not in ("PYTHONPATH", "DISPLAY")}
    environment |= {"XDG_CACHE_HOME": str(HOME / "cache"), "XDG_CONFIG_HOME": str(WORK / "config")}
    environment |= {name: str(value) for name, value in variables.items()}
    subprocess.run(words, cwd=WORK, env=environment, stdin=subprocess.DEVNULL, check=True)


def pytest(python: Sequence[Word], tests: Sequence[str], **variables: Word) -> None:
    run(*OFFLINE, *python, "-m", "pytest", *tests, **variables)


def made_once(name: str, make: Callable[[Path], None], *recipe: object) -> Path:
    """The folder that `make` fills. It is kept while the `recipe` stays the same."""
    folder, stamp = HOME / name, HOME / f"{name}.made"
    wanted = repr(recipe)
    if not stamp.exists() or stamp.read_text() != wanted:
        stamp.unlink(missing_ok=True)
        shutil.rmtree(folder, ignore_errors=True)
        make(folder)
        stamp.write_text(wanted)
    return folder


@cache
def wheel() -> Path:
    """Built from a copy of the checkout's files, which also has a commit for a git URL to name."""
    shutil.rmtree(WORK, ignore_errors=True)
    source = WORK / "source"
    ignored = shutil.ignore_patterns("__pycache__")
    shutil.copytree(ROOT / "mimo_cfo", source / "mimo_cfo", ignore=ignored)
    shutil.copytree(ROOT / "tests", WORK / "tests", ignore=ignored)
    (WORK / "tests/conftest.py").unlink()  # It is for Linux, and keeps windows off the screen.
    for name in ("pyproject.toml", "README.md", "LICENSE"):
        shutil.copy(ROOT / name, source)
    (WORK / "pytest.ini").write_text("[pytest]\naddopts = --import-mode=importlib -q --tb=short\n")
    author = ["-c", "user.name=trial", "-c", "user.email=trial@localhost"]
    for step in (["init", "-q"], ["add", "."], [*author, "commit", "-qm", "Trial"]):
        run("git", "-C", source, *step)
    build = [sys.executable, "-m", "build", "--wheel", "--no-isolation", "--outdir", ".", "source"]
    subprocess.run(build, cwd=WORK, capture_output=True, check=True)
    reference = [sys.executable, "-m", "tests.platforms.tour"]
    subprocess.run(reference, cwd=WORK, env=os.environ | {"PYTHONPATH": str(source)}, check=True)
    return next(WORK.glob("*.whl"))


@cache
def dependencies() -> list[str]:
    (package,) = metadata.distributions(path=[str(wheel())])
    return [line for line in package.requires or () if "extra ==" not in line]


def tool(name: str) -> Path:
    def make(folder: Path) -> None:
        run(sys.executable, "-m", "venv", folder)
        run(folder / "bin/pip", "install", "-q", "uv", "pipx")

    return made_once("tools", make) / "bin" / name


def uv_install(*words: Word, **variables: Word) -> None:
    run(tool("uv"), "pip", "install", "-q", *words, **variables)


def environment(name: str, *pins: str, python_version: str | None = None) -> Path:
    """The Python of an environment with the wheel, and these versions of its dependencies."""

    def make(folder: Path) -> None:
        base: Word = sys.executable
        if python_version:
            run(*MICROMAMBA, folder / "python", f"python={python_version}")
            base = folder / "python/bin/python"
        run(tool("uv"), "venv", "-q", "--python", base, folder / "venv")
        uv_install("--python", folder / "venv", *dependencies(), *pins, "pytest")

    python = made_once(name, make, dependencies(), pins, python_version) / "venv/bin/python"
    uv_install("--python", python, "--no-deps", "--reinstall", wheel())
    return python


def tested_numba() -> list[str]:
    from mimo_cfo.jit.choice import TESTED_NUMBA

    (major, first), (_, last) = TESTED_NUMBA
    return [f"numba=={major}.{minor}.*" for minor in range(first, last + 1)]


@trial
def try_lowest() -> None:
    """The oldest Python, with the lowest version of every dependency, Numba's among them."""
    lowest = []
    for needed in map(Requirement, dependencies()):
        pin = f"{needed.name}=={next(iter(needed.specifier)).version}"
        lowest.append(f"{pin}; {needed.marker}" if needed.marker else pin)
    pytest([*ON_X11, environment("lowest", *lowest, python_version="3.10")], TOUR)


@trial
def try_newest() -> None:
    """A recent Python, with the newest Numba and other dependencies that can be had today."""
    python = environment("newest", python_version="3.14")
    uv_install("--python", python, "--upgrade", *dependencies())
    run(python, "-c", "import numba; print('Numba', numba.__version__)")
    # On a Numba that is not yet listed as tested, a pass here is what allows listing it.
    pytest([*ON_X11, python], TOUR, MIMO_CFO_COMPILER="own")


@trial
def try_numba() -> None:
    """The own compiler's tests, on every series of Numba that it claims."""
    python = environment("numba")
    for pin in tested_numba():
        print(pin, flush=True)
        uv_install("--python", python, pin)
        pytest([python], COMPILER_TESTS, MIMO_CFO_COMPILER="own")


@trial
def try_plain() -> None:
    """The whole receiver through plain njit."""
    pytest([*ON_X11, environment("usual")], TOUR, MIMO_CFO_COMPILER="plain")


@trial
def try_install() -> None:
    """pipx from the wheel, and uv from a git URL. Each must find the system's SoapySDR."""
    python, url = ["--python", "/usr/bin/python3"], f"git+{(WORK / 'source').as_uri()}"
    for name, words in (("pipx", ["install", wheel()]), ("uv", ["tool", "install", url])):
        folder = HOME / name
        shutil.rmtree(folder, ignore_errors=True)
        places = {"PIPX_HOME": folder, "UV_TOOL_DIR": folder / "tools"}
        places |= dict.fromkeys(["PIPX_BIN_DIR", "UV_TOOL_BIN_DIR"], folder / "bin")
        run(tool(name), *words, "-q", *python, **places)
        command = shlex.quote(str(folder / "bin/mimo-cfo"))
        steps = (
            f"{command} doctor | grep 'ok.*SoapySDR'",
            f"{command} rx --no-gui --frames 20",
            f"{command} --install-desktop-entry",
            'desktop-file-validate "$XDG_DATA_HOME/applications/mimo-cfo.desktop"',
        )
        run(*OFFLINE, "sh", "-ec", "\n".join(steps), XDG_DATA_HOME=folder / "share")


@trial
def try_conda() -> None:
    """conda-forge's Numba, Qt and SoapySDR, which pip must leave as they are."""
    packages = ["python=3.12", "pip", "numba", "pyqt", "soapysdr"]

    def make(folder: Path) -> None:
        run(*MICROMAMBA, folder, *packages)
        run(folder / "bin/python", "-m", "pip", "install", "-q", wheel(), "pytest")

    folder = made_once("conda", make, dependencies(), packages)
    python = folder / "bin/python"
    run(python, "-m", "pip", "install", "-q", "--no-deps", "--force-reinstall", wheel())
    (installer,) = folder.glob("lib/python3.12/site-packages/numba-*/INSTALLER")
    if installer.read_text().strip() == "pip":
        raise subprocess.SubprocessError("pip has replaced conda's Numba.")
    run(*OFFLINE, "sh", "-c", '"$0" -m mimo_cfo doctor | grep "ok.*SoapySDR"', python)
    pytest([*ON_X11, python], TOUR)


@contextmanager
def _compositor(runtime: Path) -> Iterator[None]:
    words = ["weston", "--backend=headless-backend.so", "--width=1366", "--height=768", "-Strial"]
    variables = os.environ | {"XDG_RUNTIME_DIR": str(runtime)}
    with subprocess.Popen(words, env=variables, stderr=subprocess.DEVNULL) as weston:
        try:
            while weston.poll() is None and not (runtime / "trial").exists():
                time.sleep(0.1)
            yield
        finally:
            weston.terminate()


@trial
def try_wayland() -> None:
    """The window on a compositor with no Xwayland, under GNOME's variables."""
    python, runtime = environment("usual"), WORK / "runtime"
    runtime.mkdir(0o700)
    gnome = {"XDG_CURRENT_DESKTOP": "GNOME", "XDG_SESSION_TYPE": "wayland"}
    with _compositor(runtime):
        tests = [*TOUR, "-k", "window_opens"]
        pytest([python], tests, WAYLAND_DISPLAY="trial", XDG_RUNTIME_DIR=runtime, **gnome)


def _foreign_site(name: str, platform: str, python_version: str, *more: str) -> Path:
    """The wheel and its dependencies for another platform, in a folder."""
    target = ["--python-platform", platform, "--python-version", python_version]

    def make(folder: Path) -> None:
        uv_install("--target", folder, *target, "--no-build", *dependencies(), "pytest", *more)

    site = made_once(name, make, dependencies(), target, more)
    uv_install("--target", site, *target, "--no-deps", "--reinstall", wheel())
    return site


@trial
def try_macos() -> None:
    """Only that every dependency has a wheel for Apple's processors and for Intel's."""
    for processor in ("aarch64", "x86_64"):
        target = ["--python-platform", f"{processor}-apple-darwin", "--python-version", "3.12"]
        words = ["--dry-run", "--target", "macos", "--no-build", *target]
        uv_install(*words, wheel(), MACOSX_DEPLOYMENT_TARGET="14.0")  # pyFFTW's wheels need it.


@trial
def try_wine() -> None:
    """conda-forge's Windows Python under Wine, with PyPI's Windows wheels."""
    settings: dict[str, Word] = {
        "WINEPREFIX": HOME / "wine/prefix",
        "WINEDEBUG": "-all",
        # conda-forge ships Microsoft's own C runtime, which has functions that Wine 8's lacks.
        "WINEDLLOVERRIDES": "ucrtbase=n,b;winedbg.exe=d;mscoree,mshtml=",
    }
    # Python under Wine cannot start with its output in a file, so it gets a pipe.
    script = 'set -o pipefail; wine "$@" 2>&1 | cat; status=$?; wineserver -k; exit $status'
    wine = [*ON_X11, "bash", "-c", script, "-"]

    def make(folder: Path) -> None:
        run(*MICROMAMBA, folder / "python", "--platform", "win-64", "python=3.12")
        shutil.rmtree(folder / "python/lib")  # micromamba's Linux layout, which would hide Lib
        (folder / "python/DLLs/_wmi.pyd").unlink()  # Wine 8 aborts in it, and Python does without.
        configure = "wine winecfg -v win10 && wineserver -w"
        run(*OFFLINE, "sh", "-c", configure, **settings)

    python = made_once("wine", make) / "python/python.exe"
    # Later releases of pydantic call ProcessPrng, which Wine 8 lacks. NumPy 2.5.5's `eigh` crashes
    # under it, also with none of our code.
    site = _foreign_site("wine-site", "windows", "3.12", "pydantic==2.7.0", "numpy<2.5")
    (python.parent / "Lib/site-packages/trial.pth").write_text(f"Z:{site}")
    # The test that is left out moves the cache with a variable that Windows does not have.
    pytest([*wine, python], [*TOUR, "tests/jit/test_kernel.py", "-k", "not helper"], **settings)


@trial
def try_arm() -> None:
    """Debian's Python on an emulated Cortex-A72, as in a Raspberry Pi 4, with no Qt."""

    def make(folder: Path) -> None:
        for name in ("state/lists/partial", "debs/archives/partial"):
            (folder / name).mkdir(parents=True)
        (folder / "state/status").touch()
        options = [f"Dir::State={folder}/state", f"Dir::State::status={folder}/state/status"]
        options += [f"Dir::Cache={folder}/debs", "APT::Architecture=arm64"]
        apt = [
            "apt-get",
            "-qq",
            *(f"-o{each}" for each in [*options, "APT::Architectures::=arm64"]),
        ]
        run(*apt, "update")
        packages = ["python3.11", "libstdc++6", "libgomp1"]
        run(*apt, "install", "--yes", "--download-only", "--no-install-recommends", *packages)
        for package in folder.glob("debs/archives/*.deb"):
            run("dpkg-deb", "--extract", package, folder / "root")

    root = made_once("arm", make) / "root"
    site = _foreign_site("arm-site", "aarch64-manylinux_2_36", "3.11")
    # Python takes this script for its own executable, so its child processes are emulated too.
    python = root / "usr/bin/python"
    emulator = ["qemu-aarch64-static", "-cpu", "cortex-a72", "-L", root, "-0", python]
    python.write_text(f'#!/bin/sh\nexec {shlex.join(map(str, emulator))} "$0"3.11 "$@"\n')
    python.chmod(0o755)
    tests = [*TOUR, "-k", "whole_receiver or recording_replays or spawned_worker"]
    pytest([python], tests, PYTHONPATH=site)


def main(names: Sequence[str]) -> int:
    if set(names) - set(TRIALS):
        print(__doc__, *(f"{name:10}{each.__doc__}" for name, each in TRIALS.items()), sep="\n")
        return 2
    wheel()
    outcomes = {}
    for name in names or TRIALS:
        print(f"== {name}: {TRIALS[name].__doc__}", flush=True)
        began_s, outcome = time.monotonic(), "passed"
        try:
            TRIALS[name]()
        except (subprocess.SubprocessError, OSError) as error:
            print(error, flush=True)
            outcome = "FAILED"
        if (picture := WORK / "window.png").exists():
            picture.replace(HOME / f"{name}.png")
        outcomes[name] = f"{time.monotonic() - began_s:5.0f} s  {outcome}"
    print(*(f"{name:10}{outcome}" for name, outcome in outcomes.items()), sep="\n")
    return int(any("FAILED" in outcome for outcome in outcomes.values()))


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
