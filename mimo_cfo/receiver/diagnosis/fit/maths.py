"""Array helpers that keep to single precision, which halves the time of every fit."""

import numpy as np

from mimo_cfo.common.rotation import turn_phasors

TINY = 1e-30


def power(values: np.ndarray) -> np.ndarray:
    return values.real**2 + values.imag**2


def phasors(angles_rad: np.ndarray) -> np.ndarray:
    """exp(j angle) as complex64, for angles of any size."""
    return turn_phasors(angles_rad / (2 * np.pi))


def fft(values: np.ndarray, size: int | None = None, axis: int = -1) -> np.ndarray:
    """The unscaled transform. NumPy's own works in double precision unless it has to scale."""
    spectra = np.fft.fft(values, size, axis, norm="forward")
    spectra *= spectra.shape[axis]
    return spectra


def fast_size(least: int) -> int:
    """A size from `least` up that transforms quickly: a power of two times a small factor."""
    return min(factor << ((least - 1) // factor).bit_length() for factor in (1, 3, 5, 9, 15))


def peak_cycles(powers: np.ndarray) -> float:
    """Where a zero-padded power spectrum peaks, in cycles per sample, to a fraction of a bin."""
    cell = int(powers.argmax())
    before, after = np.sqrt(powers[[cell - 1, (cell + 1) % powers.size]] / powers[cell])
    offset = 0.5 * (after - before) / (2 - before - after + TINY)
    return float(np.fft.fftfreq(powers.size)[cell] + offset / powers.size)
