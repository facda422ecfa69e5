"""The time to a first result: with an empty cache, and with a full one."""

import os
import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from statistics import median
from typing import Annotated

import typer

_COMMAND = [sys.executable, "-m", "mimo_cfo", "rx", "--no-gui", "--frames", "1"]
_WARM_STARTS_PER_ROUND = 5


def _children_cpu_s() -> float:
    used = resource.getrusage(resource.RUSAGE_CHILDREN)
    return used.ru_utime + used.ru_stime


def _start(checkout: Path, cache: Path) -> tuple[float, float]:
    """Wall and CPU seconds, the compiler's second process included."""
    # Python's own bytecode is kept apart, so that every checkout has it and none is written to.
    variables = {"XDG_CACHE_HOME": cache, "NUMBA_CACHE_DIR": cache, "PYTHONPATH": checkout}
    variables["PYTHONPYCACHEPREFIX"] = cache.parent / "bytecode"
    environment = os.environ | {name: str(path) for name, path in variables.items()}
    environment.pop("PYTHONDONTWRITEBYTECODE", None)
    began_s, cpu_s = time.perf_counter(), _children_cpu_s()
    subprocess.run(_COMMAND, cwd=checkout, env=environment, capture_output=True, check=True)
    return time.perf_counter() - began_s, _children_cpu_s() - cpu_s


def run(
    rounds: int = 3,
    against: Annotated[Path | None, typer.Option(help="Another checkout, timed in turn.")] = None,
) -> None:
    checkouts = [Path(__file__).resolve().parents[2], *([against.resolve()] if against else [])]
    cold: list[list[tuple[float, float]]] = [[] for _ in checkouts]
    warm: list[list[tuple[float, float]]] = [[] for _ in checkouts]
    with tempfile.TemporaryDirectory() as folder:
        for turn in range(rounds):
            caches = [Path(folder, f"{turn}-{index}") for index in range(len(checkouts))]
            for times in (cold, *[warm] * _WARM_STARTS_PER_ROUND):
                for index, checkout in enumerate(checkouts):
                    times[index].append(_start(checkout, caches[index]))
    print(f"{'rx --no-gui --frames 1, medians':<32}{'wall':>9}{'CPU':>10}")
    for label, times in (("First start", cold), ("Later start", warm)):
        medians = [[median(column) for column in zip(*runs, strict=True)] for runs in times]
        for name, (wall_s, cpu_s) in zip((label, "  the other checkout"), medians, strict=False):
            print(f"{name:<32}{wall_s:7.2f} s{cpu_s:8.2f} s")
        if against:
            wall, cpu = (ours / theirs for ours, theirs in zip(*medians, strict=True))
            print(f"{'  ratio':<32}{wall:7.2f}{cpu:10.2f}")
