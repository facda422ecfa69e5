"""`mimo-cfo doctor`: check the installation, a radio and this computer's speed."""

import textwrap
from collections import Counter
from pathlib import Path
from typing import Annotated

import typer

from mimo_cfo.cli.compiling import compile_bar
from mimo_cfo.cli.flags import flag, hiding, with_flag_groups
from mimo_cfo.cli.options import Force, RadioFlags, WaveformFlags
from mimo_cfo.cli.terminal import show, stop_signals
from mimo_cfo.common.outputs import check_outputs, write_file
from mimo_cfo.doctor.check import Check

_MARKS = {"pass": "ok", "warn": "WARN", "fail": "FAIL"}


@hiding("sim")
@with_flag_groups
def doctor(
    radio: RadioFlags,
    waveform: WaveformFlags,
    json: Annotated[
        Path | None,
        flag("Outputs", "Save versions, settings and findings, for a bug report.", "X.json"),
    ] = None,
    force: Force = False,
) -> None:
    """Check SoapySDR, Qt, a radio if one is named, and this computer's speed. Never transmits."""
    with stop_signals() as stopping, compile_bar() as compiling:
        from mimo_cfo.doctor.bug_report import bug_report
        from mimo_cfo.doctor.examine import examine
        from mimo_cfo.doctor.speed import Stopwatch

        profile = radio.resolve()
        settings = waveform.waveform(profile)
        settings.check_receivable(profile.n_rx)
        if json is not None:
            inputs = [Path(radio.profile)] if radio.profile else []
            check_outputs([json], force=force, inputs=inputs)
        n_tx = settings.n_tx if waveform.n_tx or waveform.combs or profile.waveform else None
        findings = []
        for finding in examine(profile, n_tx, Stopwatch(settings, stopping, compiling)):
            findings.append(finding)
            show(_paragraph(finding))
    counts = Counter(finding.status for finding in findings)
    show(f"\nPassed: {counts['pass']}. Warnings: {counts['warn']}. Failed: {counts['fail']}.")
    if profile.link is not None:
        show("To check a radio too, name it with --profile or --device.")
    if json is not None:
        write_file(json, bug_report(profile, settings, findings))
        show(f"Saved {json}.")
    raise typer.Exit(1 if counts["fail"] else 0)


def _paragraph(finding: Check) -> str:
    label = f"{_MARKS[finding.status]:<6}{finding.subject:<13}"
    return textwrap.fill(
        finding.text,
        100,
        initial_indent=label,
        subsequent_indent=" " * len(label),
        break_long_words=False,
        break_on_hyphens=False,
    )
