"""Load or compile every kernel, so that none of that happens while a radio streams."""

import os
from contextlib import ExitStack

import numpy as np

from mimo_cfo.common import system
from mimo_cfo.common.tuning import Tuning
from mimo_cfo.jit import processes, progress
from mimo_cfo.jit.choice import choose_compiler
from mimo_cfo.radio.source import Block
from mimo_cfo.receiver.dsp.plan import MEASUREMENT, make_frame_arrays, make_plan
from mimo_cfo.receiver.dsp.readout import Measured, RawFrames, Readout
from mimo_cfo.receiver.dsp.receiver import StreamReceiver
from mimo_cfo.transmitter.frame import frame_burst
from mimo_cfo.transmitter.waveform import Waveform


def compiling_message() -> str:
    """What to show once `warm_up` reports progress."""
    duration = "about 30 seconds" if choose_compiler().name == "own" else "a few minutes"
    return f"Compiling the receiver for this computer, once. This takes {duration}."


def warm_up(waveform: Waveform, n_rx: int, on_progress: progress.Listener = lambda _: None) -> None:
    """Receive one clean frame.

    Only if the cache lacks a kernel, `on_progress` is called a few times a second with the share
    done, which rises to 1. An exception from it ends the compiling.
    """
    furthest: float | None = None

    def advance(share: float) -> None:
        nonlocal furthest
        if furthest is None and system.usable_cores() > 1:
            cleanup.callback(processes.stop, processes.start(__name__, _compile_readout.__name__))
        furthest = max(furthest or 0.0, min(share, 0.99))  # The last kernel still has to be loaded.
        on_progress(furthest)

    samples = frame_burst(waveform).sum(axis=0, keepdims=True).repeat(n_rx, axis=0)
    with ExitStack() as cleanup, progress.watching(advance):
        receiver = StreamReceiver(waveform, n_rx, 1.0)
        receiver.process(Block(samples, 0), detail="first")
        receiver.flush(detail="first")
    if furthest is not None:
        on_progress(1.0)


def _compile_readout() -> None:
    """Put the kernels that run last in the cache, on a core that would otherwise idle."""
    system.lower_priority(os.getpid())
    plan = make_plan(waveform := Waveform())
    arrays, records = make_frame_arrays(waveform, 1, plan), np.zeros(1, MEASUREMENT)
    rows = arrays.carrier.phase_rows[:1], arrays.training[:1], arrays.channel[None]
    frames = RawFrames(records, *rows, Tuning(), None)
    Readout(waveform, plan, 1, 1.0).batch(Measured(frames=[frames]))
