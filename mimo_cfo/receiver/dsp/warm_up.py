"""Load or compile every kernel, so that none of that happens while a radio streams."""

from collections.abc import Callable

from mimo_cfo.jit import progress
from mimo_cfo.radio.source import Block
from mimo_cfo.receiver.dsp.receiver import Receiver
from mimo_cfo.transmitter.frame import frame_burst
from mimo_cfo.transmitter.waveform import Waveform

COMPILING_MESSAGE = "Compiling the receiver for this computer. This takes about 20 seconds, once."


def warm_up(
    waveform: Waveform,
    n_rx: int,
    on_compile: Callable[[], None] = lambda: None,
    on_progress: Callable[[float], None] = lambda _: None,
) -> None:
    """Receive one clean frame.

    Only if the cache lacks a kernel, `on_compile` is called once, and then `on_progress` a few
    times a second with the share done, from 0 to 1. An exception from either ends the compiling.
    """
    furthest: float | None = None

    def advance(share: float) -> None:
        nonlocal furthest
        if furthest is None:
            on_compile()
        furthest = max(furthest or 0.0, share)
        on_progress(furthest)

    samples = frame_burst(waveform).sum(axis=0, keepdims=True).repeat(n_rx, axis=0)
    with progress.watching(advance):
        receiver = Receiver(waveform, n_rx, 1.0)
        receiver.process(Block(samples, 0), detail="first")
        receiver.flush(detail="first")
