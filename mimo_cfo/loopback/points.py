"""What is measured at one setting of the frequency and the gains (docs/cable-test.md)."""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from typing import Annotated, Any

from pydantic import Field

from mimo_cfo.common.units import format_si

# The bounds apply when a result is read back, and keep a damaged file's numbers out of the sums.
Level = Annotated[float, Field(ge=-1e6, le=1e6)]
Carrier = Annotated[float, Field(ge=0, le=1e15)]
ByPort = list[Level | None]


@dataclass(frozen=True)
class Fault:
    cause: str
    """A fixed word, for scripts."""
    message: str


@dataclass(frozen=True)
class LimitCheck:
    name: str
    value: float | None
    """The worst port, stream or frame. None could not be measured, and fails."""
    limit: float
    passed: bool
    frequency_hz: Carrier | None = None
    """Given in a sweep, where each frequency has checks of its own."""
    inconclusive: bool = False
    """The leak inside the radio could explain the value, so `passed` says nothing."""


@dataclass(frozen=True)
class Port:
    """One RX port. Skew and phase are against the first port that has a cable."""

    rx: int
    expected_tx: int
    tx: int | None
    """The TX port that is cabled to it."""
    gains_db: ByPort
    """From each TX port; None below `floor_db`."""
    floor_db: Level
    dc_dbfs: Level
    snr_db: Level | None = None
    crosstalk_db: Level | None = None
    """The strongest other TX against its own, or the floor if none stands above that."""
    skew_samples: Level | None = None
    worst_skew_samples: Level | None = None
    phase_deg: Level | None = None
    phase_wander_deg: Level | None = None
    image_db: Level | None = None
    flatness_db: Level | None = None
    """Its cable's highest gain in the band over its lowest."""

    @property
    def gain_db(self) -> float | None:
        return None if self.tx is None else self.gains_db[self.tx]

    @property
    def isolation_db(self) -> float | None:
        """None where no other TX stands above the floor."""
        heard = sum(gain_db is not None for gain_db in self.gains_db)
        return -self.crosstalk_db if heard > 1 and self.crosstalk_db is not None else None


@dataclass(frozen=True)
class OperatingPoint:
    """Lists are by RX port, but for the three that are by TX port. None was not measurable."""

    frequency_hz: Carrier
    tx_gain_db: Level
    rx_gain_db: Level
    clipping: bool
    gain_db: ByPort
    snr_db: ByPort
    flatness_db: ByPort
    isolation_db: ByPort
    skew_samples: ByPort
    phase_deg: ByPort
    paths_db: list[ByPort]
    """The gain from each TX port; None below `floor_db`."""
    floor_db: list[Level]
    evm_db: ByPort
    """By TX port."""
    tx_image_db: ByPort = field(default_factory=list)
    """By TX port."""
    tx_leakage_dbc: ByPort = field(default_factory=list)
    """By TX port."""
    rx_image_db: ByPort = field(default_factory=list)
    either_image_db: ByPort = field(default_factory=list)
    """Both ends together, where the LOs could not be tuned apart."""
    leak_db: ByPort = field(default_factory=list)
    """The strongest path that is left with the cables off, over the cable's gain."""
    los_apart: bool = False
    inconclusive: bool = False
    findings: list[Fault] = field(default_factory=list)
    budget: dict[str, Any] | None = None

    @property
    def heard(self) -> bool:
        return any(gain_db is not None for row in self.paths_db for gain_db in row)

    @property
    def usable(self) -> bool:
        return worst(self.evm_db) is not None and not self.clipping

    @property
    def gains_db(self) -> float:
        """The two gain settings together."""
        return self.tx_gain_db + self.rx_gain_db

    @property
    def loop_gain_db(self) -> list[float | None]:
        """`gain_db` less both gain settings, so that points at any gains compare."""
        return [None if db is None else db - self.gains_db for db in self.gain_db]

    @property
    def strongest_db(self) -> list[float]:
        """Each RX port's strongest path, or else its floor, less both gain settings."""
        rows = zip(self.floor_db, self.paths_db, strict=False)
        return [(worst([floor_db, *row]) or 0.0) - self.gains_db for floor_db, row in rows]

    @property
    def rank(self) -> tuple[float, ...]:
        """The better point has the lower rank. A point that clips tells more than a silent one."""
        evm_db = worst(self.evm_db)
        return (
            not (self.heard or self.clipping),
            self.clipping,
            self.evm_db.count(None),
            self.inconclusive,
            math.inf if evm_db is None else evm_db,
        )

    @property
    def setting(self) -> str:
        gains = f"TX gain {self.tx_gain_db:g} dB, RX gain {self.rx_gain_db:g} dB"
        return f"{carrier(self.frequency_hz)}, {gains}"


@dataclass(frozen=True)
class Retunes:
    """The phase of each RX port against the first, after each retune to one frequency."""

    frequency_hz: Carrier
    phase_deg: list[ByPort]
    spread_deg: ByPort
    """By port: the smallest arc that holds all its phases."""


def carrier(frequency_hz: float) -> str:
    return format_si(frequency_hz, "Hz", 10)


def worst(values: Iterable[float | None], pick: Callable[..., Any] = max) -> float | None:
    """Of those that are known."""
    chosen: float | None = pick((value for value in values if value is not None), default=None)
    return chosen


def figures_by_port(ports: Sequence[Port]) -> dict[str, Any]:
    """The fields of an `OperatingPoint` that its ports give."""
    names = ("gain_db", "snr_db", "flatness_db", "isolation_db", "skew_samples", "phase_deg")
    lists = {name: [getattr(port, name) for port in ports] for name in names}
    return lists | {
        "paths_db": [port.gains_db for port in ports],
        "floor_db": [port.floor_db for port in ports],
    }


def best_points(points: Sequence[OperatingPoint]) -> list[OperatingPoint]:
    """At each frequency, the point whose worst port has the lowest EVM and that does not clip."""
    best: dict[float, OperatingPoint] = {}
    for point in sorted(points, key=lambda point: (point.frequency_hz, point.rank)):
        if point.usable:
            best.setdefault(point.frequency_hz, point)
    return list(best.values())
