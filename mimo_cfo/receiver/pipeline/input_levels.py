"""The level at each RX input over some stretch of samples."""

import math
from dataclasses import dataclass

import numpy as np

from mimo_cfo.receiver.diagnosis.evidence import CLIPPED_SHARE
from mimo_cfo.receiver.dsp.levels import Levels


@dataclass(frozen=True)
class InputLevels:
    """Each property has a value for each RX, and is empty before any sample."""

    sums: Levels | None = None

    @property
    def mean_dbfs(self) -> tuple[float, ...]:
        """Without DC. Minus infinity stands for no signal at all."""
        return _dbfs(self.sums.energy / self.sums.samples) if self.sums else ()

    @property
    def peak_dbfs(self) -> tuple[float, ...]:
        return _dbfs(self.sums.peak**2) if self.sums else ()

    @property
    def clipped_share(self) -> tuple[float, ...]:
        """Of all I and Q values."""
        return tuple((self.sums.clipped / (2 * self.sums.samples)).tolist()) if self.sums else ()

    @property
    def clipping(self) -> tuple[bool, ...]:
        return tuple(share > CLIPPED_SHARE for share in self.clipped_share)

    def plus(self, more: Levels) -> "InputLevels":
        if (sums := self.sums) is None:
            return InputLevels(more)
        samples, peak = sums.samples + more.samples, np.maximum(sums.peak, more.peak)
        return InputLevels(
            Levels(samples, sums.energy + more.energy, peak, sums.clipped + more.clipped)
        )


def _dbfs(powers: np.ndarray) -> tuple[float, ...]:
    return tuple(10 * math.log10(power) if power > 0 else -math.inf for power in powers)
