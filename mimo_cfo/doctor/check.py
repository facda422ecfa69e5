"""The result of one check."""

from dataclasses import dataclass, field
from typing import Any, Literal

Status = Literal["pass", "warn", "fail"]


@dataclass(frozen=True)
class Check:
    subject: str
    status: Status
    text: str
    """What was found and, unless it passes, the fix."""
    facts: dict[str, Any] = field(default_factory=dict, compare=False, repr=False)
    """What the check saw, by section of the bug report (docs/doctor.md)."""
