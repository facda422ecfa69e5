"""The error budget: each stream's EVM, split by cause (docs/diagnosis.md)."""

import cmath
import math
from dataclasses import asdict, dataclass
from typing import Any

PART_NAMES = {
    "noise": "Noise",
    "conditioning": "Channel conditioning",
    "tx_image": "TX IQ image",
    "rx_image": "RX IQ image",
    "either_image": "IQ image, TX or RX",
    "phase_noise": "Phase noise",
    "compression": "Compression",
    "interference": "Interference",
    "motion": "Channel motion",
    "echoes": "Echoes beyond the prefix",
    "remainder": "Remainder",
}
"""Each part's key, and its name for display, in the order in which to show them."""


@dataclass(frozen=True)
class StreamBudget:
    tx: int
    evm_db: float
    """The stream's measured EVM in the frames examined."""
    parts_db: dict[str, float | None]
    """For each key of `PART_NAMES`, the EVM that this part alone would give; None where it is too
    small to measure. As powers, the parts add up to about `evm_db`."""


@dataclass(frozen=True)
class IqError:
    """One channel's mismatch: it turns I + jQ into I + j g exp(j phi) Q."""

    gain_db: float
    """20 log10 g: the gain of Q over that of I."""
    quadrature_deg: float
    """phi: how far the angle between the I and Q axes exceeds 90 degrees."""
    image_db: float
    """The power of the mirror image over that of the signal."""

    @classmethod
    def of_image(cls, image: complex) -> "IqError":
        """From the coefficient a in x + a conj(x)."""
        gain, angle = cmath.polar((1 - image) / (1 + image))
        figures = 20 * math.log10(gain), math.degrees(angle), 20 * math.log10(abs(image))
        return cls(*(round(figure, 3) for figure in figures))


@dataclass(frozen=True)
class ErrorBudget:
    """What limits a link. Entries per antenna are None where they could not be measured."""

    frames: int
    """How many frames were examined."""
    streams: tuple[StreamBudget, ...]
    """One for each TX antenna that was heard."""
    tx_iq: tuple[IqError | None, ...]
    rx_iq: tuple[IqError | None, ...]
    tx_leakage_dbc: tuple[float | None, ...]
    """Each TX antenna's carrier leakage, over the power of its frame."""

    def to_dict(self) -> dict[str, Any]:
        """The same fields as JSON values."""
        return {
            name: list(value) if isinstance(value, tuple) else value
            for name, value in asdict(self).items()
        }
