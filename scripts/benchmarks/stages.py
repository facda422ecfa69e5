"""Where a replay's CPU time goes, by module, as Linux's `perf` samples it.

`perf` cannot name compiled kernels, so the process that it watches writes down their addresses.
"""

import os
import re
import shutil
import subprocess
import sys
import tempfile
from collections import Counter
from contextlib import suppress
from pathlib import Path

from benchmarks import streams
from benchmarks.command import Replay, command_cost

_FRAMES = 8192
_SAMPLE_US = 400  # In a virtual machine, sampling more often slows what is sampled.
_LEAST_US = 2.0
_LIBRARIES = {
    "libfftw": "FFTW",
    "kernel.kallsyms": "the system, mostly reading the file",
    "python": "Python",
    "multiarray": "NumPy",
    "libm.": "sines and logarithms",
    "libc.": "allocating, clearing and copying",
}


def _replay_and_name_kernels(arguments: list[str]) -> None:
    from mimo_cfo.cli.main import main
    from mimo_cfo.jit.family import Kernel
    from mimo_cfo.jit.own import units

    with suppress(SystemExit):
        main(arguments)
    modules = {
        value.py_func.__name__: value.py_func.__module__.removeprefix("mimo_cfo.receiver.dsp.")
        for module in list(sys.modules.values())
        for value in list(vars(module).values())
        if type(value) is Kernel
    }
    loaded = sorted((units.address(unit), unit.key) for unit in units.loaded())
    ends = [address for address, _ in loaded[1:]] + [loaded[-1][0] + 4096]
    with Path(f"/tmp/perf-{os.getpid()}.map").open("w") as names:  # perf looks nowhere else.
        for (address, key), end in zip(loaded, ends, strict=True):
            module = modules.get(key.rpartition("_")[0], "calls from Python")
            print(f"{address:x} {min(end - address, 1 << 18):x} dsp/{module}", file=names)


def _samples(replay: Replay) -> list[tuple[int, str]]:
    """The process and the part of the program in each sample, in time order."""
    data = replay.path.with_suffix(".perf")
    record = ["perf", "record", "-qe", "cpu-clock", "-c", str(1000 * _SAMPLE_US), "-o", str(data)]
    watched = [sys.executable, "-m", "benchmarks.stages", *replay.arguments]
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)}
    subprocess.run([*record, *watched], env=environment, capture_output=True, check=True)
    listing = subprocess.check_output(["perf", "script", "-i", data, "-F", "pid,ip,sym,dso"])
    samples = []
    for pid, symbol, library in re.findall(r"(\d+) +\w+ (.*) \((.*)\)\n", listing.decode()):
        name = Path(library).name.removesuffix(".so").replace("cpython", "")
        other = next((part for word, part in _LIBRARIES.items() if word in name), "other")
        samples.append((int(pid), symbol if symbol.startswith("dsp/") else other))
    return samples


def run(n_rx: int = 2) -> None:
    """With as many TX as RX."""
    if not shutil.which("perf"):
        raise SystemExit("This needs perf: on Debian, the package linux-perf.")
    command_cost(["rx", "--no-gui", "--frames=1"])  # It compiles, if need be.
    with tempfile.TemporaryDirectory() as folder:
        replay = Replay(Path(folder, "link.cf32"), n_rx, n_rx, _FRAMES)
        samples = _samples(replay.write(streams.blocks(n_rx, n_rx, _FRAMES)))
    Path(f"/tmp/perf-{samples[-1][0]}.map").unlink(missing_ok=True)
    # The kernels' samples come evenly through the frames. The first tenth goes with the start-up.
    in_kernels = [index for index, (_, part) in enumerate(samples) if part.startswith("dsp/")]
    counts = Counter(
        part for _, part in samples[in_kernels[len(in_kernels) // 10] : in_kernels[-1]]
    )
    costs_us = {part: n * _SAMPLE_US / (0.9 * _FRAMES) for part, n in counts.most_common()}
    for part, cost_us in costs_us.items():
        if cost_us >= _LEAST_US:
            print(f"{part:<40}{cost_us:6.1f} us")
    print(f"{'the rest':<40}{sum(us for us in costs_us.values() if us < _LEAST_US):6.1f} us")
    print(f"{'a frame':<40}{sum(costs_us.values()):6.1f} us")


if __name__ == "__main__":
    _replay_and_name_kernels(sys.argv[1:])
