"""A night's watch, played faster than real time: its events, memory, log and report.

Default 2 x 2 frames come from a scripted radio at a low sample rate. The real receiver, diagnosis,
events, limits, captures, thinned log, reconnecting and metrics all run. Every hour has an outage,
a hop beyond the CFO limit and back, clipping, an unplugging and two minutes of flapping. The run
ends in an outage.
"""

import os
import tempfile
import time
from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from typing import Any
from unittest.mock import patch

from benchmarks.command import command_cost
from mimo_cfo.instrument.run import Run
from mimo_cfo.instrument.unattended import equip
from mimo_cfo.report.from_log import run_from_log
from mimo_cfo.results.events import Event, read_events
from tests.support.command import free_port
from tests.support.scripted import PERIOD, ScriptedRadio, cfo_hz, looped

_HOUR_S = 3600
_STRETCHES = {"off": (400, 460), "hopped": (900, 1200), "clipping": (1600, 1720)}
_UNPLUGGED_S, _FLAPPING_S, _FLAP_S = 2200, (2800, 2920), 4
_LAST_OUTAGE_S = 30
_FLAPS_REPORTED = 5
_SOON_S, _DIAGNOSED_S = 2.0, 60.0
"""How far from its cause an event may be. Six rounds of examining take 31 s at the usual rate."""


class _Script:
    def __init__(self, hours: int) -> None:
        self._end_s, self._unplugged = hours * _HOUR_S, set[float]()

    def __call__(self, time_s: float) -> str | None:
        hour, within_s = divmod(time_s, _HOUR_S)
        if time_s >= self._end_s:
            return "off" if time_s < self._end_s + _LAST_OUTAGE_S else None
        if within_s >= _UNPLUGGED_S and hour not in self._unplugged:
            self._unplugged.add(hour)
            return "unplugged"
        if _FLAPPING_S[0] <= within_s < _FLAPPING_S[1]:
            return "good" if within_s // _FLAP_S % 2 else "off"
        return next((name for name, (a, b) in _STRETCHES.items() if a <= within_s < b), "good")


def _expected(hours: int) -> Iterator[tuple[str, float, float]]:
    """Each event's name, its time on the script's axis, and how far from that it may be."""
    yield from (("started", 0, _SOON_S), ("locked", 0, _SOON_S))
    for hour in range(hours):
        (off, on), (up, down), (loud, quiet) = _STRETCHES.values()
        flaps = [_FLAPPING_S[0] + 2 * _FLAP_S * n for n in range(_FLAPS_REPORTED)]
        soon = {
            "lock_lost": [off, _UNPLUGGED_S, *flaps],
            "locked": [on, _UNPLUGGED_S, *(flap + _FLAP_S for flap in flaps[:-1])],
            "cfo_step": [up, down],
            "limit max_cfo_hz": [up],
            "limit_cleared max_cfo_hz": [down],
            "radio_lost": [_UNPLUGGED_S],
        }
        later = {
            "reconnected": [_UNPLUGGED_S],
            "finding no_signal": [off],
            "finding_cleared no_signal": [on],
            "finding clipping": [loud],
            "finding_cleared clipping": [quiet],
            "locked": [_FLAPPING_S[1]],
        }
        for group, slack_s in ((soon, _SOON_S), (later, _DIAGNOSED_S)):
            for name, times_s in group.items():
                yield from ((name, hour * _HOUR_S + time_s, slack_s) for time_s in times_s)
    end_s = hours * _HOUR_S
    yield from (("lock_lost", end_s, _SOON_S), ("finding no_signal", end_s, _DIAGNOSED_S))
    yield "ended", end_s + _LAST_OUTAGE_S, _SOON_S


def run(hours: int = 12, rate_hz: float = 100e3, keep: Path | None = None) -> None:
    """`keep` is a new folder for the files. Otherwise they go to the temporary one (TMPDIR)."""
    with tempfile.TemporaryDirectory() as temporary:
        folder = keep or Path(temporary)
        folder.mkdir(exist_ok=True)
        print(f"{hours} h at {rate_hz / 1e3:g} kS/s: {rate_hz / PERIOD:.1f} frames a second")
        radio = ScriptedRadio(_Script(hours), rate_hz)
        watched = _watch(radio, folder)
        _check_events(list(read_events(folder / "events.jsonl")), hours, radio)
        _print_files(watched, folder)


