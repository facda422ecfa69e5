"""The result of one check."""

from dataclasses import dataclass
from typing import Literal

Status = Literal["pass", "warn", "fail"]


@dataclass(frozen=True)
class Finding:
    subject: str
    status: Status
    text: str
    """What was found and, unless it passes, the fix."""
