"""Everything the estimators need that can be made before the first sample."""

from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from mimo_cfo.common.limits import MAX_CHANNELS
from mimo_cfo.jit.scratch import LINE_BYTES
from mimo_cfo.receiver.dsp.estimate.carrier_phase import CarrierArrays, make_carrier_arrays
from mimo_cfo.receiver.dsp.estimate.channel import ChannelPlan, channel_plan
from mimo_cfo.receiver.dsp.estimate.demodulate import PayloadPlan, payload_plan
from mimo_cfo.receiver.dsp.estimate.forecast import Forecast, make_forecast
from mimo_cfo.receiver.dsp.estimate.pilots import ReferencePlan, reference_plan
from mimo_cfo.receiver.dsp.estimate.symbol_fit import SymbolPlan, symbol_plan
from mimo_cfo.receiver.dsp.estimate.training_taps import TrainingPlan, training_plan
from mimo_cfo.receiver.dsp.paper.rpbe import PaperPlan, paper_plan
from mimo_cfo.receiver.dsp.runtime.fftw import byte_align
from mimo_cfo.transmitter.waveform import Waveform

FRAMES_PER_CALL = 72
"""The most frames that one call of the kernels measures: a large block of two channels has 64."""
MEASUREMENT = np.dtype(
    [
        ("start", np.float64),  # the frame's first sample in the stream
        ("window", np.float64),  # the training symbol's FFT window in the buffer
        ("delay", np.float64),  # samples from a window's start to the first path
        ("cfo", np.float64),
        ("variance", np.float64),  # of `cfo`
        ("bound", np.float64),  # the part of that variance which additive noise causes
        ("misfit", np.float64),  # this and the next four are the frame's `Wander`
        ("bend", np.float64),
        ("freedom", np.float64),
        ("white_gain", np.float64),
        ("walk_gain", np.float64),
        ("ambiguous", np.bool_),
        ("cfo_ts0", np.float64),
        ("row", np.int64),  # the frame's in `FrameBuffers.training` and `kept_channels`
        ("icfo", np.int64),  # this and the next are the paper's estimate, which `Readout` adds
        ("fcfo", np.float64),
        ("clock", np.float64),
        ("ber", np.float64),
        ("damaged", np.bool_),
        ("interfered", np.bool_),
        ("phase_row", np.int64),  # a full frame's row in `CarrierArrays.phase_rows`, or -1
        ("snr", np.float64, MAX_CHANNELS),  # by RX antenna
        ("cfo_rx", np.float64, MAX_CHANNELS),  # by RX antenna
        ("cfo_tx", np.float64, MAX_CHANNELS),  # by TX antenna
        ("evm", np.float64, MAX_CHANNELS),  # by TX antenna
        ("heard", np.uint8, MAX_CHANNELS),  # by TX antenna
    ],
    align=True,
)
"""One frame as the kernels leave it; `FrameResult` explains the figures.

Frequencies are in subcarrier spacings, ratios are plain, and NaN stands for no estimate.
"""


class Plan(NamedTuple):
    """Each stage's tables for one waveform. Kernels only read them."""

    training: TrainingPlan
    paper: PaperPlan
    reference: ReferencePlan
    channel: ChannelPlan
    symbols: SymbolPlan
    payload: PayloadPlan


class FrameBuffers(NamedTuple):
    """Reused for every frame, so they describe the latest one."""

    training: np.ndarray
    """`(row, n_rx, N)` the training symbol without its DC, for every frame of one call."""
    spectra: np.ndarray
    """`(symbol, n_rx, N)`, the band from bin 0."""
    channel: np.ndarray
    """`(n_rx, n_tx, band)` at the reference symbol, as seen from the FFT window."""
    kept_channels: np.ndarray
    """`(row, n_rx, n_tx, band)` that for every frame of one call, or with no rows if unwanted."""
    weights: np.ndarray
    """`(n_tx, n_rx, 2, band)` the equaliser's real and imaginary parts."""
    points: np.ndarray
    """`(payload symbol, n_tx, 2, band)` those of the equalised points."""
    carrier: CarrierArrays
    """What the carrier's phase is measured against. This and the next outlast a frame."""
    forecast: Forecast


def _aligned(fields: Any) -> Any:
    """The same named tuple with each array on a cache line, which vector loads prefer."""
    return fields._make(
        byte_align(f, LINE_BYTES) if isinstance(f, np.ndarray) else f for f in fields
    )


@lru_cache(maxsize=4)
def make_plan(waveform: Waveform) -> Plan:
    reference = reference_plan(waveform)
    stages = (
        training_plan(waveform),
        paper_plan(waveform),
        reference,
        channel_plan(waveform, reference),
        symbol_plan(waveform),
        payload_plan(waveform),
    )
    return Plan(*map(_aligned, stages))


def make_frame_arrays(waveform: Waveform, n_rx: int, plan: Plan) -> FrameBuffers:
    n_tx, band = plan.payload.amplitudes.shape
    arrays = FrameBuffers(
        np.zeros((FRAMES_PER_CALL, n_rx, waveform.fft_size), np.complex64),
        np.zeros((waveform.n_symbols, n_rx, waveform.fft_size), np.complex64),
        np.zeros((n_rx, n_tx, band), np.complex64),
        np.zeros((0, n_rx, n_tx, band), np.complex64),
        np.zeros((n_tx, n_rx, 2, band), np.float32),
        np.zeros_like(plan.payload.known),
        make_carrier_arrays(waveform, (n_rx, n_tx, band), FRAMES_PER_CALL),
        make_forecast(n_rx),
    )
    return _aligned(arrays)
