"""The paced test driver at 20 MS/s with 100 ms of buffer, and the dashboard open, on two cores.

The driver plays frames from a file, or with `transmit` returns what the same process sends, as a
cable would. Run it on a display, or under xvfb-run. It needs no radio, and nothing goes on air.
"""

import os
import tempfile
import threading
import time
from array import array
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np

from benchmarks import streams
from mimo_cfo.dashboard.app import run_dashboard
from mimo_cfo.dashboard.pages import PANELS
from mimo_cfo.dashboard.window import Dashboard
from mimo_cfo.hw_profiles.loader import resolve_profile
from mimo_cfo.hw_profiles.profile import Profile
from mimo_cfo.qt_probe import qt_problem
from mimo_cfo.receiver.pipeline.exports import OutputPaths
from mimo_cfo.receiver.pipeline.inputs import Input, open_input
from mimo_cfo.receiver.pipeline.pipeline import Pipeline
from mimo_cfo.receiver.pipeline.sending import open_sending_input
from mimo_cfo.results.logs import read_log
from mimo_cfo.results.record import FrameResult
from tests.support.soapy import device_args, driver_environment, read_events

_REMOTE_PACKET_SAMPLES = 357  # of all channels: what SoapyRemote fits into one Ethernet packet
_INJECTED_HZ = 12_000.0  # so that the sender pays for rotating every sample


@dataclass(frozen=True)
class Case:
    seconds: float
    n_rx: int
    """And as many TX."""
    rate_hz: float
    tab: str
    transmit: bool
    record: bool
    channels: bool
    short_reads: bool

    def __str__(self) -> str:
        extras = [f"--{name}".replace("_", "-") for name, on in vars(self).items() if on is True]
        size = f"{self.n_rx} x {self.n_rx} at {self.rate_hz / 1e6:g} MS/s"
        return " ".join([f"{size} for {self.seconds:g} s on the {self.tab} tab", *extras])


class Reading(NamedTuple):
    clock_s: float
    cpu_s: float
    window_cpu_s: float
    stolen_s: float
    """CPU time that a virtual machine's host has withheld."""
    redraws: int
    resident_mb: float


def run(
    seconds: float = 60.0,
    n_rx: int = 2,
    tab: str = "Overview",
    transmit: bool = False,
    record: bool = False,
    channels: bool = False,
    short_reads: bool = False,
    rate_hz: float = 20e6,
) -> None:
    """`tab` may be `all`, for one run on each. Files go to the temporary folder (TMPDIR)."""
    tabs = [name for name in PANELS if tab.lower() in ("all", name.lower())]
    if not tabs:
        raise SystemExit(f"There is no tab {tab!r}. Choose all, or one of {', '.join(PANELS)}.")
    if problem := qt_problem():
        raise SystemExit(f"{problem} Try xvfb-run.")
    os.environ.update(driver_environment())
    os.sched_setaffinity(0, sorted(os.sched_getaffinity(0))[:2])
    with tempfile.TemporaryDirectory() as settings:
        os.environ["XDG_CONFIG_HOME"] = settings  # the default layout, not the user's
        for name in tabs:
            with tempfile.TemporaryDirectory() as folder:
                extras = transmit, record, channels, short_reads
                _measure(Case(seconds, n_rx, rate_hz, name, *extras), Path(folder))


def _measure(case: Case, folder: Path) -> None:
    print(f"\n{case}")
    profile, opened = _open(case, folder)
    outputs = OutputPaths(
        log=folder / "log.jsonl",
        record=folder / "take.sigmf-meta" if case.record else None,
        channels=folder / "channels.npy" if case.channels else None,
    )
    pipeline = Pipeline(
        opened.source, opened.waveform, outputs, duration_s=case.seconds, watched=True
    )
    lags_s = _time_results(pipeline)
    readings: list[Reading] = []

    def watch(window: Dashboard) -> None:
        window.pages.tabs.setCurrentIndex(list(PANELS).index(case.tab))
        threading.Thread(target=_read_each_second, args=(window, readings), daemon=True).start()

    run_dashboard(
        *(pipeline, opened, profile, {}),
        stopping=threading.Event(),
        close_when_done=True,
        screenshot=None,
        on_open=watch,
    )
    if pipeline.error:
        raise pipeline.error
    _print_losses(case, pipeline, folder)
    (started,) = read_events(folder / "events", "activate_rx")
    first_sample_s = started["first_sample_monotonic_s"] + profile.habits.settle_s
    latency_ms = 1e3 * (np.array(lags_s) - first_sample_s)
    if len(latency_ms):
        print(
            f"From a frame's first sample to its result: median {np.median(latency_ms):.1f} ms, "
            f"99 % {np.quantile(latency_ms, 0.99):.1f} ms, worst {latency_ms.max():.1f} ms"
        )
    if len(readings) > 1:
        _print_costs(readings)


