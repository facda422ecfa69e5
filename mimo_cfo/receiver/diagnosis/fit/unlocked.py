"""Look for our frame where the receiver found none: at any frequency, behind any echoes."""

from typing import NamedTuple

import numpy as np

from mimo_cfo.radio.source import Block
from mimo_cfo.receiver.diagnosis.fit.known import KnownFrame
from mimo_cfo.receiver.diagnosis.fit.maths import TINY, fft, phasors, power
from mimo_cfo.receiver.dsp.levels import ABSURD
from mimo_cfo.receiver.dsp.receiver import StreamReceiver
from mimo_cfo.results.record import FrameResult
from mimo_cfo.transmitter.waveform import Waveform

_CERTAIN_SIGMAS = 8.0
"""Noise reaches 4.5 over a frame's frequencies, and other signals little more."""
_SMOOTHED_BINS = 32
_PATH_RISE = 8.0
"""A path stands this many times above the correlation's median."""


class Reception(NamedTuple):
    frames: list[FrameResult]
    training_only: bool
    """Whether a training symbol came that our reference symbol did not follow."""


def joined(pieces: list[np.ndarray]) -> np.ndarray:
    """A copy of `(n_rx, n)` pieces end to end, with 0 for what is not a number or is absurd."""
    samples = np.empty((len(pieces[0]), sum(piece.shape[1] for piece in pieces)), np.complex64)
    parts = np.concatenate(pieces, axis=1, out=samples).view(np.float32)
    if not -ABSURD < parts.min() <= parts.max() < ABSURD:
        parts[~(np.abs(parts) < ABSURD)] = 0
    return samples


def receive_once(waveform: Waveform, samples: np.ndarray, rate_hz: float) -> Reception:
    """What a receiver of its own finds in `(n_rx, n)` samples, as after a trial correction."""
    receiver = StreamReceiver(waveform, len(samples), rate_hz)
    frames = receiver.process(Block(samples, 0)).results + receiver.flush().results
    return Reception(frames, receiver.training_only > 0)


class HiddenFrame(NamedTuple):
    cycles_per_sample: float
    spread_samples: float
    """Rms delay spread of the strongest link."""


def find_hidden_frame(known: KnownFrame, samples: np.ndarray) -> HiddenFrame | None:
    """Search the loudest frame-long stretch of `(n_rx, n)` samples.

    A frame's power spectrum has a fine, random pattern. A channel only shades it, and no delay
    moves it, so its shift is the CFO. With that known, a plain correlation gives the paths.
    """
    length, size = known.frame.stop - known.margin, 2 * known.size
    if samples.shape[1] <= length or known.waveform.n_symbols < 3:
        return None
    energy = np.cumsum(power(samples).sum(axis=0), dtype=float)
    first = max(0, int(np.argmax(energy[length:] - energy[:-length])) - known.margin)
    stretch = samples[:, first : first + known.size]
    stretch = stretch - stretch.mean(axis=1, keepdims=True)
    stretch = stretch / (np.abs(stretch).max() + np.float32(TINY))
    payload = known.samples.copy()
    payload[:, known.training] = 0
    sent = fft(payload, size)
    patterns = [fft(_pattern(spectra)) for spectra in (fft(stretch, size), sent)]
    match = np.fft.ifft(patterns[0] * patterns[1].conj()).real
    if not match.max() > _CERTAIN_SIGMAS * match.std():
        return None
    cycles = float(np.fft.fftfreq(size)[match.argmax()])
    received = fft(stretch * phasors(-2 * np.pi * cycles * np.arange(stretch.shape[1])), size)
    profiles = power(np.fft.ifft(received[:, None] * sent.conj())).reshape(-1, size)
    profile = profiles[profiles.max(axis=1).argmax()]
    delays = np.arange(-known.margin // 2, known.margin // 2)
    near = profile[(profile.argmax() + delays) % size]
    paths = np.where(near > _PATH_RISE * np.median(near), near, 0)
    if not paths.any():
        return None
    middle = np.average(delays, weights=paths)
    return HiddenFrame(cycles, float(np.average((delays - middle) ** 2, weights=paths)) ** 0.5)


def _pattern(spectra: np.ndarray) -> np.ndarray:
    """`(size,)` each bin's power against its neighbours', less 1, summed over the antennas."""
    groups = power(spectra)[:, : spectra.shape[1] // _SMOOTHED_BINS * _SMOOTHED_BINS]
    groups = groups.reshape(len(spectra), -1, _SMOOTHED_BINS)
    means = groups.mean(axis=-1, keepdims=True)
    pattern = ((groups - means) / (means + TINY)).sum(axis=0).ravel()
    return np.pad(pattern, (0, spectra.shape[1] - pattern.size))
