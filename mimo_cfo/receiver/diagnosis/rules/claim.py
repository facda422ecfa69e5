"""What a rule says, before the frames have voted on it."""

import math
from collections.abc import Hashable, Iterable
from dataclasses import dataclass

from mimo_cfo.common.units import format_si
from mimo_cfo.receiver.diagnosis.finding import Finding
from mimo_cfo.receiver.diagnosis.fit.maths import TINY


@dataclass(frozen=True)
class Claim:
    finding: Finding
    weight: float
    """The error power that it explains, over the signal's. This orders the findings."""
    key: Hashable = None
    """Claims with one cause and one key say the same thing."""
    quorum: float = 0.5
    """The share of the frames that must make the claim."""


def decibels(power_ratio: float) -> float:
    return 10 * math.log10(max(power_ratio, TINY))


def power_ratio(db: float) -> float:
    return float(10 ** (db / 10))


def named(end: str, antennas: Iterable[int]) -> str:
    """Such as "TX 0, TX 2 and TX 3"."""
    return listed(f"{end} {index}" for index in antennas)


def listed(words: Iterable[str]) -> str:
    *others, last = words
    return f"{', '.join(others)} and {last}" if others else last


def duration(seconds: float) -> str:
    scale, unit = (1e3, "ms") if seconds >= 1e-4 else (1e6, "us")
    return f"{float(f'{seconds * scale:.2g}'):g} {unit}"


def frequency(hz: float) -> str:
    """To two digits."""
    return format_si(float(f"{hz:.2g}"), "Hz")


def percent(share: float) -> str:
    return f"{100 * share:.0f} %" if share >= 0.0095 else f"{100 * share:.1g} %"
