"""Add many periods up, to lift frames out of the noise.

Every frame is the same, so each period is the last one turned by some angle. That angle comes from
the CFO, and a clock error makes it slope across the band. In the spectrum of K periods, our signal
is therefore one line in every K bins, and the lines' place among those K moves evenly with
frequency. Their place and its slope are found from power alone, before any frame can be seen.
"""

from typing import NamedTuple

import numpy as np

from mimo_cfo.receiver.diagnosis.fit.maths import TINY, fft, phasors, power

_MOST_CLOCK_ERROR = 100e-6
_BANDS = 256  # so narrow that a line moves by under two bins within one, at that clock error
_MEDIAN_STRIDE = 7  # every seventh bin gives a band's noise level well enough
# A quick look at the last periods comes first, and spares most stretches of noise the full search.
# It passes frames down to about -30 dB. A single RX antenna needs twice the periods for that.
_GLANCE_PERIODS, _GLANCE_SIGMAS = 64, 4.5
# Oscillators wander, so groups of periods are lined up with one another before they are added.
# That also mends the error of the search's grid. With more groups, each would be too noisy.
_GROUPS, _ALIGNING_ROUNDS = 8, 3
# What is left of a strong spur would line the groups up on itself, so its bins are blanked. They
# stand out by the first factor, plus the second over the periods, which allows for noise.
_SPUR_RISE, _SPUR_CHANCE = 2.0, 12.0


class Folded(NamedTuple):
    samples: np.ndarray
    """`(n_rx, 2 period)`: the mean period twice, so that it holds a whole frame."""
    periods: int
    """How many were added. The SNR has risen by this factor."""


class _Lines(NamedTuple):
    turns: float
    """From one period to the next, at the middle of the band."""
    clock_error: float
    sigmas: float
    """How far their power stands above that of noise."""


def fold(samples: np.ndarray, period: int) -> Folded | None:
    """Fold the whole periods of `(n_rx, n)` samples. None if nothing in them repeats."""
    count = samples.shape[1] // period
    glanced = _GLANCE_PERIODS * (2 if len(samples) == 1 else 1)
    if count > glanced:
        glance = _whitened(samples[:, -glanced * period :], period)
        if _find_lines(glance).sigmas < _GLANCE_SIGMAS:
            return None
    spectra = _whitened(samples[:, -count * period :], period)
    lines = _find_lines(spectra)
    if lines.sigmas < _GLANCE_SIGMAS:
        return None
    bins = np.fft.fftfreq(period, 1 / period)
    step_rad = 2 * np.pi * (lines.turns + lines.clock_error * bins)
    undo = phasors(-np.outer(np.arange(count), step_rad))
    firsts = np.linspace(0, count, min(count, _GROUPS), endpoint=False).astype(int)
    groups = np.empty((firsts.size, len(spectra), period), np.complex64)
    for rx, spectrum in enumerate(spectra):
        periods = fft(np.fft.ifft(spectrum.ravel()).reshape(count, period))
        levels = power(periods).mean(axis=0)
        periods *= levels < (_SPUR_RISE + _SPUR_CHANCE / count) * np.median(levels)
        groups[:, rx] = np.add.reduceat(periods * undo, firsts)
    total = _aligned_sum(groups, bins)
    twice = np.hstack([np.fft.ifft(total), np.fft.ifft(total * phasors(step_rad))])
    return Folded(twice / (np.abs(twice).max() + np.float32(TINY)), count)


def _band_edges(period: int) -> np.ndarray:
    return np.linspace(0, period, min(_BANDS, period // 8) + 1).astype(int)


def _whitened(samples: np.ndarray, period: int) -> np.ndarray:
    """`(n_rx, period, K)` spectrum of K whole periods, with noise of power 1.

    No bin is left above K, the mean power of our lines at an SNR of 0 dB. That leaves little of a
    spur of any strength, and nearly all of frames that are too weak to be found one by one.
    """
    spectra = np.empty((len(samples), period, samples.shape[1] // period), np.complex64)
    edges = _band_edges(period)
    for row, spectrum in zip(samples, spectra, strict=True):
        spectrum[:] = np.fft.fft(row, norm="forward").reshape(period, -1)
        for band in np.split(spectrum, edges[1:-1]):
            powers = power(band)
            # The median of an exponential is log 2 times its mean.
            noise = np.median(powers.ravel()[::_MEDIAN_STRIDE]) / np.float32(np.log(2)) + TINY
            band /= np.sqrt(np.maximum(noise, powers / spectra.shape[2]))
    return spectra


def _find_lines(spectra: np.ndarray) -> _Lines:
    """Try every place among the K bins with every slope, on `_whitened` spectra."""
    _, period, count = spectra.shape
    edges = _band_edges(period)
    powers = np.sum([np.add.reduceat(power(spectrum), edges[:-1]) for spectrum in spectra], axis=0)
    powers = powers / (powers.mean(axis=1, keepdims=True) + TINY) - 1
    centres = np.fft.fftfreq(period, 1 / period)[(edges[:-1] + edges[1:]) // 2]
    reach = int(_MOST_CLOCK_ERROR * count * period)  # One step moves the band's edge by half a bin.
    clock_errors = np.arange(-reach, reach + 1) / (count * period)
    scores = np.zeros((clock_errors.size, count), np.float32)
    for band, centre in zip(powers, centres, strict=True):
        rolled = np.lib.stride_tricks.sliding_window_view(np.tile(band, 2), count)
        scores += rolled[np.rint(clock_errors * centre * count).astype(int) % count]
    slope, place = np.unravel_index(scores.argmax(), scores.shape)
    # Noise gives each band the variance of a mean of unit exponentials.
    noise = len(centres) / np.sqrt(len(spectra) * period)
    return _Lines(float(place / count), float(clock_errors[slope]), float(scores.max() / noise))


def _aligned_sum(groups: np.ndarray, bins: np.ndarray) -> np.ndarray:
    """Add `(group, n_rx, bin)` spectra, each first given the phase and the delay of the others."""
    upper = bins >= 0
    for _ in range(_ALIGNING_ROUNDS):
        for group in groups:
            match = np.sum((groups.sum(axis=0) - group) * group.conj(), axis=0)
            low, high = match[~upper].sum(), match[upper].sum()
            apart_rad = np.angle(high * low.conj())  # between points half the band apart
            middle_rad = np.angle(low) + apart_rad / 2
            group *= phasors(middle_rad + apart_rad * 2 * bins / bins.size)
    return groups.sum(axis=0)
