"""The stretch of the stream that the kernels work on, kept short so that it stays in cache."""

from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import as_strided
from pyfftw import zeros_aligned

from mimo_cfo.receiver.dsp.levels import meter_samples
from mimo_cfo.receiver.dsp.runtime.compiled import kernel
from mimo_cfo.transmitter.waveform import Waveform

MARGIN_SYMBOLS = 2
"""Symbols that the kernels may read before the search position, and after a frame's nominal end."""
SEARCH_SAMPLES = 24_576
"""Taken in at a time while no frame is in sight."""
_METER_SAMPLES = 2048

_STATE = np.dtype(
    [
        ("origin", np.int64),  # the stream's sample at index 0; the next four are indices
        ("filled", np.int64),
        ("position", np.int64),  # the gate's next pair of windows
        ("wanted", np.int64),  # what must be filled before the search can go on
        ("earliest", np.int64),  # no frame starts before this: the last one was still running
        ("first_real", np.int64),  # from here, samples of the stream; outside these two is padding
        ("end_real", np.int64),
        ("last_start", np.int64),
        ("next_start", np.int64),  # where a steady transmitter's next frame is due, or -1
        ("raised", np.float64),
        ("last_cfo", np.float64),
        ("training_only", np.int64),
        ("invalid_samples", np.int64),
    ]
)


class StreamBuffer(NamedTuple):
    samples: np.ndarray
    """`(n_rx, capacity)`."""
    invalid: np.ndarray
    """`(capacity,)` where a sample of any channel was blanked."""
    levels: np.ndarray
    """`(n_rx, 3)` sums of `meter_samples`."""
    states: np.ndarray
    """One record."""
    margin: int
    period: int


class Feed(NamedTuple):
    """A block in any layout: one type for all means one compiled kernel and no extra copy."""

    flat: np.ndarray
    channel_step: int
    sample_step: int
    size: int


def make_buffer(waveform: Waveform, n_rx: int) -> StreamBuffer:
    margin = MARGIN_SYMBOLS * waveform.symbol_samples
    capacity = 2 * (waveform.frame_samples + 2 * margin + SEARCH_SAMPLES)
    return StreamBuffer(
        zeros_aligned((n_rx, capacity + -capacity % 8), np.complex64, n=64),
        np.zeros(capacity, bool),
        np.zeros((n_rx, 3)),
        np.zeros(1, _STATE),
        margin,
        waveform.frame_period,
    )


def restart(buffer: StreamBuffer, start_sample: int) -> None:
    """Begin a new stretch of the stream, with silence before it."""
    state = buffer.states[0]
    buffer.samples[:, : buffer.margin] = buffer.invalid[: buffer.margin] = 0
    state["origin"], state["first_real"] = start_sample - buffer.margin, start_sample
    state["end_real"] = np.iinfo(np.int64).max
    state["filled"] = state["position"] = buffer.margin
    state["wanted"], state["earliest"], state["raised"] = 0, 0, 1.0
    state["last_start"], state["next_start"] = -(1 << 62), -1


def make_feed(samples: np.ndarray) -> Feed:
    """View `(n_rx, n)` samples, n > 0, as one read-only vector."""
    if (
        samples.dtype != np.complex64
        or any(s < 0 or s % 8 for s in samples.strides)
        or not samples.flags.aligned
    ):
        with np.errstate(over="ignore"):
            samples = np.array(samples, np.complex64, order="C")
    (n_rx, count), (across, along) = samples.shape, samples.strides
    size = ((n_rx - 1) * across + (count - 1) * along) // 8 + 1
    return Feed(as_strided(samples, (size,), (8,), writeable=False), across // 8, along // 8, count)


@kernel
def _copy(feed: Feed, offset: int, samples: np.ndarray, first: int, end: int) -> None:
    flat = feed.flat[offset * feed.sample_step :]
    if (samples.shape[0], feed.channel_step, feed.sample_step) == (2, 1, 2):
        # The usual file. Only a constant step, with both channels at once, is vectorised.
        one, two = samples[0, first:end], samples[1, first:end]
        for n in range(one.size):
            one[n], two[n] = flat[np.uintp(2 * n)], flat[np.uintp(2 * n + 1)]
    else:
        for rx in range(samples.shape[0]):
            source, target = flat[rx * feed.channel_step :], samples[rx, first:end]
            for n in range(target.size):
                target[n] = source[np.uintp(feed.sample_step * n)]


@kernel
def _move(source: np.ndarray, target: np.ndarray) -> None:
    for n in range(source.size):
        target[n] = source[n]


@kernel
def take_in(buffer: StreamBuffer, feed: Feed, offset: int, count: int) -> None:
    """Append and meter `count` samples of the feed, first dropping what has been searched."""
    state, samples = buffer.states[0], buffer.samples
    filled, done = state["filled"], state["position"] - buffer.margin
    if done > 3 * (filled - done) or filled + count > buffer.invalid.size:
        for rx in range(samples.shape[0]):
            _move(samples[rx, done:filled], samples[rx])
        _move(buffer.invalid[done:filled], buffer.invalid)
        filled -= done
        state["origin"] += done
        state["position"] -= done
        state["wanted"] -= done
        state["earliest"] -= done
    state["filled"] = filled + count
    for low in range(0, count, _METER_SAMPLES):
        first, end = filled + low, filled + min(count, low + _METER_SAMPLES)
        _copy(feed, offset + low, samples, first, end)
        marks, spoilt = buffer.invalid[first:end], False
        marks[:] = False
        for rx in range(samples.shape[0]):
            spoilt |= meter_samples(samples[rx, first:end], marks, buffer.levels[rx])
        if spoilt:
            state["invalid_samples"] += marks.sum()