def _watch(radio: ScriptedRadio, folder: Path) -> Run:
    settings: dict[str, Any] = {
        "log": folder / "night.jsonl",
        "log_interval_s": 1.0,
        "events": folder / "events.jsonl",
        "max_cfo_hz": 2 * cfo_hz("good", radio.info.sample_rate_hz),
        "capture": folder / "captures",
        "capture_limit": 200e6,
        "on_event": "true",
        "reconnect": True,
        "metrics": ("127.0.0.1", free_port()),
    }
    for state in ("good", *_STRETCHES):
        looped(state)
    began_s = time.monotonic()
    memory_mb: list[float] = []
    reopening = patch(
        "mimo_cfo.instrument.run.connect", lambda *_, **__: radio.connection(settings)
    )
    with reopening, Run(radio.connection(settings)) as watched:
        equip(watched)
        watched.watcher.taps.append(radio.taken)
        watched.processor.health.in_step = True  # The computer's clock is no guide here.
        watched.start()
        while not watched.over:
            time.sleep(0.1)
            if watched.watcher.now_s >= (len(memory_mb) + 1) * _HOUR_S:
                memory_mb.append(_resident_mb())
    if watched.error:
        raise watched.error
    print(f"Played in {time.monotonic() - began_s:.0f} s: {watched.totals.frames:,} frames")
    print(f"Losses: {', '.join(watched.losses.phrases())}")
    print(f"Memory after each hour, MiB: {' '.join(f'{mb:.0f}' for mb in memory_mb)}")
    return watched


def _resident_mb() -> float:
    pages = int(Path("/proc/self/statm").read_text(encoding="utf-8").split()[1])
    return pages * os.sysconf("SC_PAGE_SIZE") / 2**20


def _check_events(events: list[Event], hours: int, radio: ScriptedRadio) -> None:
    wanted, rate_hz = list(_expected(hours)), radio.info.sample_rate_hz
    count, surplus, reasons = len(wanted), [], 0
    for event in events:
        # The script stands still while its radio is away.
        ahead = max(n for n, since in radio.ahead.items() if since <= event.time_s * rate_hz + 1)
        name = " ".join(filter(None, (event.event, event.cause, event.limit)))
        time_s = event.time_s - ahead / rate_hz
        if match := next((w for w in wanted if w[0] == name and abs(time_s - w[1]) <= w[2]), None):
            wanted.remove(match)
        elif event.cause == "no_signal" and 0 <= time_s % _HOUR_S - _FLAPPING_S[0] < 200:
            reasons += 1  # A flap gets its reason only if an examination falls within it.
        else:
            surplus.append(f"{name} at {time_s:.1f} s")
    print(f"Events: {len(events)}, {dict(Counter(event.event for event in events))}")
    print(f"Of {count} in the script, missing: {wanted or 'none'}")
    print(f"Not in the script: {surplus or 'none'}, beside {reasons} on the reason for a flap")


def _print_files(watched: Run, folder: Path) -> None:
    log, captures = folder / "night.jsonl", sorted((folder / "captures").iterdir())
    size_mb = sum(file.stat().st_size for file in captures) / 1e6
    print(f"Captures: {len(captures) // 2} in {size_mb:.0f} MB, from {captures[0].stem}")
    print(f"Log: {log.stat().st_size / 1e6:.1f} MB")
    cost = command_cost(["report", str(log)])
    print(f"Report: {cost.wall_s:.1f} s, {cost.cpu_s:.1f} s of CPU, {cost.peak_mb:.0f} MiB")
    subject, summary = run_from_log(log, lambda _: None), watched.summary()
    assert subject.availability
    for name, live, logged in (
        ("Frames", summary.frames, subject.frames.totals.frames),
        ("Outages", summary.outages, subject.availability.count),
        ("Availability", summary.availability, subject.availability.share),
        ("Mean CFO", summary.cfo_hz, subject.frames.totals.cfo_hz.value),
    ):
        print(f"{name}: {live:.9g} in the run, {logged:.9g} in the report")
