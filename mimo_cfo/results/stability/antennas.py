"""Each RX and TX antenna's phase against the first, over time: is the radio coherent?"""

import math
from collections.abc import Sequence
from copy import copy
from dataclasses import dataclass

import numpy as np

from mimo_cfo.results.drift import Estimate, fit_drift
from mimo_cfo.results.record import FrameResult
from mimo_cfo.results.stability.bins import Bins
from mimo_cfo.results.stability.series import list_field

_BINS = 512
_RANDOM_STEP_RAD = 0.7  # rms from frame to frame. Beyond it, steps of half a turn happen.
_TURNING_RAD = 0.5  # in one batch of frames, from which a phase is carried on across a silence
_FRAMES_FOR_CFO = 64  # enough to tell how many whole turns two carriers part by in a period


@dataclass(frozen=True)
class AntennaPhase:
    side: str
    """`RX` or `TX`."""
    number: int
    time_s: np.ndarray
    phase_deg: np.ndarray
    """Unwrapped means over short stretches. NaN if it jumps at random from frame to frame."""
    drift_deg_per_s: Estimate | None
    is_path: bool
    """This TX reaches only the RX of the same number, so the two phases are one: their sum."""

    @property
    def name(self) -> str:
        return f"TX {self.number} to RX {self.number}" if self.is_path else self._name(self.number)

    @property
    def reference(self) -> str:
        return "TX 0 to RX 0" if self.is_path else self._name(0)

    def _name(self, number: int) -> str:
        return f"{self.side} {number}"

    @property
    def is_random(self) -> bool:
        return bool(np.isnan(self.phase_deg).all())

    @property
    def change_deg(self) -> np.ndarray:
        """Since the start, so that antennas with any fixed phases share one fine scale."""
        return np.asarray(self.phase_deg - self.phase_deg[0])

    @property
    def latest_deg(self) -> float:
        """Within half a turn."""
        return float((self.phase_deg[-1] + 180) % 360 - 180)


class _Antenna:
    """Unwraps one antenna's phase. Lost samples do not disturb it, since all antennas lose them."""

    def __init__(self, start_s: float) -> None:
        self.bins = Bins(start_s, 2.0**-10, _BINS, widen=True)  # count, time, phase, step^2
        self._last_s = self._last_rad = math.nan

    def extend(self, time_s: np.ndarray, phase_rad: np.ndarray, apart_hz: np.ndarray) -> None:
        """`apart_hz` are some frames' measurements of its CFO less the first antenna's."""
        known = np.isfinite(phase_rad)
        if not known.any():
            return
        time_s, phase_rad = time_s[known], phase_rad[known]
        if math.isnan(self._last_s):
            self._last_s, self._last_rad = time_s[0], phase_rad[0]
        elapsed_s = np.diff(time_s, prepend=self._last_s)
        turned_rad = np.diff(phase_rad, prepend=self._last_rad)
        expected_rad = elapsed_s * _rate(elapsed_s, turned_rad, apart_hz)
        surprise_rad = _wrapped(turned_rad - expected_rad)
        phase_rad = self._last_rad + np.cumsum(expected_rad + surprise_rad)
        self._last_s, self._last_rad = time_s[-1], phase_rad[-1]
        self.bins = copy(self.bins)
        sums = np.array([np.ones(len(time_s)), time_s, phase_rad, surprise_rad**2])
        self.bins.extend(time_s, sums)


def _wrapped(angle_rad: np.ndarray) -> np.ndarray:
    return np.asarray(angle_rad - math.tau * np.rint(angle_rad / math.tau))


def _rate(elapsed_s: np.ndarray, turned_rad: np.ndarray, apart_hz: np.ndarray) -> float:
    """How fast the phase turns in rad/s, or 0 if it hardly does."""
    apart_hz, rate = apart_hz[np.isfinite(apart_hz)], 0.0
    if apart_hz.size > 1 and abs(apart_hz.mean()) > apart_hz.std():
        rate = math.tau * float(np.median(apart_hz))
    short = elapsed_s <= 1.5 * np.median(elapsed_s)
    span_s = elapsed_s[short].sum()
    total_rad = rate * span_s + _wrapped(turned_rad - rate * elapsed_s)[short].sum()
    return float(total_rad / span_s) if span_s and abs(total_rad) > _TURNING_RAD else 0.0


class Antennas:
    def __init__(self, start_s: float) -> None:
        self._start_s = start_s
        self._antennas: dict[tuple[str, int], _Antenna] = {}

    def extend(self, results: Sequence[FrameResult], time_s: np.ndarray) -> None:
        antennas = {key: copy(antenna) for key, antenna in self._antennas.items()}
        for side in ("rx", "tx"):
            name = f"phase_{side}_rad"
            width = len(next(filter(None, (getattr(result, name) for result in results)), ()))
            if width > 1:
                phases_rad = list_field(results, name, width)
                cfo_hz = list_field(results[-_FRAMES_FOR_CFO:], f"cfo_{side}_hz", width)
                for n in range(1, width):
                    antenna = antennas.setdefault((side.upper(), n), _Antenna(self._start_s))
                    antenna.extend(time_s, phases_rad[:, n], cfo_hz[:, n] - cfo_hz[:, 0])
        self._antennas = antennas

    def phases(self) -> list[AntennaPhase]:
        """The RX antennas and then the TX ones, of those that were heard. A path is given once."""
        sums = {key: a.bins.sums for key, a in sorted(self._antennas.items()) if a.bins.sums.size}
        found = []
        for (side, number), (count, time_s, phase_rad, squares) in sums.items():
            other = sums.get(("TX" if side == "RX" else "RX", number))
            is_path = other is not None and other[2].shape == phase_rad.shape
            is_path = is_path and other is not None and np.allclose(other[2], phase_rad)
            if is_path and side == "TX":
                continue
            time_s, phase_deg = time_s / count, np.degrees(phase_rad / count)
            if squares.sum() > _RANDOM_STEP_RAD**2 * count.sum():
                phase_deg[:] = np.nan
            drift = fit_drift(time_s, phase_deg)
            found.append(AntennaPhase(side, number, time_s, phase_deg, drift, is_path))
        return found
