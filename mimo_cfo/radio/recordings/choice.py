"""What the user says about a recording, and the error for what must still be said."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from mimo_cfo.common.errors import InputError
from mimo_cfo.common.units import format_si

STANDARD_INPUT = Path("-")


@dataclass(frozen=True)
class RecordingChoice:
    """Files, and what the user says about them. A setting overrides what the files state."""

    paths: tuple[Path, ...]
    """One recording, or one file per channel. `-` is standard input."""
    sample_rate_hz: float | None = None
    frequency_hz: float | None = None
    n_rx: int | None = None
    """The channels in a single raw file. Of any other recording, the first so many are kept."""
    sample_format: str | None = None
    """How a raw file stores I and Q, such as `cs16`."""
    variable: str | None = None
    """The array to read from a MATLAB, NumPy or HDF5 file, such as `rx.samples`."""
    planar: bool = False
    """A raw file holds channel after channel, not sample after sample."""
    full_scale: float | None = None
    """The stored value at which the converter clips, such as 2048."""
    first_byte: int = 0
    """Where the samples of a raw file begin."""


class SettingError(InputError):
    """One setting of a `RecordingChoice` is missing or wrong, and the user can mend it.

    The message ends with advice that names the setting. A window shows `problem` instead, and asks
    for the field named `setting`, offering `options` if there are any.
    """

    def __init__(
        self, setting: str, problem: str, advice: str = "", options: Sequence[str] = ()
    ) -> None:
        super().__init__(f"{problem} {advice}".strip())
        self.setting = setting
        self.problem = problem
        self.options = tuple(options)


def rate_text(rate_hz: float) -> str:
    return format_si(rate_hz, "S/s", 10)


def rate_needed(problem: str) -> SettingError:
    return SettingError("sample_rate_hz", problem, "Give it, like `sample_rate_hz=20e6`.")


def one_rate(rates_hz: set[float], choice: RecordingChoice, what: object) -> float | None:
    """The rate that a file states in several places. If they disagree, the user must choose."""
    if len(rates_hz) <= 1:
        return next(iter(rates_hz), None)
    if choice.sample_rate_hz is None:
        listed = ", ".join(map(rate_text, sorted(rates_hz)[:8]))
        raise rate_needed(f"{what} states several sample rates ({listed}), so one must be chosen.")
    return None
