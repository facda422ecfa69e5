#!/usr/bin/env python3
"""Measure the figures in docs/speed.md and docs/accuracy.md. Needs `scripts/setup --dev`."""

import argparse
import os
import platform
import sys
from importlib import import_module
from pathlib import Path

BENCHMARKS = {
    "speed": "throughput beside liquid-dsp and GNU Radio, scaling, memory and start-up",
    "stages": "the cost of each stage, and the floor that the FFTs set",
    "live": "2 x 20 MS/s through SoapySDR with the dashboard open",
    "silence": "how soon a transmitter falls silent after Ctrl-C",
    "accuracy": "errors against the bound, detection, and false frames",
}


def _processor() -> str:
    for line in Path("/proc/cpuinfo").read_text().splitlines():
        if line.startswith("model name"):
            return line.partition(":")[2].strip()
    return platform.machine()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    commands = parser.add_subparsers(dest="name", required=True)
    for name, text in BENCHMARKS.items():
        command = commands.add_parser(name, help=text)
        if name == "live":
            command.add_argument("--seconds", type=float, default=60.0, help="default 60")
    options = vars(parser.parse_args())
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    sys.path.append(str(Path(__file__).resolve().parents[1]))  # for the tests' signals and driver
    print(f"{_processor()}, {os.cpu_count()} cores, Python {platform.python_version()}")
    import_module(f"benchmarks.{options.pop('name')}").run(**options)


if __name__ == "__main__":
    main()