def _open(case: Case, folder: Path) -> tuple[Profile, Input]:
    n = case.n_rx
    radio = {"rx_channels": n, "tx_channels": n, "buffer_ms": 100, "log": folder / "events"}
    if case.short_reads:
        radio |= {"mtu": _REMOTE_PACKET_SAMPLES // n, "reads": "mtu"}
    if not case.transmit:
        streams.frames(n, n, 64).T.tofile(folder / "air.cf32")
        radio |= {"playback": folder / "air.cf32", "playback_channels": n}
    profile = resolve_profile(None, device_args(**radio), sample_rate_hz=case.rate_hz, n_rx=n)
    if not case.transmit:
        return profile, open_input(profile, {"n_tx": n})
    opened = open_sending_input(profile, {"n_tx": n}, inject_cfo_hz=_INJECTED_HZ)
    opened.start_sending()
    return profile, opened


def _time_results(pipeline: Pipeline) -> "array[float]":
    """A list that grows by each frame's wall time when ready, less its time in the stream."""
    lags_s, add = array("d"), pipeline.tally.add

    # The tally is told of frames just after the log is, so that is when they count as ready.
    def add_and_time(results: Sequence[FrameResult]) -> None:
        add(results)
        now = time.monotonic()
        lags_s.extend(now - result.time_s for result in results)

    pipeline.tally.add = add_and_time  # type: ignore[method-assign]
    return lags_s


def _read_each_second(window: Dashboard, readings: list[Reading]) -> None:
    pipeline = window.session.pipeline
    window_clock = time.pthread_getcpuclockid(threading.main_thread().ident or 0)
    while not pipeline.wait(1):
        if pipeline.samples:
            stolen_ticks = int(Path("/proc/stat").read_text().split()[8])
            resident_pages = int(Path("/proc/self/statm").read_text().split()[1])
            reading = Reading(
                clock_s=time.monotonic(),
                cpu_s=time.process_time(),
                window_cpu_s=time.clock_gettime(window_clock),
                stolen_s=stolen_ticks / os.sysconf("SC_CLK_TCK"),
                redraws=window.redraws,
                resident_mb=resident_pages * os.sysconf("SC_PAGE_SIZE") / 2**20,
            )
            readings.append(reading)


def _print_losses(case: Case, pipeline: Pipeline, folder: Path) -> None:
    (ended,) = read_events(folder / "events", "deactivate_rx")
    losses = [f"Overflows {ended['overflows']}", f"samples dropped {pipeline.dropped_samples}"]
    if case.transmit:
        (silenced,) = read_events(folder / "events", "deactivate_tx")
        losses.append(f"TX underflows {silenced['underflows']}")
    if case.record:
        losses.append(f"samples unrecorded {pipeline.unrecorded_samples}")
    print(", ".join(losses))
    times_s = [result.time_s for result in read_log(folder / "log.jsonl")]
    # Sending begins only once samples are received, so the first periods are empty.
    sent_s = case.seconds - (times_s[0] if case.transmit and times_s else 0.0)
    tally, logged = pipeline.tally, len(times_s)
    periods = sent_s * case.rate_hz / pipeline.waveform.frame_period
    print(
        f"Frames logged {logged} ({logged / periods:.3%} of those sent), demodulated "
        f"{(logged - tally.without_payload) / periods:.3%}, missed {tally.missed}, "
        f"damaged {tally.damaged}"
    )


def _print_costs(readings: list[Reading]) -> None:
    clock_s, cpu_s, window_cpu_s, stolen_s, redraws, memory_mb = np.array(readings).T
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
