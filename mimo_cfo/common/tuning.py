"""What a receiver is tuned to."""

from typing import NamedTuple


class Tuning(NamedTuple):
    """A nominal carrier, and the correction for the radio's crystal. A CFO holds for one tuning."""

    frequency_hz: float | None = None
    """None where it is not known, as in some recordings."""
    correction_ppm: float = 0.0

    @property
    def correction_hz(self) -> float:
        return 1e-6 * self.correction_ppm * (self.frequency_hz or 0.0)

    @property
    def tuned_hz(self) -> float:
        """The carrier with its correction, which is what a driver is asked for."""
        return (self.frequency_hz or 0.0) + self.correction_hz
