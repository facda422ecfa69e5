"""What was sent in a frame, as the kernels read it."""

from functools import lru_cache

import numpy as np

from mimo_cfo.jit.scratch import LINE_BYTES
from mimo_cfo.receiver.dsp.runtime.fftw import byte_align
from mimo_cfo.transmitter.frame import band_subcarriers, frame_spectra
from mimo_cfo.transmitter.waveform import Waveform


@lru_cache(maxsize=4)
def known_parts(waveform: Waveform) -> np.ndarray:
    """`(symbol, n_tx, 2, band)` real and imaginary parts of X.

    The fit and the demodulator share one copy, which leaves more of the processor's cache free.
    """
    sent = frame_spectra(waveform)[..., band_subcarriers(waveform)]
    parts = np.stack([sent.real, sent.imag], axis=2).astype(np.float32, "C")
    return np.asarray(byte_align(parts, LINE_BYTES))
