"""Time a whole mimo-cfo command in a process of its own."""

import os
import subprocess
import sys
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from benchmarks.streams import RATE_HZ

# A process forked from this one would inherit its peak memory, so a small one starts the command.
_TIMER = """
import os, subprocess, sys, time
os.sched_setaffinity(0, sorted(os.sched_getaffinity(0))[: int(sys.argv[1])])
began = time.perf_counter()
child = subprocess.Popen(sys.argv[2:], stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
_, status, used = os.wait4(child.pid, 0)
print(used.ru_utime + used.ru_stime, time.perf_counter() - began, used.ru_maxrss / 1024)
sys.exit(bool(status))
"""


@dataclass(frozen=True)
class Cost:
    cpu_s: float
    wall_s: float
    peak_mb: float


@dataclass(frozen=True)
class Replay:
    """`rx` on a file of interleaved cf32, with a log."""

    path: Path
    n_tx: int
    n_rx: int
    frames: int

    @property
    def channel_samples(self) -> int:
        return self.path.stat().st_size // 8

    @property
    def arguments(self) -> list[str]:
        shape = ["--sample-rate", RATE_HZ, "--n-rx", self.n_rx, "--n-tx", self.n_tx]
        outputs = ["--no-gui", "--log", self.path.with_suffix(".jsonl"), "--force"]
        return [str(word) for word in ("rx", "--input", self.path, *outputs, *shape)]

    def write(self, arrays: Iterable[np.ndarray]) -> "Replay":
        with self.path.open("wb") as file:
            for samples in arrays:
                file.write(np.ascontiguousarray(samples.T, np.complex64).data)
            os.fsync(file)
        return self

    def cost(self, cores: int = 2) -> Cost:
        cost = command_cost(self.arguments, cores)
        log = self.path.with_suffix(".jsonl")
        logged = log.read_bytes().count(b'"evm_db":[') if log.exists() else 0
        if logged != self.frames:
            raise SystemExit(f"Only {logged} of {self.frames} frames were demodulated.")
        return cost


def command_cost(arguments: list[str], cores: int = 2) -> Cost:
    command = [sys.executable, "-c", _TIMER, str(cores), sys.executable, "-m", "mimo_cfo"]
    return Cost(*map(float, subprocess.check_output(command + arguments).split()))
