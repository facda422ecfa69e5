"""What a cable test is asked to do, and how it talks to its user meanwhile."""

import math
import threading
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from itertools import islice

from mimo_cfo.common.errors import InputError
from mimo_cfo.common.series import parse_series
from mimo_cfo.common.settings import SETTINGS
from mimo_cfo.loopback.points import OperatingPoint
from mimo_cfo.loopback.stored import CableResult

VARIABLE = ("tx_gain_db", "rx_gain_db", "frequency_hz")
DEFAULT_FRAMES = 200
POINT_FRAMES = 20
_MOST_POINTS = 10_000
"""Some hours of measuring. More is a slip, such as a step of 100 Hz for 100 MHz."""


@dataclass(frozen=True)
class CablePlan:
    n_frames: int | None = None
    """Shared among the offsets, or in a sweep sent at each point."""
    ceiling_db: float | None = None
    """The TX gain never exceeds it. By default, the highest TX gain in `varied` is the ceiling."""
    rx_gain_db: float | None = None
    limits: Mapping[str, float] = field(default_factory=dict)
    """Fields of `Limits`."""
    varied: Mapping[str, list[float]] = field(default_factory=dict)
    """Ascending values for any of `VARIABLE`."""
    retunes: int = 0
    cables_off: bool = False
    leak: CableResult | None = None
    """An earlier measurement with the cables off."""
    baseline: CableResult | None = None

    def __post_init__(self) -> None:
        if (count := math.prod(map(len, self.varied.values()))) > _MOST_POINTS:
            raise InputError(f"A sweep has up to {_MOST_POINTS:,} points, and not {count:,}.")
        highest_db = max(self.varied.get("tx_gain_db", [-math.inf]))
        if self.ceiling_db is not None and highest_db > self.ceiling_db:
            raise InputError(
                f"The sweep goes up to a TX gain of {highest_db:g} dB, above the ceiling "
                f"`tx_gain_db={self.ceiling_db:g}`. Change one of the two."
            )
        if self.cables_off and (self.retunes or self.leak or self.baseline or self.limits):
            raise InputError(
                "With the cables off only the leak is measured, and nothing is judged. Leave out "
                "retunes, limits and earlier results."
            )
        if self.sweeps and "cfo_error_hz" in self.limits:
            raise InputError("A sweep injects no offsets, so it has no limit on the CFO error.")
        if "change_db" in self.limits and not self.baseline:
            raise InputError("A limit on the change needs a baseline.")

    @property
    def sweeps(self) -> bool:
        return bool(self.varied) or self.cables_off


@dataclass(frozen=True)
class Watcher:
    """How the test talks to its user. The functions are called from another thread."""

    stopping: threading.Event
    """Set it to end the test."""
    say: Callable[[str], None]
    warn_before_sending: Callable[[str], None]
    """Gets the warning about attenuators. A radio goes on air when it returns."""
    progress: Callable[[float], None] = lambda _share: None
    """Gets the share of the frames that have been sent."""
    compiling: Callable[[float], None] = lambda _share: None
    """Gets the share done, if the receiver has to be compiled."""
    measured: Callable[[OperatingPoint], None] = lambda _point: None


def parse_values(name: str, text: str) -> list[float]:
    """A list or FIRST:LAST:STEP for one of `VARIABLE`, in ascending order."""
    values = list(islice(parse_series(text, SETTINGS[name].parse), _MOST_POINTS + 1))
    if not 0 < len(values) <= _MOST_POINTS:
        raise InputError(f"`{name}` takes 1 to {_MOST_POINTS:,} values, unlike {text!r}.")
    return sorted(set(values))


def parse_varied(texts: Iterable[str]) -> dict[str, list[float]]:
    """Read each `NAME=VALUES`. A name is a setting's flag without its dashes, or its keyword."""
    words = {SETTINGS[name].flag.removeprefix("--"): name for name in VARIABLE}
    varied = {}
    for text in texts:
        word, _, values = (part.strip() for part in text.partition("="))
        name = words.get(word.replace("_", "-"), word)
        if name not in VARIABLE or not values:
            raise InputError(
                f"A sweep takes a name and its values, like tx-gain=0:40:5 or frequency=915M,2.4G, "
                f"and not {text!r}. The names are {', '.join(words)}."
            )
        if name in varied:
            raise InputError(f"{word} is varied twice. Give all its values in one list.")
        varied[name] = parse_values(name, values)
    return varied
