"""What went missing between a radio and the results."""

from dataclasses import asdict, dataclass

_LABELS = {
    "gaps": "gap(s) in the stream",
    "lost_samples": "samples lost",
    "dropped_samples": "samples dropped to keep up",
    "invalid_samples": "invalid samples",
    "unrecorded_samples": "samples left out of a recording",
    "underflows": "TX underflow(s)",
}


@dataclass(frozen=True)
class Losses:
    """Samples are counted per channel."""

    gaps: int = 0
    lost_samples: int = 0
    """Before they reached the program, where the source tells how many."""
    dropped_samples: int = 0
    invalid_samples: int = 0
    """NaN, infinite or absurd."""
    unrecorded_samples: int = 0
    underflows: int = 0
    """The transmitter's, where this run sends."""

    def __bool__(self) -> bool:
        return any(asdict(self).values())

    def plus(self, other: "Losses", sign: int = 1) -> "Losses":
        return Losses(**{name: n + sign * getattr(other, name) for name, n in asdict(self).items()})

    def phrases(self) -> list[str]:
        """One for each count that is not 0, such as "3 TX underflows". Every face shows these."""
        return [
            f"{count:,} {_LABELS[name].replace('(s)', 's' * (count != 1))}"
            for name, count in asdict(self).items()
            if count
        ]
