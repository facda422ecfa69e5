"""Settling a recording's rate and carrier: what the user says, else its header, else its name."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from math import isclose, isfinite
from typing import Any

from mimo_cfo.common.units import format_si
from mimo_cfo.radio.recordings.choice import RecordingChoice, SettingError, rate_needed, rate_text
from mimo_cfo.radio.recordings.names import facts_in_name
from mimo_cfo.radio.source import SourceInfo

_MAX_HZ = 1e12
# Below these, a number was most likely typed without its prefix. A normalised rate still works.
_LIKELY_RATE_HZ = 1e3
_LIKELY_CARRIER_HZ = 1e5


@dataclass
class Settings:
    """Settles one value at a time, and keeps what the user should be told."""

    choice: RecordingChoice
    name: str
    warnings: list[str] = field(default_factory=list)
    from_name: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)

    def info(self, **fields: Any) -> SourceInfo:
        """The source's description, once its rate and carrier are settled."""
        taken = ", ".join(self.from_name)
        named = [f"From the name of {self.name}, took {taken}."] if taken else []
        warnings, notes = tuple(self.warnings), (*named, *self.notes)
        return SourceInfo("recording", self.name, warnings=warnings, notes=notes, **fields)

    def sample_rate_hz(self, stated_hz: float | None, no_rate_because: str = "") -> float:
        rate_hz = stated_hz if self.choice.sample_rate_hz is None else self.choice.sample_rate_hz
        if rate_hz is None:
            rate_hz = _agreed(facts_in_name(path).sample_rate_hz for path in self.choice.paths)
            if rate_hz is None:
                raise rate_needed(no_rate_because or f"{self.name} does not state its sample rate.")
            self.from_name.append(rate_text(rate_hz))
        if not 1 <= rate_hz <= _MAX_HZ:
            raise rate_needed(f"The sample rate of {self.name} cannot be {rate_hz:g} S/s.")
        if stated_hz and not isclose(stated_hz, rate_hz):
            self.warnings.append(
                f"{self.name} states {rate_text(stated_hz)}, but is read at "
                f"{rate_text(rate_hz)} as asked."
            )
        if rate_hz < _LIKELY_RATE_HZ:
            self.warnings.append(
                f"The sample rate is only {rate_hz:g} S/s, and every figure in hertz scales with "
                f"it. Unless it is normalised, {rate_hz:g}M was probably meant."
            )
        return float(rate_hz)

    def frequencies_hz(self, stated_hz: list[float | None], stated_in: str) -> list[float | None]:
        """The carrier of each segment. A carrier of 0 is how tools say that it is unknown."""
        carriers_hz = [hz if hz and isfinite(hz) and hz > 0 else None for hz in stated_hz]
        first_hz = next(filter(None, carriers_hz), None)
        origin: str | None = f"from {stated_in}"
        if (given_hz := self.choice.frequency_hz) is not None:
            if not 0 <= given_hz <= _MAX_HZ:
                problem = f"The carrier cannot be {given_hz:g} Hz."
                raise SettingError("frequency_hz", problem, "Give it like `frequency_hz=2.45e9`.")
            origin = "as asked"
            if first_hz and first_hz != given_hz:
                origin += f", in place of the file's {format_si(first_hz, 'Hz', 10)}"
            carriers_hz = [given_hz or None] * len(stated_hz)
        elif not first_hz:
            named_hz = _agreed(facts_in_name(path).frequency_hz for path in self.choice.paths)
            carriers_hz, origin = [named_hz] * len(stated_hz), None
        self._note_carrier(carriers_hz, origin)
        if (first_hz := carriers_hz[0]) and first_hz < _LIKELY_CARRIER_HZ:
            self.warnings.append(
                f"The carrier is only {first_hz:g} Hz, and every figure in ppm scales with it. "
                f"{first_hz:g}{'G' if first_hz < 10 else 'M'} was probably meant."
            )
        return carriers_hz

    def _note_carrier(self, carriers_hz: list[float | None], origin: str | None) -> None:
        """Say which carrier was taken. With no `origin`, it came from the file's name."""
        first = format_si(carriers_hz[0], "Hz", 10) if carriers_hz[0] else "unknown"
        begins = f"The carrier of {self.name} is {first}"
        if not any(carriers_hz):
            self.notes.append(f"{begins}, so the CFO is not given in ppm.")
        elif origin is None:
            self.from_name.append(f"a carrier of {first}")
        else:
            later = " It changes later in the file." if len(set(carriers_hz)) > 1 else ""
            self.notes.append(f"{begins}, {origin}.{later}")


def _agreed(values: Iterable[float | None]) -> float | None:
    distinct = set(values)
    return distinct.pop() if len(distinct) == 1 else None
