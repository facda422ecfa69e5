"""What the transmitter sends, as arrays."""

import numpy as np

from mimo_cfo.api.arguments import waveform_or_default
from mimo_cfo.transmitter.stream import frame_stream
from mimo_cfo.transmitter.training import training_spectrum
from mimo_cfo.transmitter.waveform import Waveform


def make_frame(waveform: Waveform | None = None) -> np.ndarray:
    """One period as it goes to the radio, silence included: `(n_tx, frame_period)` complex64."""
    return np.hstack(list(frame_stream(waveform_or_default(waveform), 1)))


def training_symbol(waveform: Waveform | None = None) -> np.ndarray:
    """The paper's training symbol in time, without its prefix: `(n_tx, fft_size)` complex128.

    It is on the paper's scale: the antennas' mean powers add up to 1.
    """
    return np.fft.ifft(training_spectrum(waveform_or_default(waveform)), norm="ortho")
