"""What a report is made from: a run's frames, gathered as they come in bounded memory."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import groupby
from math import nan

import numpy as np

from mimo_cfo.common.limits import MAX_CHANNELS
from mimo_cfo.radio.source import SourceInfo
from mimo_cfo.receiver.pipeline.summary import Summary
from mimo_cfo.receiver.pipeline.tally import Tally
from mimo_cfo.report.spread import Spread
from mimo_cfo.report.traces import Traces
from mimo_cfo.results.missed import MissedFrames
from mimo_cfo.results.record import FrameDetail, FrameResult, is_doubtful, tuning_of
from mimo_cfo.results.run_info import RunInfo
from mimo_cfo.results.stability import Figures, Stability
from mimo_cfo.results.stability.accumulator import is_usable
from mimo_cfo.transmitter.waveform import Waveform

EVM_TRACES = tuple(f"evm_db {stream}" for stream in range(MAX_CHANNELS))
LOSS_TRACES = ("missed", "damaged", "interfered")
"""These are totals so far."""
_TRACES = ("cfo_hz", "doubtful_cfo_hz", "snr_db", *LOSS_TRACES, *EVM_TRACES)
_CARRIERS_LISTED = 4


@dataclass
class Stretch:
    """The frames that count in the CFO's figures, from one retune to the next."""

    tuning: tuple[float | None, float]
    clean: Spread = field(default_factory=Spread)
    hit: Spread = field(default_factory=Spread)

    @property
    def frames(self) -> int:
        return self.clean.frames + self.hit.frames

    @property
    def typical(self) -> Spread:
        """As in `Tally`, frames hit by interference stand in only if there are no others."""
        return self.clean if self.clean.frames else self.hit


class Frames:
    """Takes frames in time order, and keeps none of them."""

    def __init__(self, waveform: Waveform | None, period_samples: float | None = None) -> None:
        """An old log does not give its `waveform`, but may show a period."""
        self.tally = Tally(waveform or Waveform(n_tx=1))
        self.has_period = bool(waveform or period_samples)
        if period_samples:
            self.tally.losses = MissedFrames(period_samples)
        self.stability = Stability(waveform)
        self.traces = Traces(_TRACES)
        self.first: FrameResult | None = None
        self.tx_heard: set[int] = set()
        self.carriers_hz: list[float] = []
        """The first few."""
        self._stretches: list[Stretch] = []
        """The latest, and the longest before it."""

    @property
    def stretch(self) -> Stretch | None:
        """The one with most frames."""
        return max(self._stretches, key=lambda stretch: stretch.frames, default=None)

    def add(self, results: Sequence[FrameResult]) -> None:
        if not results:
            return
        self.first = self.first or results[0]
        self.stability.add(results)
        rows = np.array([self._count(result) for result in results], float)
        self.traces.extend(rows[:, 0], rows[:, 1:].T)
        for tuning, group in groupby(filter(is_usable, results), tuning_of):
            if not self._stretches or tuning != self._stretches[0].tuning:
                self._stretches = [Stretch(tuning), *filter(None, [self.stretch])]
            usable = list(group)
            self._stretches[0].clean.extend([result for result in usable if not result.interfered])
            self._stretches[0].hit.extend([result for result in usable if result.interfered])

    def _count(self, result: FrameResult) -> list[float | None]:
        """Tally a frame. Returns its time, and then its value in each of `_TRACES`."""
        tally, carrier_hz = self.tally, result.frequency_hz
        tally.add([result])
        self.tx_heard.update(result.tx_heard)
        listed = self.carriers_hz
        if carrier_hz and carrier_hz not in listed and len(listed) < _CARRIERS_LISTED:
            listed.append(carrier_hz)
        doubtful = is_doubtful(result)
        cfo_hz = (nan, result.cfo_hz) if doubtful else (result.cfo_hz, nan)
        losses = tally.missed * self.has_period, tally.damaged, tally.interfered
        evm_db = [*(result.evm_db or ()), *[nan] * MAX_CHANNELS][:MAX_CHANNELS]
        return [result.time_s, *cfo_hz, result.snr_db, *losses, *evm_db]


@dataclass(frozen=True)
class Replay:
    """What only a recording can tell."""

    info: SourceInfo
    hardware: str | None
    summary: Summary
    example: FrameDetail | None
    """A typical frame from the middle, or failing that the first one."""
    pieces: list[np.ndarray]
    """`(n_rx, n)` samples from all over the recording, for its spectrum."""


@dataclass(frozen=True)
class Run:
    name: str
    frames: Frames
    described: RunInfo | None = None
    """None for a log that does not describe its run."""
    notes: Sequence[str] = ()
    """What was amiss in the input."""
    replay: Replay | None = None

    @cached_property
    def stability(self) -> Figures | None:
        """Retuning changes the offset, so this covers the tuning with most frames."""
        return self.frames.stability.figures(longest=True)
