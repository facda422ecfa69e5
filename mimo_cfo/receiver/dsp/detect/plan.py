"""The tables that finding a frame needs, made before the first sample."""

from functools import lru_cache
from typing import NamedTuple

from mimo_cfo.receiver.dsp.detect.gate import GatePlan, gate_plan
from mimo_cfo.receiver.dsp.detect.locate import LocatePlan, locate_plan
from mimo_cfo.receiver.dsp.detect.skew import SkewPlan, skew_plan
from mimo_cfo.receiver.dsp.estimate.pilots import ReferencePlan, reference_plan
from mimo_cfo.receiver.dsp.estimate.training_taps import TrainingPlan, training_plan
from mimo_cfo.transmitter.waveform import Waveform


class DetectPlan(NamedTuple):
    gate: GatePlan
    locate: LocatePlan
    training: TrainingPlan
    reference: ReferencePlan
    skew: SkewPlan
    bare: bool
    symbol_samples: int
    frame_samples: int
    frame_period: int


@lru_cache(maxsize=4)
def detect_plan(waveform: Waveform, n_rx: int) -> DetectPlan:
    gate = gate_plan(waveform, n_rx)
    return DetectPlan(
        gate,
        locate_plan(waveform, n_rx, gate),
        training_plan(waveform),
        reference_plan(waveform),
        skew_plan(waveform),
        bool(waveform.bare),
        waveform.symbol_samples,
        waveform.frame_samples,
        waveform.frame_period,
    )
