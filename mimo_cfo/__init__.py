"""MIMO-OFDM synchronisation on software-defined radios.

The names in `__all__` are the public interface (docs/python.md). Every submodule is internal.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from mimo_cfo.common.errors import InputError, MimoCfoError, RadioLostError
from mimo_cfo.common.version import VERSION as __version__  # noqa: F401

if TYPE_CHECKING:
    from mimo_cfo.api.instrument import Instrument, Measurement
    from mimo_cfo.api.receiving import (
        FrameArrays,
        Receiver,
        correct_cfo,
        diagnose,
        estimate_cfo,
        frame_arrays,
    )
    from mimo_cfo.api.signals import make_frame, training_symbol
    from mimo_cfo.api.simulation import simulate_link
    from mimo_cfo.api.stored import read_log
    from mimo_cfo.api.streams import FrameStream, read_frames, receive_frames
    from mimo_cfo.api.sweeps import SweepResult, sweep
    from mimo_cfo.api.theory import PaperEstimate, cramer_rao_bound, paper_estimate
    from mimo_cfo.receiver.diagnosis.finding import Diagnosis, Finding
    from mimo_cfo.results.events import Event
    from mimo_cfo.results.record import FrameResult
    from mimo_cfo.transmitter.waveform import Waveform

__all__ = [
    "Diagnosis",
    "Event",
    "Finding",
    "FrameArrays",
    "FrameResult",
    "FrameStream",
    "InputError",
    "Instrument",
    "Measurement",
    "MimoCfoError",
    "PaperEstimate",
    "RadioLostError",
    "Receiver",
    "SweepResult",
    "Waveform",
    "correct_cfo",
    "cramer_rao_bound",
    "diagnose",
    "estimate_cfo",
    "frame_arrays",
    "make_frame",
    "paper_estimate",
    "read_frames",
    "read_log",
    "receive_frames",
    "simulate_link",
    "sweep",
    "training_symbol",
]

_HOMES = {
    "api.instrument": "Instrument Measurement",
    "api.receiving": "FrameArrays Receiver correct_cfo diagnose estimate_cfo frame_arrays",
    "api.signals": "make_frame training_symbol",
    "api.simulation": "simulate_link",
    "api.stored": "read_log",
    "api.streams": "FrameStream read_frames receive_frames",
    "api.sweeps": "SweepResult sweep",
    "api.theory": "PaperEstimate cramer_rao_bound paper_estimate",
    "receiver.diagnosis.finding": "Diagnosis Finding",
    "results.events": "Event",
    "results.record": "FrameResult",
    "transmitter.waveform": "Waveform",
}


def __getattr__(name: str) -> Any:
    """Load each name at its first use, so that only those that need Numba pay for it."""
    for module, names in _HOMES.items():
        if name in names.split():
            return getattr(import_module(f"mimo_cfo.{module}"), name)
    raise AttributeError(f"module 'mimo_cfo' has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
