"""The stretch of the stream that the kernels work on, kept short so that it stays in cache."""

from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import as_strided

from mimo_cfo.jit.kernel import kernel
from mimo_cfo.jit.scratch import LINE_BYTES
from mimo_cfo.receiver.dsp.detect.skew import lag_reach
from mimo_cfo.receiver.dsp.levels import LEVEL_SUMS, meter_samples
from mimo_cfo.receiver.dsp.runtime.fftw import zeros_aligned
from mimo_cfo.receiver.dsp.runtime.vectors import copy, largest, take_every
from mimo_cfo.transmitter.waveform import Waveform

MARGIN_SYMBOLS = 2
"""Symbols that the kernels may read beyond a frame's nominal ends, besides what skew needs."""
# Samples taken in at a time while no frame is in sight. Two channels of them fit a core's cache.
_SEARCH_SAMPLES = 24_576
_METER_SAMPLES = 2048  # copied at a time, and metered while still in the first-level cache
_SPENT_RATIO = 3  # searched samples are dropped once they are this many times those that must move
_NEIGHBOUR_SAMPLES = 1 << 16  # a period that is always short enough to wait for: one usual block

_STATE = np.dtype(
    [
        ("origin", np.int64),  # the sample of the stream that lies at index 0
        # Indices into the buffer:
        ("filled", np.int64),
        ("position", np.int64),  # the gate's next pair of windows
        ("wanted", np.int64),  # what must be filled before the search can go on
        ("earliest", np.int64),  # no frame starts before this: the last one was still running
        # Samples of the stream. Before the first and from the end on, the buffer holds padding.
        ("first_real", np.int64),
        ("end_real", np.int64),
        ("raised", np.float64),  # the factor on the gate's threshold
        # Counts for the whole stream:
        ("training_only", np.int64),
        ("invalid_samples", np.int64),
    ]
)


class StreamBuffer(NamedTuple):
    samples: np.ndarray
    """`(n_rx, capacity)`."""
    lined_up: np.ndarray
    """The same shape. It holds one frame, with its late channels moved forward."""
    invalid: np.ndarray
    """`(capacity,)` where a sample of any channel was blanked. It is left alone until one is."""
    levels: np.ndarray
    """`(n_rx,)` `LEVEL_SUMS` records."""
    states: np.ndarray
    """One `_STATE` record."""
    margin: int
    """Samples that the kernels may read after a frame's nominal end."""
    history: int
    """Samples kept before the search's position: a due frame is tried after the gate passed it."""


class Feed(NamedTuple):
    """A block of samples: sample n of channel c is `flat[c * channel_step + n * sample_step]`.

    Planar and interleaved blocks so have one type, and need neither a copy nor a kernel each.
    """

    flat: np.ndarray
    channel_step: int
    sample_step: int
    size: int


def look_ahead_samples(waveform: Waveform) -> int:
    """How much longer a frame with the user's own payload waits, for the next one's known symbols.

    It is 0 where the silence is too long for the frames on either side to be kept.
    """
    is_near = waveform.frame_period <= max(2 * waveform.frame_samples, _NEIGHBOUR_SAMPLES)
    if not (waveform.own_samples and is_near):
        return 0
    silence = waveform.frame_period - waveform.frame_samples
    return silence + (waveform.n_symbols + 1) * waveform.symbol_samples


def make_buffer(waveform: Waveform, n_rx: int) -> StreamBuffer:
    ahead = look_ahead_samples(waveform)
    margin = MARGIN_SYMBOLS * waveform.symbol_samples + lag_reach(waveform) + ahead
    history = 2 * margin + (waveform.frame_period if ahead else 0)
    # Twice what one step can need, in rows of whole 64-byte cache lines.
    capacity = 2 * (history + waveform.frame_samples + margin + _SEARCH_SAMPLES)
    shape = (n_rx, capacity + -capacity % 8)
    return StreamBuffer(
        zeros_aligned(shape, np.complex64, n=LINE_BYTES),
        np.zeros(shape, np.complex64),
        np.zeros(capacity, bool),
        np.zeros(n_rx, LEVEL_SUMS),
        np.zeros(1, _STATE),
        margin,
        history,
    )


