#!/usr/bin/env python3
"""Measure the figures in the manual. Needs `scripts/setup --dev`."""

import argparse
import os
import platform
import sys
from importlib import import_module
from pathlib import Path

import typer

from mimo_cfo.cli.process import tune_process

BENCHMARKS = {
    "speed": "throughput beside liquid-dsp and GNU Radio, scaling and memory",
    "stages": "where a replay's time goes, by module",
    "live": "20 MS/s through SoapySDR with the dashboard open",
    "night": "twelve hours of events, memory and log, played faster than real time",
    "demo": "whether the simulated link runs in real time with the dashboard open",
    "silence": "how soon a transmitter falls silent after Ctrl-C",
    "accuracy": "errors against the bound, detection, and false frames",
    "acquisition": "lock at far offsets, under skew, beside a second sender and in bursts",
    "faint": "frames under the noise, found by adding periods up",
    "start": "a first start and a later one",
    "findings": "the causes named over random faults, and the error budget's accuracy",
    "stability": "the phase, Allan deviation and phase noise against known oscillators",
}


def _processor() -> str:
    for line in Path("/proc/cpuinfo").read_text().splitlines():
        if line.startswith("model name"):
            return line.partition(":")[2].strip()
    return platform.machine()


def main() -> None:
    listed = "\n".join(f"  {name:<13}{text}" for name, text in BENCHMARKS.items())
    parser = argparse.ArgumentParser(
        description=__doc__, epilog=listed, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("name", choices=BENCHMARKS, metavar="NAME", help="see below")
    parser.add_argument("flags", nargs=argparse.REMAINDER, help="NAME --help lists them")
    chosen = parser.parse_args()
    tune_process()
    sys.path.append(str(Path(__file__).resolve().parents[1]))  # for the tests' signals and driver
    print(f"{_processor()}, {os.cpu_count()} cores, Python {platform.python_version()}")
    command = typer.Typer(add_completion=False, pretty_exceptions_enable=False)
    command.command()(import_module(f"benchmarks.{chosen.name}").run)  # Its arguments are flags.
    command(chosen.flags, prog_name=f"{parser.prog} {chosen.name}")


if __name__ == "__main__":
    main()
