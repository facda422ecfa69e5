"""What a diagnosis says: the same words for the terminal, dashboard, report, cable test and API."""

from dataclasses import dataclass
from typing import Literal, NamedTuple

from mimo_cfo.common.settings import as_flags
from mimo_cfo.receiver.diagnosis.budget import ErrorBudget

Cause = Literal[
    "no_signal",
    "no_training",
    "other_waveform",
    "swapped_iq",
    "misread_file",
    "clipping",
    "losing",
    "other_payload",
    "low_snr",
    "interference",
    "second_transmitter",
    "tuned_apart",
    "separate_carriers",
    "skew",
    "tx_unheard",
    "ill_conditioned",
    "channel_motion",
    "delay_spread",
    "iq_imbalance",
    "phase_noise",
    "compression",
    "low_level",
    "narrow_filter",
    "gain_change",
    "rate_mismatch",
    "frame_period",
    "underflow",
    "unlocked",
    "undecided",
]


@dataclass(frozen=True)
class Finding:
    """One thing that is wrong with a link."""

    cause: Cause
    """A fixed name for scripts. `undecided` means that the evidence does not name a cause."""
    headline: str
    """A few words with no full stop, such as "RX 1 is 100 samples late"."""
    advice: str
    """Whole sentences: what was measured, and what to do."""

    @property
    def message(self) -> str:
        return f"{self.headline}. {self.advice}".strip()

    def __str__(self) -> str:
        return self.message

    def to_dict(self) -> dict[str, str]:
        return {"cause": self.cause, "message": as_flags(self.message)}


class Faint(NamedTuple):
    """Frames too weak to be found one by one, as the sum of many periods shows them."""

    snr_db: float
    """Of one frame."""
    cfo_hz: float


@dataclass(frozen=True)
class Diagnosis:
    """The state of a link over some stretch of time."""

    findings: tuple[Finding, ...] = ()
    """The one that explains most comes first. Empty for a healthy link."""
    budget: ErrorBudget | None = None
    """None until a frame with a payload has been examined."""
    locked: bool = False
    """Whether frames are found. If not, the finding says why; with none, the search is young."""
    faint: Faint | None = None
