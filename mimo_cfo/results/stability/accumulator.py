"""Gather a stream of frames into every stability figure, in bounded memory."""

import math
from collections.abc import Iterable, Sequence
from copy import copy
from dataclasses import dataclass
from threading import Lock

import numpy as np

from mimo_cfo.common.tuning import Tuning
from mimo_cfo.results.drift import Estimate
from mimo_cfo.results.record import FrameResult, Grade, LogInterval, grade_of, tuning_of
from mimo_cfo.results.stability import means
from mimo_cfo.results.stability.allan import (
    MODIFIED,
    OF_FREQUENCIES,
    OVERLAPPING,
    AllanSums,
    Deviation,
)
from mimo_cfo.results.stability.antennas import AntennaPhase, Antennas
from mimo_cfo.results.stability.bins import Bins
from mimo_cfo.results.stability.phase_noise import (
    FrameSpectrum,
    PhaseNoise,
    SymbolSpectrum,
    SymbolTiming,
    phase_noise,
)
from mimo_cfo.results.stability.runs import PhaseRun, PhaseRuns
from mimo_cfo.results.stability.series import CfoSeries, Columns, PhaseSeries, list_field
from mimo_cfo.transmitter.waveform import Waveform

GATES_S = (0.1, 1.0, 10.0, 100.0)
# Frames are worked in batches of a fixed size, so that results do not depend on how they arrive.
# This one keeps NumPy's overhead small, and the receiver waiting for under 10 ms.
_BATCH = 2048
_HISTORY_BINS = 512
_GATES_KEPT = 10_000


@dataclass(frozen=True)
class Figures:
    """How steady the offset was, over the frames at one tuning. docs/stability.md explains each."""

    frames: int
    left_out: int
    """Frames before or after these, at another tuning or from before the time went back."""
    start_s: float
    end_s: float
    tuning: Tuning
    from_phase: bool
    """Whether the phase was followed to at least half of the frames. If not, the mean, the drift,
    the gates and `allan` come from each frame's own CFO, and `modified` and `noise` are None."""
    thinned: bool
    """Whether they come from a thinned log, which gives neither `modified` nor `noise`."""
    runs: int
    """Unbroken stretches of phase that hold two frames or more."""
    followed_s: float
    """Their length together."""
    mean_cfo_hz: Estimate
    drift_hz_per_s: Estimate | None
    gates: list[means.Gates]
    allan: Deviation
    """Overlapping."""
    modified: Deviation | None
    allan_of_cfo: Deviation
    """From each frame's own CFO. Its floor is far higher, but breaks in the phase do not end it."""
    noise: PhaseNoise | None
    antennas: list[AntennaPhase]
    latest_run: PhaseRun | None
    longest_run: PhaseRun | None

    @property
    def frequency_hz(self) -> float | None:
        return self.tuning.frequency_hz or None

    @property
    def method(self) -> str:
        return "from the carrier's phase" if self.from_phase else "from each frame's own CFO"


