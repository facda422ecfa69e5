"""Look in the residual for a second copy of our own frame, at any delay and frequency."""

from typing import NamedTuple

import numpy as np

from mimo_cfo.receiver.diagnosis.fit.maths import TINY, fft, peak_cycles, phasors, power
from mimo_cfo.receiver.diagnosis.fit.model import LinkModel

_CERTAIN = 60.0
"""A line this many times above the mean is no accident: noise reaches 15 in a frame's bins."""
_LEAST_SHARE = 0.25
"""Of what the residual has over the noise, where the copy lies. Distortion that resembles the
frame has far less. A true copy loses some to its own flaws, and to its next frame."""
_PATH_REACH = 16
"""Samples on each side of the copy's strongest path in which its others are counted."""
_OWN_TURNS = 0.1
"""Per symbol. A copy that turns by less against ours has our CFO, and is an echo."""


class FrameCopy(NamedTuple):
    cycles: float
    """Its frequency against ours, per sample."""
    level: float
    """Its power at the mean RX antenna, on the model's scale."""


def find_other_sender(model: LinkModel, residual: np.ndarray, noise: float) -> FrameCopy | None:
    """A copy that has a timing of its own, and that explains much of the residual.

    The product of neighbouring samples does not turn with frequency, so its correlation gives
    the delay. With the frame taken off at that delay, a true copy is a spectral line.
    """
    known = model.known
    size, sent = known.size, known.samples.copy()
    sent[:, known.training] = 0
    steps = [fft(x[:, 1:] * x[:, :-1].conj(), 2 * size) for x in (residual, sent)]
    # The frame does not fill the band, so the products have a mean, which tells nothing.
    steps[1][:, np.abs(np.fft.fftfreq(2 * size)) < 0.01] = 0
    profile = sum(power(np.fft.ifft(row * steps[1].conj())).sum(axis=0) for row in steps[0])
    lag = int(np.argmax(profile))
    lag -= 2 * size * (lag >= size)
    # At the delay of one of our own paths it is our own signal, changed in a way the model lacks.
    if np.abs(model.strong_delays - lag).min(initial=size) <= _PATH_REACH:
        return None
    shifted = np.roll(np.pad(sent, ((0, 0), (0, size))), lag, axis=1)[:, :size]
    lines = sum(power(fft(row * shifted.conj(), 2 * size)).sum(axis=0) for row in residual)
    if not np.max(lines) > _CERTAIN * np.mean(lines):
        return None
    cycles = peak_cycles(np.asarray(lines))
    symbol = known.waveform.symbol_samples
    if abs(lag) <= symbol and abs(cycles) * symbol < _OWN_TURNS:
        return None
    overlap = (shifted[0] != 0) & model.aligned.valid
    turned = fft(residual * phasors(-2 * np.pi * cycles * np.arange(size)))
    taps = np.fft.ifft(turned[:, None] * fft(shifted).conj())[..., np.r_[-_PATH_REACH:_PATH_REACH]]
    energy = power(shifted[:, overlap]).sum(axis=1).mean() / known.in_band.mean() + TINY
    count = len(residual) * max(1, int(overlap.sum()))
    level = float(power(taps).sum() / energy) / count
    there = float(power(residual[:, overlap]).sum()) / count
    return FrameCopy(cycles, level) if level > _LEAST_SHARE * (there - noise) else None
