"""What the transmitter sends, as arrays."""

import numpy as np
from numpy.typing import ArrayLike

from mimo_cfo.api.arguments import waveform_or_default
from mimo_cfo.transmitter.own_payload import checked_payload
from mimo_cfo.transmitter.stream import frame_stream
from mimo_cfo.transmitter.training import training_spectrum
from mimo_cfo.transmitter.waveform import Waveform


def make_frame(waveform: Waveform | None = None, payload: ArrayLike | None = None) -> np.ndarray:
    """One period as it goes to the radio, silence included: `(n_tx, frame_period)` complex64.

    `payload` is for `Waveform(payload="own")`: samples `(n_tx, n)`, or a grid
    `(symbol, n_tx, band)`. It is sent at the scale given. Without it, its place is left empty.
    """
    if payload is None:
        return np.hstack(list(frame_stream(waveform_or_default(waveform), 1)))
    waveform = Waveform(payload="own") if waveform is None else waveform_or_default(waveform)
    return np.hstack(list(frame_stream(waveform, 1, checked_payload(waveform, payload))))


def training_symbol(waveform: Waveform | None = None) -> np.ndarray:
    """The paper's training symbol in time, without its prefix: `(n_tx, fft_size)` complex128.

    It is on the paper's scale: the antennas' mean powers add up to 1.
    """
    return np.fft.ifft(training_spectrum(waveform_or_default(waveform)), norm="ortho")
