"""The carrier that a radio is set to."""

from typing import NamedTuple


class Carrier(NamedTuple):
    """A nominal frequency, and the correction for the radio's crystal."""

    frequency_hz: float
    correction_ppm: float = 0.0

    @property
    def tuned_hz(self) -> float:
        """What the driver is asked for."""
        return self.frequency_hz * (1 + 1e-6 * self.correction_ppm)
