"""What a link must reach to pass."""

import math
from dataclasses import asdict, dataclass

from mimo_cfo.common.errors import InputError
from mimo_cfo.transmitter.waveform import BITS_PER_AXIS, Waveform

_MARGIN_DB = 5.0
_NOT_NEGATIVE = ("ber", "cfo_error_hz", "frames_lost", "skew_samples", "imbalance_db", "change_db")


@dataclass(frozen=True)
class Limits:
    """The largest value of each quantity that passes."""

    evm_db: float
    cfo_error_hz: float
    ber: float = 1e-4
    frames_lost: int = 0
    crosstalk_db: float = -20.0
    imbalance_db: float = 6.0
    skew_samples: float = 0.5
    image_db: float = -25.0
    dc_dbfs: float = -30.0
    change_db: float = 2.0
    """How much worse than its baseline a figure may be."""

    def __post_init__(self) -> None:
        for name, value in asdict(self).items():
            if not math.isfinite(value):
                raise InputError(f"The limit on {name} must be a finite number, not {value}.")
            if name in _NOT_NEGATIVE and value < 0:
                raise InputError(f"The limit on {name} cannot be negative, as {value:g} is.")
            if name not in _NOT_NEGATIVE and value > 0:
                raise InputError(
                    f"The limit on {name} is a level below 0 dB: write {-value:g}, not {value:g}."
                )

    @property
    def wanted_snr_db(self) -> float:
        """Enough to meet the EVM limit, and to see cross-talk, which shows 10 dB into the noise."""
        return max(-self.evm_db, -self.crosstalk_db - 10) + _MARGIN_DB


def resolve_limits(given: dict[str, float], waveform: Waveform, sample_rate_hz: float) -> Limits:
    """By default the EVM keeps the BER within its limit, and the CFO error leaks only -35 dB."""
    defaults = {
        "evm_db": min(-20.0, -8.0 - 6 * BITS_PER_AXIS[waveform.modulation]),
        "cfo_error_hz": 0.01 * sample_rate_hz / waveform.fft_size,
    }
    return Limits(**defaults | given)  # type: ignore[arg-type]
