"""What the receiver says about a frame."""

from dataclasses import dataclass
from enum import IntEnum

import numpy as np

from mimo_cfo.common.tuning import Tuning

LOG_VERSION = 1
THINNED_LOG_VERSION = 2
"""A release that knows only version 1 would take each line for a frame, so it must refuse these."""


@dataclass(slots=True)
class FrameResult:
    """One frame's measurements, and one line of the log. What cannot be estimated is None."""

    start_sample: int
    """First sample of the training prefix on the earliest path, from the stream's start."""
    time_s: float
    cfo_hz: float
    """The best estimate, from the whole frame. Positive turns samples as exp(+j 2 pi f t)."""
    cfo_subcarriers: float
    cfo_ppm: float | None
    """Of the carrier frequency; None where that is unknown."""
    cfo_std_hz: float
    """Standard error of `cfo_hz`, phase noise included."""
    cfo_bound_hz: float
    """Root of the Cramer-Rao bound on `cfo_hz` at this frame's SNR, with no phase noise."""
    cfo_ambiguous: bool
    """Another integer offset fits a bare frame about as well."""
    cfo_ts0_hz: float
    """Maximum likelihood from the training symbol."""
    cfo_rpbe_hz: float | None
    """The paper's estimator, which wraps at half the comb spacing."""
    icfo: int
    """The paper's integer part, in subcarrier spacings."""
    fcfo: float | None
    """The paper's fractional part; None when no root lies near a comb."""
    snr_db: float | None
    """Training power over noise power per sample, averaged over the RX antennas."""
    snr_rx_db: list[float | None]
    clock_error_ppm: float | None
    """Positive when the transmitter's sample clock is faster."""
    ber: float | None
    """Over the streams heard."""
    evm_db: list[float | None] | None
    """One per stream, None for one not heard. None as a whole when no payload was demodulated."""
    tx_heard: list[int]
    damaged: bool
    """Part of the frame is not what was sent: lost or invalid samples, or another payload."""
    sample_rate_hz: float
    frequency_hz: float | None
    log_version: int = LOG_VERSION
    interfered: bool = False
    """A burst of another signal hit part of the frame."""
    cfo_tx_hz: list[float | None] | None = None
    """Each TX antenna's own CFO, None for one not heard. None as a whole for a bare frame."""
    cfo_rx_hz: list[float | None] | None = None
    """Each RX antenna's own CFO, None for one that hears nothing."""
    phase_rad: float | None = None
    """The carrier's phase at the frame's middle, unwrapped from frame to frame."""
    phase_run: int | None = None
    """Changes wherever the phase's continuity was lost. Each run has its own arbitrary zero."""
    correction_ppm: float = 0.0
    """The frequency correction in force. The CFO is what was left after it."""
    phase_std_rad: float | None = None
    """Standard error of `phase_rad` from additive noise: the floor of what is made from it."""
    phase_symbols_urad: list[int] | None = None
    """Each symbol's phase less the line through `phase_rad` that rises at `cfo_hz`. None unless
    every symbol was measured."""
    phase_rx_rad: list[float | None] | None = None
    """Each RX antenna's phase at the carrier less the first's, within half a turn."""
    phase_tx_rad: list[float | None] | None = None
    """The same for each TX antenna. None for one that is not heard."""
    cfo_own_hz: float | None = None
    """What the user's own estimator made of the training symbol, if there is one."""


@dataclass(slots=True)
class LogInterval(FrameResult):
    """One line of a thinned log. The fields of a frame hold the means of its typical frames.

    Those are the frames of the best `Grade` in the interval, and the line is flagged as they are.
    `time_s` is the interval's start, and `phase_rad` the phase of a frame that began then.
    """

    end_s: float | None = None
    frames: int = 0
    typical: int = 0
    missed: int = 0
    flawed: list[int] | None = None
    """How many frames were damaged, interfered and ambiguous."""
    without_payload: int = 0
    cfo_min_hz: float | None = None
    cfo_max_hz: float | None = None
    cfo_scatter_hz: float | None = None
    snr_min_db: float | None = None
    evm_max_db: float | None = None
    overall_ber: float | None = None
    first_s: float | None = None
    last_s: float | None = None
    """The times of the first and the last frame."""
    outages_s: list[float] | None = None
    """The start and the end, in turn, of each outage that ended in the interval."""


def has_frames(result: FrameResult) -> bool:
    """False for the line of a thinned log that stands for an interval with no frame."""
    return not isinstance(result, LogInterval) or result.frames > 0


def tuning_of(result: FrameResult) -> Tuning:
    """What changes at a retune or a new correction, after which the CFO is another."""
    return Tuning(result.frequency_hz, result.correction_ppm)


class Grade(IntEnum):
    """The one rule for which frames count: how far a frame can be trusted, the best first."""

    CLEAN = 0
    INTERFERED = 1
    AMBIGUOUS = 2
    """It gives no CFO."""
    DAMAGED = 3
    """It gives only EVM and BER."""

    @property
    def gives_cfo(self) -> bool:
        return self <= Grade.INTERFERED


def grade_of(result: FrameResult) -> Grade:
    if result.damaged or result.cfo_ambiguous:
        return Grade.DAMAGED if result.damaged else Grade.AMBIGUOUS
    return Grade.INTERFERED if result.interfered else Grade.CLEAN


def is_clean(result: FrameResult) -> bool:
    return grade_of(result) is Grade.CLEAN


@dataclass(frozen=True)
class Surroundings:
    """What it takes to correct the user's own payload.

    Each array is `(n_rx, n)`, lined up and without DC, and has half a symbol more on each side.
    """

    frame: np.ndarray
    neighbours: dict[int, np.ndarray]
    """Where the known symbols of the next and the last frame are due, by their distance."""
    lead_samples: int
    """How long before its prefix ends each symbol's FFT window begins."""


@dataclass(frozen=True)
class FrameDetail:
    """One frame's arrays, for plots and export. A bare frame has no payload symbols."""

    result: FrameResult
    icfo_candidates: np.ndarray
    """`(Q,)` integer offsets that the paper's ICFO tries."""
    icfo_metric: np.ndarray
    """`(Q,)` share of the training symbol's energy on the combs, for each candidate."""
    subcarriers: np.ndarray
    """`(band,)` signed subcarrier of each column below, ascending."""
    channel: np.ndarray
    """`(n_rx, n_tx, band)` complex gain from TX samples to RX samples, with delay 0 at
    `start_sample`. Its common phase is arbitrary."""
    sent: np.ndarray
    """`(payload symbol, n_tx, band)` ideal unit-power points; NaN where a stream sends nothing
    or was not heard."""
    corrected: np.ndarray
    """The equalised points, shaped and blanked like `sent`."""
    uncorrected: np.ndarray
    """The same equaliser's output with the CFO and clock error left in."""
    samples: np.ndarray
    """`(n_rx, n)` as received: the frame, and half a symbol on each side."""
    first_sample: int
    """Where `samples` begins in the stream."""
    rx_lags: np.ndarray | None = None
    """`(n_rx,)` samples by which each channel is late, 0 where the prefix absorbs it. All but
    `samples` are measured with late RX channels moved forward."""
    tx_lags: np.ndarray | None = None
    """`(n_tx,)` the same for each TX antenna, negative for one that is early."""
    surroundings: Surroundings | None = None
    """For a frame with the user's own payload."""
