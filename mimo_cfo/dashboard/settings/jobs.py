"""The bench's long jobs, each as the body of a `Task`: the doctor, the cable test, the report."""

import subprocess
import sys
from collections import Counter
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

from mimo_cfo.common import system
from mimo_cfo.common.outputs import write_file
from mimo_cfo.dashboard.state.saving import check_new_files
from mimo_cfo.dashboard.state.status import Tone
from mimo_cfo.dashboard.state.task import Task
from mimo_cfo.hw_profiles.profile import Profile
from mimo_cfo.instrument.opening import connect
from mimo_cfo.instrument.request import Request
from mimo_cfo.transmitter.waveform import Waveform

if TYPE_CHECKING:
    from mimo_cfo.dashboard.settings.sweep_window import SweepWindow
    from mimo_cfo.loopback.outcome import Outcome
    from mimo_cfo.loopback.plan import CablePlan

_MARKS = {"pass": "ok", "warn": "WARN", "fail": "FAIL"}
_WATCH_CHILD_S = 0.3


@dataclass(frozen=True)
class Verdict:
    tone: Tone
    text: str


def doctor(profile: Profile, waveform: Waveform, task: Task) -> Verdict:
    from mimo_cfo.doctor.examine import examine
    from mimo_cfo.doctor.speed import Stopwatch

    counts: Counter[str] = Counter()
    for finding in examine(profile, None, Stopwatch(profile, waveform, task.stopping)):
        counts[finding.status] += 1
        task.lines.append(f"{_MARKS[finding.status]:<5}{finding.subject}: {finding.text}")
    return Verdict(
        "bad" if counts["fail"] else "caution" if counts["warn"] else "good",
        f"Passed: {counts['pass']}. Warnings: {counts['warn']}. Failed: {counts['fail']}.",
    )


def cable_test(
    profile: Profile, waveform: Waveform, plan: "CablePlan", view: "SweepWindow | None", task: Task
) -> Verdict:
    """For a radio, the user has agreed to transmit."""
    from mimo_cfo.loopback.plan import Watcher
    from mimo_cfo.loopback.run import run_cable_test

    def go_on_air(warning: str) -> None:
        task.lines.append(warning)
        task.on_air = True

    def advance(share: float) -> None:
        task.share = share

    points = view.points if view else []
    watcher = Watcher(task.stopping, task.lines.append, go_on_air, advance, measured=points.append)
    outcome = run_cable_test(profile, waveform, watcher, plan)
    task.lines += ["", outcome.to_text()]
    if view:
        view.outcome = outcome
    if outcome.verdict == "pass":
        return Verdict("good", "PASS")
    reasons = [fault.message for fault in outcome.faults[:1]]
    if task.stopping.is_set():
        return Verdict("caution", reasons[0] if reasons else "Stopped.")
    return Verdict("bad", " ".join([f"{outcome.headline}.", *reasons]))


def save_sweep(outcome: "Outcome", path: Path, task: Task) -> Verdict:
    """Write the result to `path`, and its data sheet beside it."""
    check_new_files([path, sheet := path.with_suffix(".html")])
    write_file(path, outcome.to_json().encode())
    return _report_apart(path, sheet, task)


def report(source: Path | Request, path: Path, task: Task) -> Verdict:
    """`source` is a log, or a recording that is read again from its start."""
    check_new_files([path])
    if isinstance(source, Path):
        return _report_apart(source, path, task)
    from mimo_cfo.report.page import write_report

    run = write_report(connect(source), path, task.advance)
    return Verdict("good", f"Wrote {path}: {run.frames.totals.frames:,} frame(s).")


def _report_apart(log: Path, path: Path, task: Task) -> Verdict:
    """In a process of its own: here, drawing it would hold the GIL and cost a radio samples."""
    paths = [str(log.absolute()), "--output", str(path.absolute())]
    with subprocess.Popen(
        [sys.executable, "-m", "mimo_cfo", "report", *paths],
        stdin=subprocess.DEVNULL,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        encoding="utf-8",
        errors="replace",
    ) as child:
        system.lower_priority(child.pid)
        interrupted = False
        while True:
            with suppress(subprocess.TimeoutExpired):
                said = child.communicate(timeout=_WATCH_CHILD_S)[0].strip()
                break
            if task.stopping.is_set() and not interrupted:  # Twice could spoil its tidying up.
                child.send_signal(system.INTERRUPTION)
                interrupted = True
    last_line = said.rpartition("\n")[2].removeprefix("Error: ")
    return Verdict("bad" if child.returncode else "good", last_line or "The report failed.")
