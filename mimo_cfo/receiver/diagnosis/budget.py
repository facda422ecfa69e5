"""The error budget: each stream's EVM, split by cause (docs/diagnosis.md)."""

import cmath
import math
from dataclasses import asdict, dataclass
from typing import Any

PART_NAMES = {
    "noise": "Noise",
    "quantisation": "Quantisation",
    "conditioning": "Channel conditioning",
    "filter": "Filter",
    "tx_image": "TX IQ image",
    "rx_image": "RX IQ image",
    "either_image": "IQ image, TX or RX",
    "phase_noise": "Phase noise",
    "compression": "Compression",
    "gain": "Gain change",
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

    gain_db: float | None
    """20 log10 g: the gain of Q over that of I. This and the angle are None where the radio's LO
    is off the signal's centre, as under an injected CFO: the image's phase is then unknown."""
    quadrature_deg: float | None
    """phi: how far the angle between the I and Q axes exceeds 90 degrees."""
    image_db: float
    """The power of the mirror image over that of the signal."""

    @classmethod
    def of_image(cls, image: complex, phased: bool = True) -> "IqError":
        """From the coefficient a in x + a conj(x), or from its size alone."""
        image_db = round(20 * math.log10(abs(image)), 3)
        if not phased:
            return cls(None, None, image_db)
        gain, angle = cmath.polar((1 - image) / (1 + image))
        return cls(round(20 * math.log10(gain), 3), round(math.degrees(angle), 3), image_db)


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
