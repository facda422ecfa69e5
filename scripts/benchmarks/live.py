"""The paced test driver at 2 x 20 MS/s with 100 ms of buffer, and the dashboard open.

Run it on a display, or under xvfb-run. It needs no radio and transmits nothing.
"""

import os
import tempfile
import threading
import time
from array import array
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks import streams
from mimo_cfo.dashboard.app import run_dashboard
from mimo_cfo.dashboard.probe import qt_problem
from mimo_cfo.hw_profiles.loader import resolve_profile
from mimo_cfo.receiver.pipeline.exports import OutputPaths
from mimo_cfo.receiver.pipeline.inputs import open_input
from mimo_cfo.receiver.pipeline.pipeline import Pipeline
from mimo_cfo.results.record import FrameResult
from tests.support.soapy import device_args, driver_environment, read_events


def _resident_mb() -> float:
    return int(Path("/proc/self/statm").read_text().split()[1]) * os.sysconf("SC_PAGE_SIZE") / 2**20


def _stolen_s() -> float:
    """CPU time that a virtual machine's host has withheld so far."""
    return int(Path("/proc/stat").read_text().split()[8]) / os.sysconf("SC_CLK_TCK")


def run(seconds: float) -> None:
    if problem := qt_problem():
        raise SystemExit(f"{problem} Try xvfb-run.")
    os.environ.update(driver_environment())
    os.sched_setaffinity(0, sorted(os.sched_getaffinity(0))[:2])
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        os.environ["XDG_CONFIG_HOME"] = name  # the default layout, not the user's
        streams.frames(2, 2, 64).T.tofile(folder / "air.cf32")
        device = device_args(playback=folder / "air.cf32", buffer_ms=100, log=folder / "events")
        profile = resolve_profile(None, device, sample_rate_hz=20e6)
        opened = open_input(profile, {})
        outputs = OutputPaths(log=folder / "log.jsonl")
        pipeline = Pipeline(
            opened.source, opened.waveform, outputs, duration_s=seconds, watched=True
        )

        # The tally is told of frames just after the log is, so that is when they count as ready.
        lags_s, add = array("d"), pipeline.tally.add

        def add_and_time(results: Sequence[FrameResult]) -> None:
            add(results)
            now = time.monotonic()
            lags_s.extend(now - result.time_s for result in results)

        pipeline.tally.add = add_and_time  # type: ignore[method-assign]
        windows: list[Any] = []
        readings = []

        def read_each_second() -> None:
            while not pipeline.wait(1):
                if pipeline.samples:
                    now = (time.monotonic(), time.process_time(), _stolen_s())
                    readings.append((*now, windows[0].redraws, _resident_mb()))

        threading.Thread(target=read_each_second, daemon=True).start()
        run_dashboard(
            *(pipeline, opened, profile, {}),
            stopping=threading.Event(),
            close_when_done=True,
            screenshot=None,
            on_open=windows.append,
        )
        if pipeline.error:
            raise pipeline.error
        (started,) = read_events(folder / "events", "activate_rx")
        (ended,) = read_events(folder / "events", "deactivate_rx")
        with (folder / "log.jsonl").open("rb") as log:
            logged = sum(1 for _ in log)

    latency_ms = 1e3 * (
        np.array(lags_s) - started["first_sample_monotonic_s"] - profile.habits.settle_s
    )
    clock_s, cpu_s, stolen_s, redraws, memory_mb = np.array(readings).T
    rates, tenth = np.diff(redraws) / np.diff(clock_s), max(1, len(memory_mb) // 10)
    sent = seconds * profile.sample_rate_hz / opened.waveform.frame_period
    print(f"Overflows {ended['overflows']}, samples dropped {pipeline.dropped_samples}")
    print(
        f"Frames logged {logged} ({logged / sent:.3%}), "
        f"without payload {pipeline.tally.without_payload}"
    )
    print(f"Redraws a second: mean {rates.mean():.1f}, worst second {rates.min():.1f}")
    print(
        f"From a frame's first sample to its result: median {np.median(latency_ms):.1f} ms, "
        f"99 % {np.quantile(latency_ms, 0.99):.1f} ms, worst {latency_ms.max():.1f} ms"
    )
    used, stolen = (np.ptp(times_s) / np.ptp(clock_s) for times_s in (cpu_s, stolen_s))
    print(f"CPU: {used:.2f} cores used, {stolen:.2f} withheld by the host")
    print(
        "Memory at each tenth of the run, MB:", *(f"{mb:.0f}" for mb in memory_mb[::-tenth][::-1])
    )
