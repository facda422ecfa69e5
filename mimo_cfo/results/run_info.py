"""What a log says, on its first line, about the run as a whole."""

from dataclasses import dataclass
from datetime import datetime, timezone
from typing import Any

from mimo_cfo.radio.conditions import Conditions
from mimo_cfo.transmitter.waveform import Waveform

RUN_FIELD = "run"
_SOURCES = ("radio", "simulated", "recording")


@dataclass(frozen=True)
class RunInfo:
    source: str
    """Where the samples were born: `radio`, `simulated`, or a `recording` that does not say."""
    started_at: datetime | None
    """When the first sample was taken."""
    waveform: Waveform
    conditions: Conditions
    events: str | None = None
    """In a log: the run's events file, as a path from the log's folder."""

    def to_dict(self) -> dict[str, Any]:
        started = self.started_at and self.started_at.astimezone(timezone.utc)
        return {
            "source": self.source,
            "started_at": started and started.isoformat(timespec="seconds"),
            "waveform": self.waveform.to_dict(),
            "conditions": self.conditions.to_dict(),
            **({"events": self.events} if self.events else {}),
        }

    @classmethod
    def from_dict(cls, stored: Any) -> "RunInfo":
        """Read what `to_dict` wrote. Raises `ValueError` for anything else."""
        try:
            source, started = stored["source"], stored["started_at"]
            started_at = datetime.fromisoformat(started) if started else None
            if source not in _SOURCES:
                raise KeyError(source)
            waveform = Waveform.from_dict(stored["waveform"])
            conditions, events = (
                Conditions.from_dict(stored.get("conditions")),
                stored.get("events"),
            )
            named = events if isinstance(events, str) and "\0" not in events else None
            return cls(source, started_at, waveform, conditions, named)
        except (KeyError, TypeError, AttributeError):
            raise ValueError(f"{RUN_FIELD} cannot be {stored!r:.60}") from None
