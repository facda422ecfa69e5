"""`mimo-cfo doctor`: check the installation, a radio and this computer's speed."""

import textwrap
from collections import Counter
from pathlib import Path
from typing import Annotated

import typer

from mimo_cfo.cli.compiling import compile_bar
from mimo_cfo.cli.flags import FORCE, RADIO, WAVEFORM, Given, flag, with_settings
from mimo_cfo.cli.terminal import show, stop_signals
from mimo_cfo.common.outputs import check_outputs, write_file
from mimo_cfo.common.settings import as_flags
from mimo_cfo.doctor.check import Check

_MARKS = {"pass": "ok", "warn": "WARN", "fail": "FAIL"}


@with_settings
def doctor(
    radio: Annotated[Given, RADIO.hiding("sim")],
    waveform: Annotated[Given, WAVEFORM],
    out: Annotated[Given, FORCE],
    json: Annotated[
        Path | None,
        flag("Outputs", "Save versions, settings and findings, for a bug report.", "X.json"),
    ] = None,
) -> None:
    """Check SoapySDR, Qt, a radio if one is named, and this computer's speed. Never transmits."""
    with stop_signals() as stopping, compile_bar() as compiling:
        from mimo_cfo.doctor.bug_report import bug_report
        from mimo_cfo.doctor.examine import examine
        from mimo_cfo.doctor.speed import Stopwatch
        from mimo_cfo.hw_profiles.loader import own_files, resolve_profile
        from mimo_cfo.transmitter.waveform import resolve_waveform

        profile = resolve_profile(**radio)
        settings = resolve_waveform(waveform, profile.waveform)
        settings.check_receivable(profile.n_rx)
        if json is not None:
            check_outputs([json], force="force" in out, inputs=own_files(radio.get("profile")))
        n_tx = settings.n_tx if waveform.keys() & {"n_tx", "combs"} or profile.waveform else None
        findings = []
        for finding in examine(profile, n_tx, Stopwatch(profile, settings, stopping, compiling)):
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
        as_flags(finding.text),
        100,
        initial_indent=label,
        subsequent_indent=" " * len(label),
        break_long_words=False,
        break_on_hyphens=False,
    )
