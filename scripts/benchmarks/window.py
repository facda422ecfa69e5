"""Show a run in the dashboard, and note each second what that costs."""

import os
import sys
import tempfile
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from subprocess import PIPE, Popen
from typing import NamedTuple

import numpy as np

from mimo_cfo.common.qt_probe import qt_problem
from mimo_cfo.dashboard.app import run_dashboard
from mimo_cfo.dashboard.window.main_window import Dashboard
from mimo_cfo.dashboard.window.pages import PANELS
from mimo_cfo.instrument.run import Run


class Reading(NamedTuple):
    clock_s: float
    cpu_s: float
    window_cpu_s: float
    stolen_s: float
    """CPU time that a virtual machine's host has withheld."""
    redraws: int
    shown_s: float
    """Of the stream, so far."""
    resident_mb: float


# A process that only sleeps and wakes shows how long a core stood still for everyone.
_HEARTBEAT = """
import os, select, sys, time
os.sched_setaffinity(0, [int(sys.argv[1])])
last, longest = time.monotonic(), 0
while not select.select([sys.stdin], [], [], 0.01)[0]:
    longest, last = max(longest, time.monotonic() - last - 0.01), time.monotonic()
print(longest)
"""


@contextmanager
def _reporting_stalls() -> Iterator[None]:
    watchers = [
        Popen([sys.executable, "-Sc", _HEARTBEAT, str(core)], stdin=PIPE, stdout=PIPE)
        for core in os.sched_getaffinity(0)
    ]
    try:
        yield
    finally:
        longest_s = max(float(watcher.communicate()[0]) for watcher in watchers)
    print(f"Longest wait of an idle process for a core: {1e3 * longest_s:.0f} ms")


@contextmanager
def desktop() -> Iterator[None]:
    """Two cores, and the default layout in place of the user's."""
    if problem := qt_problem():
        raise SystemExit(f"{problem} Try xvfb-run.")
    os.sched_setaffinity(0, sorted(os.sched_getaffinity(0))[:2])
    with tempfile.TemporaryDirectory() as settings:
        os.environ["XDG_CONFIG_HOME"] = settings
        yield


def watch(run: Run, tab: str) -> list[Reading]:
    """Run it to its end."""
    readings: list[Reading] = []

    def begin(window: Dashboard) -> None:
        window.pages.tabs.setCurrentIndex(list(PANELS).index(tab))
        threading.Thread(target=_read_each_second, args=(window, readings), daemon=True).start()

    with run, _reporting_stalls():
        run_dashboard(
            run,
            stopping=threading.Event(),
            close_when_done=True,
            screenshot=None,
            on_open=begin,
        )
    if run.error:
        raise run.error
    return readings


def _read_each_second(window: Dashboard, readings: list[Reading]) -> None:
    run = window.session.run
    window_clock = time.pthread_getcpuclockid(threading.main_thread().ident or 0)
    while not run.wait(1):
        if run.publisher.samples:
            stolen_ticks = int(Path("/proc/stat").read_text().split()[8])
            resident_pages = int(Path("/proc/self/statm").read_text().split()[1])
            reading = Reading(
                clock_s=time.monotonic(),
                cpu_s=time.process_time(),
                window_cpu_s=time.clock_gettime(window_clock),
                stolen_s=stolen_ticks / os.sysconf("SC_CLK_TCK"),
                redraws=window.redraws,
                shown_s=run.publisher.samples / run.info.sample_rate_hz,
                resident_mb=resident_pages * os.sysconf("SC_PAGE_SIZE") / 2**20,
            )
            readings.append(reading)


def print_costs(readings: list[Reading]) -> None:
    if len(readings) < 2:
        return
    clock_s, cpu_s, window_cpu_s, stolen_s, redraws, _, memory_mb = np.array(readings).T
    rates, tenth = np.diff(redraws) / np.diff(clock_s), max(1, len(memory_mb) // 10)
    print(
        f"Redraws a second: mean {rates.mean():.1f}, worst second {rates.min():.1f}; "
        f"{1e3 * np.ptp(window_cpu_s) / max(np.ptp(redraws), 1):.1f} ms of CPU each"
    )
    used, window, stolen = (np.ptp(s) / np.ptp(clock_s) for s in (cpu_s, window_cpu_s, stolen_s))
    print(f"CPU: {used:.2f} cores used, {window:.2f} by the window; {stolen:.2f} withheld")
    print(
        "Memory at each tenth of the run, MB:", *(f"{mb:.0f}" for mb in memory_mb[::-tenth][::-1])
    )