def restart(buffer: StreamBuffer, start_sample: int) -> None:
    """Begin a new stretch of the stream, with silence before it."""
    state = buffer.states[0]
    buffer.samples[:, : buffer.history] = buffer.invalid[: buffer.history] = 0
    state["origin"], state["first_real"] = start_sample - buffer.history, start_sample
    state["end_real"] = np.iinfo(np.int64).max
    state["filled"] = state["position"] = buffer.history
    state["wanted"], state["earliest"], state["raised"] = 0, 0, 1.0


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
def locate_rest(feed: Feed, taken: int, count: int, addresses: np.ndarray) -> None:
    """Fill `addresses`, one for each channel, from which to prefetch the next `count` samples."""
    run = count if feed.channel_step < feed.sample_step else feed.channel_step
    for rx in range(addresses.size):
        offset = taken * feed.sample_step + rx * run
        addresses[rx] = np.int64(feed.flat.ctypes.data) + offset * feed.flat.itemsize


@kernel
def take_wanted(buffer: StreamBuffer, feed: Feed, offset: int) -> int:
    """Take in what the search waits for, from the feed's `offset` on. Returns the samples taken.

    A search that waits for a single sample has no frame in sight, and gets a long stretch.
    """
    state = buffer.states[0]
    missing = state["wanted"] - state["filled"]
    count = min(feed.size - offset, missing if missing > 1 else _SEARCH_SAMPLES)
    _drop_searched(buffer, count)
    _append(buffer, feed, offset, count)
    return count


@kernel
def line_up(buffer: StreamBuffer, lags: np.ndarray, low: int, high: int) -> np.ndarray:
    """Samples in which, from `low` to `high`, each channel is moved forward by its lag."""
    if lags[largest(lags)] == 0:
        return buffer.samples
    for rx in range(lags.size):
        copy(buffer.samples[rx, low + lags[rx] : high + lags[rx]], buffer.lined_up[rx, low:])
    return buffer.lined_up


@kernel
def holds_invalid(buffer: StreamBuffer, low: int, high: int) -> bool:
    """Whether a sample from `low` to `high` was blanked."""
    if buffer.states[0]["invalid_samples"]:
        for n in range(low, high):
            if buffer.invalid[n]:
                return True
    return False


@kernel
def _drop_searched(buffer: StreamBuffer, room: int) -> None:
    """Move what is still needed to the front, when that is cheap or `room` more would not fit."""
    state, samples = buffer.states[0], buffer.samples
    filled, spent = state["filled"], state["position"] - buffer.history
    if spent > _SPENT_RATIO * (filled - spent) or filled + room > buffer.invalid.size:
        for rx in range(samples.shape[0]):
            copy(samples[rx, spent:filled], samples[rx])
        for n in range(filled - spent if state["invalid_samples"] else 0):
            buffer.invalid[n] = buffer.invalid[spent + n]
        state["origin"] += spent
        state["filled"] -= spent
        state["position"] -= spent
        state["wanted"] -= spent
        state["earliest"] -= spent


@kernel
def _append(buffer: StreamBuffer, feed: Feed, offset: int, count: int) -> None:
    """Copy, meter and clean `count` samples of the feed."""
    state, samples = buffer.states[0], buffer.samples
    filled = state["filled"]
    state["filled"] = filled + count
    for low in range(0, count, _METER_SAMPLES):
        first, end = filled + low, filled + min(count, low + _METER_SAMPLES)
        marks, spoilt = buffer.invalid[first:end], False
        if state["invalid_samples"]:
            marks[:] = False
        for rx in range(samples.shape[0]):
            source = feed.flat[(offset + low) * feed.sample_step + rx * feed.channel_step :]
            take_every(feed.sample_step, source, samples[rx, first:end])
            spoilt |= meter_samples(samples[rx, first:end], marks, buffer.levels[rx])
        if spoilt:
            state["invalid_samples"] += marks.sum()