class _Sums:
    """All that is kept of the frames at one tuning.

    Its parts replace their arrays and never write into them, so a shallow copy of each is a
    snapshot. That lets any thread add the frames of an unfinished batch to a copy of its own.
    """

    def __init__(self, first: FrameResult, waveform: Waveform | None, gates_s: Sequence[float]):
        self.first, self.end_s, start_s = first, first.time_s, first.time_s
        self.thinned = isinstance(first, LogInterval)
        self.timing = None
        if waveform and not waveform.bare and first.sample_rate_hz > 0:
            symbol_s = waveform.symbol_samples / first.sample_rate_hz
            self.timing = SymbolTiming(waveform.n_symbols, symbol_s)
        self.cfo = CfoSeries(first.cfo_hz)
        self.phase = PhaseSeries(first.cfo_hz, thinned=self.thinned)
        self.cfo_allan, self.allan = AllanSums(OF_FREQUENCIES), AllanSums(OVERLAPPING, MODIFIED)
        self.frame_spectrum: FrameSpectrum | None = None
        self.symbol_spectrum: SymbolSpectrum | None = None
        self.runs, self.antennas = PhaseRuns(first.cfo_hz), Antennas(start_s)
        self.history = Bins(start_s, 2.0**-20, _HISTORY_BINS, widen=True)
        self.gates = [Bins(start_s, gate_s, _GATES_KEPT + 1, widen=False) for gate_s in gates_s]
        self.follows_link = False

    def plus(self, results: Sequence[FrameResult]) -> "_Sums":
        if not results:
            return self
        sums = copy(self)
        vars(sums).update({name: copy(part) for name, part in vars(self).items()})
        sums.gates = [copy(bins) for bins in self.gates]
        sums._extend(results)
        return sums

    def _extend(self, results: Sequence[FrameResult]) -> None:
        frames, centre_hz = Columns.of(results), self.first.cfo_hz
        if self.thinned:  # Each CFO is a mean, and has a smaller error than one frame's.
            counts = np.array([getattr(line, "typical", 1) for line in results])
            frames = frames._replace(cfo_std_hz=frames.cfo_std_hz / np.sqrt(counts))
        self.end_s = results[-1].time_s
        self.cfo_allan.extend(self.cfo.extend(frames))
        self.antennas.extend(results, frames.time_s)
        steps = self.phase.extend(frames)
        values = means.frame_sums(frames, centre_hz, steps, self.follows_link)
        for bins in (self.history, *self.gates):
            bins.extend(frames.time_s, values)
        if steps is None:
            return
        self.follows_link = bool(steps.periods[-1])
        self.runs.extend(steps, frames.time_s[steps.places])
        self.allan.extend(steps.slots)
        if math.isnan(period_s := self.phase.period_s) or self.thinned:
            return
        self.frame_spectrum = self.frame_spectrum or FrameSpectrum(period_s)
        self.frame_spectrum.extend(steps.slots)
        if self.timing:
            self.symbol_spectrum = self.symbol_spectrum or SymbolSpectrum(self.timing, period_s)
            symbols_urad = list_field(results, "phase_symbols_urad", self.timing.symbols)
            self.symbol_spectrum.extend(
                steps,
                math.tau * (frames.cfo_hz[steps.places] - centre_hz),
                np.nan_to_num(frames.phase_std_rad[steps.places]) ** 2,
                1e-6 * symbols_urad[steps.places],
            )

    def figures(self, all_frames: int) -> Figures:
        history, centre_hz, period_s = self.history.sums, self.first.cfo_hz, self.phase.period_s
        frames, links, followed_s, runs = history[
            [means.FRAMES, means.LINKS, means.SPAN, means.RUNS]
        ].sum(axis=1)
        from_phase = bool(links >= frames / 2)
        allan = allan_of_cfo = self.cfo_allan.deviation(OF_FREQUENCIES, self.cfo.period_s)
        modified = noise = None
        if from_phase:
            allan = self.allan.deviation(OVERLAPPING, period_s)
        if from_phase and self.frame_spectrum:
            modified = self.allan.deviation(MODIFIED, period_s)
            noise = phase_noise(self.frame_spectrum, self.symbol_spectrum, period_s)
        method = centre_hz, from_phase, allan
        return Figures(
            frames=int(frames),
            left_out=all_frames - int(frames),
            start_s=self.first.time_s,
            end_s=self.end_s,
            tuning=tuning_of(self.first),
            from_phase=from_phase,
            thinned=self.thinned,
            runs=int(runs),
            followed_s=float(followed_s),
            mean_cfo_hz=means.mean_cfo(history, *method, self.cfo.period_s),
            drift_hz_per_s=means.drift(history, from_phase),
            gates=[means.gates(bins.sums, bins.width_s, *method) for bins in self.gates],
            allan=allan,
            modified=modified,
            allan_of_cfo=allan_of_cfo,
            noise=noise,
            antennas=self.antennas.phases(),
            latest_run=self.runs.latest,
            longest_run=self.runs.longest,
        )


@dataclass
class _Stretch:
    """The frames at one tuning: those summed, and those of the unfinished batch."""

    sums: _Sums
    pending: list[FrameResult]
    frames: int = 0


class Stability:
    """Takes frames in time order. Any thread may call its methods.

    Damaged and ambiguous frames are passed over. A retune changes the offset, so the figures start
    afresh at one, as they do when the time goes back. Without a `waveform`, phase noise ends at
    half the frame rate.
    """

    def __init__(self, waveform: Waveform | None, gates_s: Sequence[float] = GATES_S) -> None:
        self._waveform, self._gates_s = waveform, tuple(gates_s)
        self._latest: _Stretch | None = None
        self._longest: _Stretch | None = None
        self._tuning: Tuning | None = None
        self._last_s = math.nan
        self._frames = 0
        self._lock = Lock()

    def add(self, results: Iterable[FrameResult]) -> None:
        with self._lock:
            for result in results:
                if _is_usable(result) and result.time_s != self._last_s:
                    self._add(result)

    def _add(self, result: FrameResult) -> None:
        stretch, tuning = self._latest, tuning_of(result)
        if stretch is None or tuning != self._tuning or result.time_s < self._last_s:
            self._longest = self._longer()
            stretch = self._latest = _Stretch(_Sums(result, self._waveform, self._gates_s), [])
        self._tuning, self._last_s = tuning, result.time_s
        self._frames += 1
        stretch.frames += 1
        stretch.pending.append(result)
        if len(stretch.pending) == _BATCH:
            stretch.sums, stretch.pending = stretch.sums.plus(stretch.pending), []

    def _longer(self) -> _Stretch | None:
        stretches = filter(None, (self._latest, self._longest))
        return max(stretches, key=lambda stretch: stretch.frames, default=None)

    def copy(self) -> "Stability":
        """A cheap snapshot, which later frames do not change."""
        with self._lock:
            twin = copy(self)
            twin._lock = Lock()
            if latest := self._latest:
                twin._latest = _Stretch(latest.sums, latest.pending.copy(), latest.frames)
        return twin

    def figures(self, *, longest: bool = False) -> Figures | None:
        """Of the latest tuning or the one with most frames; None before any frame."""
        twin = self.copy()
        stretch = twin._longer() if longest else twin._latest
        return stretch.sums.plus(stretch.pending).figures(twin._frames) if stretch else None


def _is_usable(result: FrameResult) -> bool:
    """A frame that a burst hit is kept only so that the phase can be followed through it."""
    grade = grade_of(result)
    if not grade.gives_cfo or (grade is Grade.INTERFERED and result.phase_rad is None):
        return False
    return abs(result.time_s) < 1e12 and abs(result.cfo_hz) < 1e12
