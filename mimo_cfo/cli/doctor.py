"""`mimo-cfo doctor`: check the installation, a radio and this computer's speed."""

import textwrap
from collections import Counter

import typer

from mimo_cfo.cli.options import RadioFlags, WaveformFlags, with_flag_groups
from mimo_cfo.cli.terminal import say, stop_signals

_MARKS = {"pass": "ok", "warn": "WARN", "fail": "FAIL"}


@with_flag_groups
def doctor(radio: RadioFlags, waveform: WaveformFlags) -> None:
    """Check SoapySDR, Qt, a radio if one is named, and this computer's speed. Never transmits."""
    with stop_signals() as stopping:
        from mimo_cfo.doctor.examine import examine
        from mimo_cfo.doctor.speed import Stopwatch

        profile, settings = radio.resolve(), waveform.waveform()
        settings.check_receivable(profile.n_rx)
        n_tx = settings.n_tx if waveform.n_tx or waveform.combs else None
        counts: Counter[str] = Counter()
        for finding in examine(profile, n_tx, Stopwatch(settings, stopping, say)):
            counts[finding.status] += 1
            label = f"{_MARKS[finding.status]:<6}{finding.subject:<13}"
            text = textwrap.fill(
                finding.text,
                100,
                initial_indent=label,
                subsequent_indent=" " * len(label),
                break_long_words=False,
                break_on_hyphens=False,
            )
            print(text, flush=True)
    print(f"\nPassed: {counts['pass']}. Warnings: {counts['warn']}. Failed: {counts['fail']}.")
    if profile.link is not None:
        print("To check a radio too, name it with --profile or --device.")
    raise typer.Exit(1 if counts["fail"] else 0)
