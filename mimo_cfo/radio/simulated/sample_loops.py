"""Noise, rotation and a DC blocker, sample by sample.

The compiler cannot vectorise a loop with a call of `sin` or `log` inside, so these are short
series. NumPy's own would take a dozen passes through memory, and each would give up the GIL to a
busy window.
"""

import math

import numpy as np

from mimo_cfo.jit.kernel import kernel

# Taylor's series, highest power first. Over the ranges used, each is as good as single precision.
_SINE = np.array([(-1) ** n / math.factorial(2 * n + 1) for n in range(5, -1, -1)], np.float32)
_COSINE = np.array([(-1) ** n / math.factorial(2 * n) for n in range(6, -1, -1)], np.float32)
_ATANH = np.array([1 / (2 * n + 1) for n in range(4, -1, -1)], np.float32)
_FRACTION_BITS = 23  # of a float32
_ROOT_HALF_BITS = int(np.float32(math.sqrt(0.5)).view(np.int32))
_PER_DRAW = np.float32(2.0**-32)
_CHUNK = 1024  # samples, which stay in the first-level cache while each channel uses them


@kernel
def _series(coefficients: np.ndarray, square: np.float32) -> np.float32:
    value = np.float32(0)
    for n in range(coefficients.size):
        value = value * square + coefficients[n]
    return value


@kernel
def _phasor(turns: np.float32) -> np.complex64:
    """exp(j 2 pi turns), as the square of the phasor of half the angle."""
    half = np.float32(math.pi) * (turns - np.rint(turns))
    cosine, sine = _series(_COSINE, half * half), half * _series(_SINE, half * half)
    return np.complex64(complex(cosine * cosine - sine * sine, (cosine + cosine) * sine))


@kernel
def _logarithm(value: np.float32) -> np.float32:
    """Of m 2^e, with m within a root of 2 of 1: e log 2 + 2 atanh((m - 1) / (m + 1))."""
    bits = np.float32(value).view(np.int32)
    exponent = np.int32(np.int32(bits - _ROOT_HALF_BITS) >> _FRACTION_BITS)
    m = np.int32(bits - (exponent << _FRACTION_BITS)).view(np.float32)
    ratio = (m - np.float32(1)) / (m + np.float32(1))
    return np.float32(exponent) * np.float32(math.log(2)) + (ratio + ratio) * _series(
        _ATANH, ratio * ratio
    )


@kernel
def add_white_noise(draws: np.ndarray, power: float, samples: np.ndarray) -> None:
    """Add complex Gaussian noise to `(channel, n)` samples, by Box and Muller's method.

    `draws` holds two random uint32 for each sample, in time order. With 32 bits for the magnitude,
    only peaks rarer than 1e-10 are missing.
    """
    channels, count = samples.shape
    noise, gain = np.empty(channels * _CHUNK, np.complex64), np.float32(-power)
    for first in range(0, count, _CHUNK):
        size, bits = min(_CHUNK, count - first), draws[2 * channels * first :]
        for i in range(channels * size):
            uniform = (np.float32(bits[np.uintp(2 * i)]) + np.float32(0.5)) * _PER_DRAW
            turn = _phasor(np.float32(bits[np.uintp(2 * i + 1)]) * _PER_DRAW)
            magnitude = np.sqrt(gain * _logarithm(uniform))
            noise[i] = complex(magnitude * turn.real, magnitude * turn.imag)
        for channel in range(channels):
            row = samples[channel, first:]
            for n in range(size):
                row[n] += noise[np.uintp(n * channels + channel)]


@kernel
def rotate(samples: np.ndarray, start: float, rate: float, bend: float, wander: np.ndarray) -> None:
    """Turn `(channel, n)` samples by start + rate n + bend n^2 turns, plus any `wander`."""
    rotation = np.empty(_CHUNK, np.complex64)
    for first in range(0, samples.shape[1], _CHUNK):
        size, extra = min(_CHUNK, samples.shape[1] - first), wander[first:]
        for i in range(size):
            turns = (
                start
                + (first + i) * (rate + (first + i) * bend)
                + (extra[i] if extra.size else 0.0)
            )
            rotation[i] = _phasor(np.float32(turns - np.rint(turns)))
        for channel in range(len(samples)):
            row = samples[channel, first:]
            for i in range(size):
                row[i] *= rotation[i]


@kernel
def block_dc(samples: np.ndarray, rate: float, means: np.ndarray) -> None:
    """Take from `(channel, n)` samples their running `means`, which follow them at `rate`."""
    for channel in range(len(samples)):
        mean = means[channel]
        for n in range(samples.shape[1]):
            left = samples[channel, n] - mean
            samples[channel, n] = left
            mean += rate * left
        means[channel] = mean
