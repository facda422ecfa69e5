"""What a radio's parts do to `(channel, n)` samples, in plain NumPy and SciPy.

Frequencies are in cycles per sample. Nothing is shared with the simulator or the diagnosis.
"""

import numpy as np
from scipy import fft, signal


def amplitude(db):
    return 0.0 if db is None else float(10 ** (db / 20))


def shaped(x, response):
    """Through a filter whose response is a function of frequency."""
    return fft.ifft(fft.fft(x) * response(fft.fftfreq(x.shape[-1])).astype("c8"))


def delayed(x, samples):
    """`samples` is one delay, or one for each channel."""
    return shaped(x, lambda f: np.exp(-2j * np.pi * f * np.reshape(samples, (-1, 1))))


def low_pass(x, order, corner):
    return shaped(x, lambda f: signal.freqs(*signal.butter(order, corner, analog=True), f)[1])


def dc_blocked(x, corner):
    return shaped(x, lambda f: 1j * f / (corner + 1j * f))


def unbalanced(x, gain_db, angle_deg, q_lag=0.0):
    q = delayed(x.imag, q_lag).real if q_lag else x.imag
    return x.real + np.complex64(1j * amplitude(gain_db) * np.exp(1j * np.radians(angle_deg))) * q


def amplified(x, back_off_db, memory=0.0):
    """Rapp's amplifier with a smoothness of 3.

    With `memory`, it runs at twice the rate, an echo of that size comes before the bend and is
    undone after it, and the phase bends with the gain.
    """

    def gain(drive):
        return (1 + (np.abs(drive) / amplitude(back_off_db)) ** 6) ** (-1 / 6)

    if not memory:
        return x * gain(x)
    count = x.shape[1]
    fast = signal.resample(x, 2 * count, axis=1)
    fast = shaped(fast, lambda f: 1 + memory * np.exp(-4j * np.pi * f))
    fast = fast * gain(fast) * np.exp(0.5j * (1 - gain(fast)))
    fast = shaped(fast, lambda f: 1 / (1 + memory * np.exp(-4j * np.pi * f)))
    return signal.resample(fast, count, axis=1).astype("c8")


def with_spur(x, dbc, cycles):
    """A pair of sidebands on an oscillator, each at `dbc`."""
    wobble = 2 * amplitude(dbc) * np.sin(2 * np.pi * cycles * np.arange(x.shape[1]))
    return x * np.exp(1j * wobble.astype("f4"))


def wrapped(x, limit):
    values = np.ascontiguousarray(x, "c8").view("f4")
    return ((values + np.float32(limit)) % np.float32(2 * limit) - np.float32(limit)).view("c8")


def converted(x, bits):
    """Clipped at full scale, and rounded if `bits` is given."""
    values = np.ascontiguousarray(x, "c8").view("f4")
    if bits is None:
        return np.clip(values, -1, 1).view("c8")
    top = 2 ** (bits - 1)
    return (np.clip(np.rint(values * top), -top, top - 1) / top).view("c8")


def gain_course(shape, db, since_start, samples):
    """An amplitude by the samples since each frame began. `samples` sets the time scale."""
    courses = {
        "sag": lambda: np.exp(-since_start / samples) - 1,
        "step": lambda: -1.0 * (since_start > samples),
        "ripple": lambda: np.sin(2 * np.pi * np.arange(since_start.size) / samples) / 2,
    }
    return (10 ** (db * courses[shape]() / 20)).astype("f4")
