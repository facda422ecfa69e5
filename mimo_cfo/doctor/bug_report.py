"""The file that `doctor --json` saves (docs/doctor.md)."""

import platform
from collections.abc import Sequence
from contextlib import suppress
from datetime import datetime, timezone
from importlib import metadata
from os import cpu_count
from typing import Any

import orjson

from mimo_cfo.common.settings import as_flags
from mimo_cfo.doctor.check import Check
from mimo_cfo.hw_profiles.profile import Profile
from mimo_cfo.radio.soapy import messages
from mimo_cfo.transmitter.waveform import Waveform

FORMAT_VERSION = 1
_PACKAGES = ("mimo-cfo", "numpy", "scipy", "numba", "pyfftw", "PyQt5")
_SECTIONS = ("soapysdr", "radio", "stream", "dsp")


def bug_report(profile: Profile, waveform: Waveform, findings: Sequence[Check]) -> bytes:
    """A section is null where its check could not run."""
    report: dict[str, Any] = {
        "doctor_version": FORMAT_VERSION,
        "created_at": datetime.now(timezone.utc).isoformat(timespec="seconds"),
        "findings": [
            {"subject": f.subject, "status": f.status, "text": as_flags(f.text)} for f in findings
        ],
        "computer": _computer(),
        "profile": profile.model_dump(mode="json", exclude_unset=profile.link is not None),
        "waveform": waveform.to_dict(),
        **dict.fromkeys(_SECTIONS),
        "driver_messages": list(messages.recent),
    }
    for finding in findings:
        for section, facts in finding.facts.items():
            report[section] = (report[section] or {}) | facts
    return orjson.dumps(report, option=orjson.OPT_INDENT_2 | orjson.OPT_APPEND_NEWLINE)


def _computer() -> dict[str, Any]:
    distribution, packages = None, {}
    with suppress(OSError):
        distribution = platform.freedesktop_os_release().get("PRETTY_NAME")
    for name in _PACKAGES:
        with suppress(metadata.PackageNotFoundError):
            packages[name] = metadata.version(name)
    return {
        "system": platform.platform(),
        "distribution": distribution,
        "cores": cpu_count(),
        "python": platform.python_version(),
        "packages": packages,
    }
