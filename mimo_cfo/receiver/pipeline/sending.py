"""Open an input that hears its own frames: a full-duplex radio, or the simulated link."""

from collections.abc import Iterator, Mapping
from contextlib import ExitStack
from dataclasses import dataclass
from itertools import repeat
from typing import Any

import numpy as np

from mimo_cfo.hw_profiles.profile import Profile
from mimo_cfo.radio.source import BLOCK_SAMPLES
from mimo_cfo.receiver.pipeline.inputs import Input, simulated_link
from mimo_cfo.transmitter.duplex import Duplex
from mimo_cfo.transmitter.injection import Injector
from mimo_cfo.transmitter.stream import frame_stream
from mimo_cfo.transmitter.waveform import Waveform, resolve_waveform


@dataclass(frozen=True, kw_only=True)
class SendingInput(Input):
    injector: Injector
    duplex: Duplex | None
    """None for the simulated link, which puts nothing on air."""

    def start_sending(self) -> None:
        """Go on air. The caller has shown `ATTENUATOR_WARNING`."""
        if self.duplex:
            self.duplex.send(self.injector.rotate(_long_arrays(self.waveform)))


def open_sending_input(
    profile: Profile,
    settings: Mapping[str, Any],
    *,
    tx_gain_db: float | None = None,
    inject_cfo_hz: float = 0.0,
) -> SendingInput:
    """Like `open_input`. A radio stays silent until `start_sending`."""
    waveform = resolve_waveform(settings, profile.waveform)
    if profile.link is not None:
        waveform.check_receivable(profile.n_rx)
        injector = Injector(profile.sample_rate_hz, inject_cfo_hz)
        link = simulated_link(injector.rotate(frame_stream(waveform)), profile, waveform.n_tx)
        return SendingInput(link, waveform, injector=injector, duplex=None)
    with ExitStack() as undo:
        duplex = Duplex(profile, waveform.n_tx, tx_gain_db)
        undo.callback(duplex.close)
        waveform.check_receivable(duplex.info.n_channels)
        injector = Injector(duplex.info.sample_rate_hz, inject_cfo_hz)
        undo.pop_all()
    return SendingInput(duplex, waveform, duplex.radio, injector=injector, duplex=duplex)


def _long_arrays(waveform: Waveform) -> Iterator[np.ndarray]:
    """The endless frames, several to an array: each array costs the sender a wait for the GIL."""
    periods = BLOCK_SAMPLES // waveform.frame_period
    if periods < 2:
        return frame_stream(waveform)
    return repeat(np.hstack(list(frame_stream(waveform, periods))))
