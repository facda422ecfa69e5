"""Settling a recording's rate and carrier: what the user says, else its header, else its name."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from math import isclose, isfinite

from mimo_cfo.common.units import format_si
from mimo_cfo.radio.recordings.choice import RecordingChoice, SettingError, rate_needed
from mimo_cfo.radio.recordings.names import facts_in_name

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

    @property
    def notes(self) -> list[str]:
        taken = ", ".join(self.from_name)
        return [f"From the name of {self.name}, took {taken}."] if taken else []

    def sample_rate_hz(self, stated_hz: float | None) -> float:
        rate_hz = stated_hz if self.choice.sample_rate_hz is None else self.choice.sample_rate_hz
        if rate_hz is None:
            rate_hz = _agreed(facts_in_name(path).sample_rate_hz for path in self.choice.paths)
            if rate_hz is None:
                raise rate_needed(f"{self.name} does not state its sample rate.")
            self.from_name.append(format_si(rate_hz, "S/s", 10))
        if not 1 <= rate_hz <= _MAX_HZ:
            raise rate_needed(f"The sample rate of {self.name} cannot be {rate_hz:g} S/s.")
        if stated_hz and not isclose(stated_hz, rate_hz):
            self.warnings.append(
                f"{self.name} states {format_si(stated_hz, 'S/s', 10)}, but is read at "
                f"{format_si(rate_hz, 'S/s', 10)} as asked."
            )
        if rate_hz < _LIKELY_RATE_HZ:
            self.warnings.append(
                f"The sample rate is only {rate_hz:g} S/s, and every figure in hertz scales with "
                f"it. Unless it is normalised, {rate_hz:g}M was probably meant."
            )
        return float(rate_hz)

    def frequencies_hz(self, stated_hz: list[float | None]) -> list[float | None]:
        """The carrier of each segment. A carrier of 0 is how tools say that it is unknown."""
        carriers_hz = [hz if hz and isfinite(hz) and hz > 0 else None for hz in stated_hz]
        if (given_hz := self.choice.frequency_hz) is not None:
            if not 0 <= given_hz <= _MAX_HZ:
                problem = f"The carrier cannot be {given_hz:g} Hz."
                raise SettingError("frequency_hz", problem, "Give it like `frequency_hz=2.45e9`.")
            carriers_hz = [given_hz or None] * len(stated_hz)
        elif not any(carriers_hz):
            named_hz = _agreed(facts_in_name(path).frequency_hz for path in self.choice.paths)
            if named_hz:
                self.from_name.append(f"a carrier of {format_si(named_hz, 'Hz', 10)}")
                carriers_hz = [named_hz] * len(stated_hz)
        if (first_hz := carriers_hz[0]) and first_hz < _LIKELY_CARRIER_HZ:
            self.warnings.append(
                f"The carrier is only {first_hz:g} Hz, and every figure in ppm scales with it. "
                f"{first_hz:g}{'G' if first_hz < 10 else 'M'} was probably meant."
            )
        return carriers_hz


def _agreed(values: Iterable[float | None]) -> float | None:
    distinct = set(values)
    return distinct.pop() if len(distinct) == 1 else None
