"""Send frames at one setting of the radio, and add up what returns."""

from dataclasses import dataclass, field

import numpy as np

from mimo_cfo.instrument.losses import Losses
from mimo_cfo.instrument.run import Run
from mimo_cfo.loopback.burst import Echo, exchange
from mimo_cfo.loopback.paths import (
    FrameFlaws,
    FramePaths,
    decibels,
    fit_flaws,
    measure_paths,
    summarise_ports,
)
from mimo_cfo.loopback.points import Port
from mimo_cfo.receiver.diagnosis.finding import Finding
from mimo_cfo.results.record import FrameDetail
from mimo_cfo.results.totals import Totals
from mimo_cfo.transmitter.waveform import Waveform

_BURST_SAMPLES = 1 << 19
"""Short enough to be buffered whole, so that the result does not depend on the DSP's speed."""
_EXAMPLE_FRAMES = 12
"""Enough for the diagnosis to choose from; more would only hold memory."""
_FITTED_FRAMES = 3
"""At 25 dB of SNR, these give an image of -45 dB with a standard error of 0.3 dB."""


@dataclass(frozen=True)
class Offset:
    """One injected offset. Damaged frames count as lost."""

    injected_hz: float
    sent: int
    lost: int
    measured_hz: float | None
    worst_error_hz: float | None
    evm_db: float | None
    """Of the worst stream."""


@dataclass
class CableFigures:
    """EVM, BER and `ports` come from frames with no offset, which the radio's filters spare."""

    ports: list[Port] = field(default_factory=list)
    offsets: list[Offset] = field(default_factory=list)
    """Empty if the test ended at the search for a gain."""
    evm_db: list[float | None] = field(default_factory=list)
    ber: float | None = None
    peak_dbfs: list[float] = field(default_factory=list)
    clipped_share: list[float] = field(default_factory=list)
    """Per RX port, in the worst burst."""
    input_dbfs: tuple[float | None, ...] = ()
    """Per RX port: the mean power while frames arrive, at the gain that was chosen."""
    losses: Losses = field(default_factory=Losses)
    no_lock: Finding | None = None
    examples: list[FrameDetail] = field(default_factory=list)
    """A few frames with no offset, for the diagnosis."""


class Bursts:
    """Adds bursts up into `CableFigures`."""

    def __init__(self, waveform: Waveform) -> None:
        self._found, self._waveform = CableFigures(), waveform
        self._centred, self._paths = Totals(waveform), list[FramePaths]()
        self.flaws: list[FrameFlaws] = []
        """Those that `conclude` has fitted."""

    def send(self, run: Run, offset_hz: float, count: int, *, diagnose: bool = False) -> Echo:
        """Send so many frames with this offset. Returns the last burst, which may be diagnosed."""
        most = max(1, _BURST_SAMPLES // self._waveform.frame_samples)
        totals, errors_hz, lost = Totals(self._waveform), [], 0
        for done in range(0, count, most):
            last = done + most >= count
            echo = exchange(run, min(most, count - done), offset_hz, diagnose=diagnose and last)
            self.add(echo)
            intact = [result for result in echo.results if not result.damaged]
            totals.add(intact)
            # The offset was made on the TX's sample clock, and is measured on the RX's.
            errors_hz += [
                r.cfo_hz - offset_hz * (1 + 1e-6 * (r.clock_error_ppm or 0)) for r in intact
            ]
            lost += max(0, echo.sent - len(intact))
        self._found.offsets.append(
            Offset(
                offset_hz,
                count,
                lost,
                totals.cfo_hz.value,
                max(errors_hz, key=abs, default=None),
                max((evm for evm in totals.evm_db if evm is not None), default=None),
            )
        )
        return echo

    def add(self, echo: Echo) -> "Bursts":
        """Add a burst's levels and losses to the totals, and reduce its frames to their paths."""
        found, peak_dbfs = self._found, [decibels(peak**2) for peak in echo.peak]
        found.peak_dbfs = np.maximum(found.peak_dbfs or peak_dbfs, peak_dbfs).tolist()
        found.clipped_share = np.maximum(found.clipped_share or 0, echo.clipped).tolist()
        found.losses = found.losses.plus(echo.summary.losses)
        found.examples += echo.frames[: _EXAMPLE_FRAMES - len(found.examples)]
        self._centred.add([frame.result for frame in echo.frames])
        self._paths += [measure_paths(frame, self._waveform) for frame in echo.frames]
        return self

    def conclude(self, *, quick: bool = False) -> CableFigures:
        """`quick` fits only one frame, which is enough for the SNR."""
        found = self._found
        self.flaws = fit_flaws(found.examples, self._waveform, 1 if quick else _FITTED_FRAMES)
        found.ports = summarise_ports(self._paths, self.flaws)
        found.evm_db, found.ber = self._centred.evm_db, self._centred.ber.value
        return found
