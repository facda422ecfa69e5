"""Look in the residual for a second copy of our own frame, at any delay and frequency."""

import numpy as np

from mimo_cfo.receiver.diagnosis.fit.known import KnownFrame
from mimo_cfo.receiver.diagnosis.fit.maths import TINY, fft, power

_CERTAIN = 60.0
"""A line this many times above the mean is no accident: noise reaches 15 in a frame's bins."""
_LEAST_SHARE = 0.02
"""Of the residual, in the copy's strongest path. Distortion that resembles the frame has less."""


def find_other_sender(known: KnownFrame, residual: np.ndarray) -> float | None:
    """The copy's frequency against ours in cycles per sample, or None if there is none.

    The product of neighbouring samples does not turn with frequency, so its correlation gives
    the delay. With the frame taken off at that delay, a true copy is a spectral line.
    """
    waveform, size = known.waveform, known.size
    sent = known.samples.copy()
    sent[:, known.training] = 0
    steps = [fft(x[:, 1:] * x[:, :-1].conj(), 2 * size) for x in (residual, sent)]
    # The frame does not fill the band, so the products have a mean, which tells nothing.
    steps[1][:, np.abs(np.fft.fftfreq(2 * size)) < 0.01] = 0
    profile = sum(power(np.fft.ifft(row * steps[1].conj())).sum(axis=0) for row in steps[0])
    lag = int(np.argmax(profile))
    lag -= 2 * size * (lag >= size)
    shifted = np.roll(np.pad(sent, ((0, 0), (0, size))), lag, axis=1)[:, :size]
    lines = np.array([power(fft(row * shifted.conj(), 4 * size)) for row in residual])
    rx, tx, cell = np.unravel_index(lines.argmax(), lines.shape)
    peak, overlap = lines[rx, tx, cell], np.count_nonzero(shifted[tx])
    if not peak / (lines[rx, tx].mean() + TINY) > max(_CERTAIN, _LEAST_SHARE * overlap):
        return None
    before, after = np.sqrt(lines[rx, tx, [cell - 1, (cell + 1) % (4 * size)]] / peak)
    offset = 0.5 * (after - before) / (2 - before - after)
    cycles = float(np.fft.fftfreq(4 * size)[cell] + offset / (4 * size))
    # Near our own delay and frequency it is our own signal, changed in a way the model lacks.
    own = abs(lag) <= waveform.symbol_samples and abs(cycles) * waveform.fft_size < 0.1
    own |= abs(lag) <= waveform.prefix and abs(cycles) * waveform.fft_size < 1
    return None if own else cycles
