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
from contextlib import closing, suppress
from dataclasses import dataclass
from http.client import HTTPConnection
from itertools import count
from pathlib import Path

import numpy as np

from benchmarks import streams
from benchmarks.window import desktop, print_costs
from benchmarks.window import watch as show
from mimo_cfo.dashboard.window.pages import PANELS
from mimo_cfo.hw_profiles.loader import resolve_profile
from mimo_cfo.hw_profiles.profile import Profile
from mimo_cfo.instrument.opening import connect
from mimo_cfo.instrument.request import Request
from mimo_cfo.instrument.run import Run
from mimo_cfo.instrument.unattended import equip
from mimo_cfo.results.logs import read_log
from mimo_cfo.results.outages import Outage
from mimo_cfo.results.record import FrameResult
from tests.support.command import free_port
from tests.support.soapy import device_args, driver_environment, read_events

_REMOTE_PACKET_SAMPLES = 357  # of all channels: what SoapyRemote fits into one Ethernet packet
_INJECTED_HZ = 12_000.0  # so that the sender pays for rotating every sample
_HOP_HZ, _HOP_EVERY_S = 3000.0, 15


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
    watch: bool

    def __str__(self) -> str:
        extras = [f"--{name}".replace("_", "-") for name, on in vars(self).items() if on is True]
        size = f"{self.n_rx} x {self.n_rx} at {self.rate_hz / 1e6:g} MS/s"
        return " ".join([f"{size} for {self.seconds:g} s on the {self.tab} tab", *extras])


def run(
    seconds: float = 60.0,
    n_rx: int = 2,
    tab: str = "Overview",
    transmit: bool = False,
    record: bool = False,
    channels: bool = False,
    short_reads: bool = False,
    watch: bool = False,
    rate_hz: float = 20e6,
) -> None:
    """`tab` may be `all`, for one run on each. Files go to the temporary folder (TMPDIR).

    `watch` turns on all of a long watch. Its metrics are scraped every second. With `transmit`
    the CFO hops beyond its limit or back every 15 s, so that captures are written.
    """
    tabs = [name for name in PANELS if tab.lower() in ("all", name.lower())]
    if not tabs:
        raise SystemExit(f"There is no tab {tab!r}. Choose all, or one of {', '.join(PANELS)}.")
    os.environ.update(driver_environment())
    with desktop():
        for name in tabs:
            with tempfile.TemporaryDirectory() as folder:
                extras = transmit, record, channels, short_reads, watch
                _measure(Case(seconds, n_rx, rate_hz, name, *extras), Path(folder))


def _measure(case: Case, folder: Path) -> None:
    print(f"\n{case}")
    profile, live = _open(case, folder)
    lags_s = _time_results(live)
    if case.watch:
        threading.Thread(target=_scrape, args=(live,), daemon=True).start()
    readings = show(live, case.tab)
    live.close()
    _print_losses(case, live, folder)
    if case.watch:
        captures = len(list((folder / "captures").glob("*.sigmf-meta")))
        print(f"Events {dict(live.watcher.journal.counts)}, captures {captures}", *live.warnings)
    (started,) = read_events(folder / "events", "activate_rx")
    first_sample_s = started["first_sample_monotonic_s"] + profile.habits.settle_s
    latency_ms = 1e3 * (np.array(lags_s) - first_sample_s)
    if len(latency_ms):
        print(
            f"From a frame's first sample to its result: median {np.median(latency_ms):.1f} ms, "
            f"99 % {np.quantile(latency_ms, 0.99):.1f} ms, worst {latency_ms.max():.1f} ms"
        )
    print_costs(readings)


def _open(case: Case, folder: Path) -> tuple[Profile, Run]:
    n = case.n_rx
    radio = {"rx_channels": n, "tx_channels": n, "buffer_ms": 100, "log": folder / "events"}
    if case.short_reads:
        radio |= {"mtu": _REMOTE_PACKET_SAMPLES // n, "reads": "mtu"}
    if not case.transmit:
        streams.frames(n, n, 64).T.tofile(folder / "air.cf32")
        radio |= {"playback": folder / "air.cf32", "playback_channels": n}
    profile = resolve_profile(None, device_args(**radio), sample_rate_hz=case.rate_hz, n_rx=n)
    settings = {"n_tx": n, "duration_s": case.seconds, "log": folder / "log.jsonl"}
    if case.record:
        settings["record"] = folder / "take.sigmf-meta"
    if case.channels:
        settings["channels"] = folder / "channels.npy"
    if case.watch:
        settings |= _watch_settings(folder)
    live = Run(connect(Request(profile, settings), sends=case.transmit), watched=True)
    equip(live)
    if case.transmit:
        live.transmit(inject_cfo_hz=_INJECTED_HZ)
    return profile, live


def _watch_settings(folder: Path) -> dict[str, object]:
    return {
        "log_interval_s": 1.0,
        "events": folder / "events.jsonl",
        "capture": folder / "captures",
        "on_event": "true",
        "reconnect": True,
        "metrics": ("127.0.0.1", free_port()),
        "max_cfo_hz": _INJECTED_HZ + _HOP_HZ / 2,
        "min_snr_db": 10.0,
        "max_evm_db": -10.0,
    }


def _scrape(live: Run) -> None:
    """Also makes the hops, where the run sends."""
    host, port = live.request.settings["metrics"]
    for second in count(1):
        time.sleep(1)
        if live.over:
            return
        with suppress(OSError), closing(HTTPConnection(host, port)) as server:
            server.request("GET", "/metrics")
            server.getresponse().read()
        if live.connection.on_air and second % _HOP_EVERY_S == 0:
            live.set(inject_cfo_hz=_INJECTED_HZ + _HOP_HZ * (second // _HOP_EVERY_S % 2))


def _time_results(live: Run) -> "array[float]":
    """A list that grows by each frame's wall time when ready, less its time in the stream."""
    lags_s, add = array("d"), live.totals.add

    # Frames count as ready when the totals are told of them, just before the log is.
    def add_and_time(results: Sequence[FrameResult]) -> list[Outage]:
        outages, now = add(results), time.monotonic()
        lags_s.extend(now - result.time_s for result in results)
        return outages

    live.totals.add = add_and_time  # type: ignore[method-assign]
    return lags_s


def _print_losses(case: Case, live: Run, folder: Path) -> None:
    (ended,) = read_events(folder / "events", "deactivate_rx")
    losses = [f"Overflows {ended['overflows']}", f"samples dropped {live.losses.dropped_samples}"]
    if case.transmit:
        (silenced,) = read_events(folder / "events", "deactivate_tx")
        losses.append(f"TX underflows {silenced['underflows']}")
    if case.record:
        losses.append(f"samples unrecorded {live.losses.unrecorded_samples}")
    print(", ".join(losses))
    totals, logged = (
        live.totals,
        sum(getattr(line, "frames", 1) for line in read_log(folder / "log.jsonl")),
    )
    # Sending begins only once samples are received, so the first periods are empty.
    sent_s = case.seconds - ((totals.outages.first_s or 0.0) if case.transmit else 0.0)
    periods = sent_s * case.rate_hz / live.waveform.frame_period
    print(
        f"Frames logged {logged} ({logged / periods:.3%} of those sent), demodulated "
        f"{(logged - totals.without_payload) / periods:.3%}, missed {totals.missed}, "
        f"damaged {totals.damaged}"
    )
