"""Choose the few frames that are examined, and say what share of the run each stands for.

The receiver's results sort frames into kinds at no cost. Each kind is sampled by itself, so that
a burst that hits one frame in a thousand is seen, and still counts as one in a thousand.
"""

from collections import Counter, deque
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Literal, NamedTuple

import numpy as np

from mimo_cfo.receiver.diagnosis.evidence import Evidence
from mimo_cfo.results.record import FrameResult

Kind = Literal["usual", "interfered", "damaged", "stepped", "unmeasured"]
KINDS: tuple[Kind, ...] = ("usual", "interfered", "damaged", "stepped", "unmeasured")
_POOL_FRAMES = 12
"""Held of each kind. A full pool drops every other frame, so it stays spread over the run."""
_STEADY_DB = 1.5
"""Frames whose EVMs lie this close together tell one story, and fewer of them are examined."""
_STEADY_PICKS, _VARIED_PICKS = 2, 4
"""Each fit delays the end of a run by some tens of milliseconds."""
RECENT_ROUNDS = 6
"""A live view forgets a kind of frame after this many rounds without one: about two seconds."""
_RECENT_FRAMES = 3


class Cut(NamedTuple):
    """A frame that waits to be examined."""

    result: FrameResult
    samples: np.ndarray
    """`(n_rx, n)`: the frame and its margins."""
    first_sample: int
    inject_cfo_hz: float = 0.0
    """What our own transmitter was adding to the CFO at the time."""


def kind_of(result: FrameResult) -> Kind:
    if result.damaged:
        return "damaged"
    if result.evm_db is None:
        return "unmeasured"
    if result.interfered:
        return "interfered"
    # The receiver gives no phase for the symbols beyond a step of the gain.
    return "stepped" if result.phase_symbols_urad is None else "usual"


@dataclass
class _Pool:
    count: int = 0
    stride: int = 1
    due: int = 1
    cuts: list[Cut] = field(default_factory=list)


class RunPicker:
    """Frames of each kind from all over a run, in constant memory."""

    def __init__(self) -> None:
        self._pools = {kind: _Pool() for kind in KINDS}
        self._ber_sum, self._ber_count = 0.0, 0

    @property
    def ber(self) -> float | None:
        """The mean of the frames counted. A few picks can miss those that lose the bits."""
        return self._ber_sum / self._ber_count if self._ber_count else None

    def count(self, kind: Kind, ber: float | None) -> bool:
        """Count a frame, and return whether to `keep` it."""
        if ber is not None and kind != "damaged":
            self._ber_sum, self._ber_count = self._ber_sum + ber, self._ber_count + 1
        pool = self._pools[kind]
        pool.count += 1
        return pool.count >= pool.due

    def keep(self, kind: Kind, cut: Cut) -> None:
        pool = self._pools[kind]
        pool.cuts.append(cut)
        if len(pool.cuts) > _POOL_FRAMES:
            pool.cuts, pool.stride = pool.cuts[::2], 2 * pool.stride
        pool.due = pool.count + pool.stride

    def picks(self) -> Iterator[tuple[Cut, float]]:
        """Frames from the best EVM to the worst of each kind, and how many each stands for."""
        for pool in self._pools.values():
            if cuts := sorted(pool.cuts, key=_worst_evm_db):
                steady = _worst_evm_db(cuts[-1]) - _worst_evm_db(cuts[0]) < _STEADY_DB
                count = min(len(cuts), _STEADY_PICKS if steady else _VARIED_PICKS)
                for index in range(count):
                    yield cuts[int((index + 0.5) * len(cuts) / count)], pool.count / count


def _worst_evm_db(cut: Cut) -> float:
    return max((db for db in cut.result.evm_db or () if db is not None), default=0.0)


class RecentPicker:
    """One frame of each kind in each round. Only `add` may be called from a second thread."""

    def __init__(self) -> None:
        self._rounds: deque[Counter[Kind]] = deque(maxlen=RECENT_ROUNDS)
        self._examined: dict[Kind, deque[Evidence]] = {
            kind: deque(maxlen=_RECENT_FRAMES) for kind in KINDS
        }

    def begin_round(self) -> bool:
        """Returns False, and does nothing, while the last round still waits for a frame."""
        if self._rounds and not self._rounds[-1]:
            return False
        self._rounds.append(Counter())
        return True

    def count(self, kind: Kind) -> bool:
        """Count a frame, and return whether to examine it."""
        if not self._rounds:
            return False
        counts = self._rounds[-1]
        counts[kind] += 1
        return counts[kind] == 1

    def rounds(self) -> list[Counter[Kind]]:
        return [counts.copy() for counts in self._rounds]

    def add(self, evidence: Evidence, rounds: list[Counter[Kind]]) -> list[tuple[Evidence, float]]:
        """Returns the frames examined within `rounds`, and how many each stands for."""
        self._examined[kind_of(evidence.result)].append(evidence)
        sample = []
        for kind, examined in self._examined.items():
            seen = [counts[kind] for counts in rounds if counts[kind]]
            fresh = list(examined)[-len(seen) :] if seen else []
            sample += [(one, sum(seen) / len(fresh)) for one in fresh]
        return sample
