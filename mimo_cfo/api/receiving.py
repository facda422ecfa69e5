"""The receiver, on arrays: all at once, or pushed block by block."""

import os
import threading
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from mimo_cfo.api.arguments import (
    Quantity,
    carrier,
    complex_samples,
    optional,
    positive,
    waveform_or_default,
    whole,
    whole_capture,
)
from mimo_cfo.common.blas import one_blas_thread
from mimo_cfo.common.errors import InputError
from mimo_cfo.common.limits import MAX_CHANNELS
from mimo_cfo.common.tuning import Tuning
from mimo_cfo.common.units import parse_setting
from mimo_cfo.radio.source import Block, large_block_samples
from mimo_cfo.receiver.diagnosis.diagnoser import Diagnoser
from mimo_cfo.receiver.diagnosis.finding import Diagnosis
from mimo_cfo.receiver.dsp import receiver as dsp
from mimo_cfo.receiver.dsp.estimate.correct import remove_cfo
from mimo_cfo.receiver.dsp.runtime.pickling import pickled, unpickled
from mimo_cfo.receiver.own_payload import recover_payload
from mimo_cfo.results.record import FrameDetail, FrameResult
from mimo_cfo.transmitter.waveform import Waveform


@dataclass(frozen=True, eq=False)
class FrameArrays:
    """One frame's result and arrays. A bare frame has no payload symbols."""

    result: FrameResult
    samples: np.ndarray
    """`(n_rx, frame_samples)` as received, from `result.start_sample` on."""
    subcarriers: np.ndarray
    """`(band,)` the signed subcarrier of each column below, ascending."""
    channel: np.ndarray
    """`(n_rx, n_tx, band)` gain from TX samples to RX samples. Its common phase is arbitrary."""
    constellation: np.ndarray
    """`(payload symbol, n_tx, band)` equalised points; NaN where nothing was sent or heard."""
    sent: np.ndarray
    """The ideal points, of unit mean power, shaped and blanked like `constellation`. All NaN
    with `payload="own"`, which the receiver does not know."""
    payload_samples: np.ndarray | None = None
    """`(n_rx, n)` the user's own payload as received: aligned to the sample, without DC, CFO and
    clock error, and in the phase of `channel`. None unless the waveform has `payload="own"`."""

    @property
    def corrected_samples(self) -> np.ndarray:
        """`samples` with this frame's CFO removed."""
        return remove_cfo(self.samples, self.result.cfo_hz / self.result.sample_rate_hz)


def arrays_of(detail: FrameDetail, waveform: Waveform) -> FrameArrays:
    first = detail.result.start_sample - detail.first_sample
    samples = detail.samples[:, first : first + waveform.frame_samples]
    common = detail.result, samples, detail.subcarriers, detail.channel
    if not waveform.own_samples:
        return FrameArrays(*common, detail.corrected, detail.sent)
    payload, grid = recover_payload(detail, waveform)
    return FrameArrays(*common, grid, np.full_like(grid, np.nan), payload)


class Receiver:
    """Finds and measures frames in blocks of any size, from anywhere.

    The results do not depend on how the stream is cut. The first block sets the number of channels.
    With `arrays=True`, the attribute `arrays` holds those of the frames last returned.
    A receiver may be copied or pickled at any point, and the copy goes on from there.
    """

    def __init__(
        self,
        sample_rate_hz: Quantity,
        waveform: Waveform | None = None,
        *,
        frequency_hz: Quantity | None = None,
        arrays: bool = False,
    ) -> None:
        self._sample_rate_hz = positive("sample_rate_hz", sample_rate_hz)
        self._frequency_hz = optional(carrier, "frequency_hz", frequency_hz)
        self._waveform = waveform_or_default(waveform)
        self._detail: dsp.Detail = "all" if arrays else "none"
        self._locks: dict[int, threading.RLock] = {}
        self.reset()

    def __getstate__(self) -> bytes:
        with self._lock():
            return pickled(vars(self) | {"_locks": {}})

    def __setstate__(self, state: bytes) -> None:
        vars(self).update(unpickled(state))

    def reset(self) -> None:
        """Forget the stream so far. The next block begins at sample 0."""
        with self._lock():
            self.arrays: list[FrameArrays] = []
            self._stages: tuple[dsp.StreamReceiver, Diagnoser] | None = None
            self._position = self._n_rx = 0

    def push(self, samples: ArrayLike, *, lost_samples: int | None = 0) -> list[FrameResult]:
        """Take the next `(channel, sample)` block, and return the frames that it completes.

        The array may be reused afterwards. `lost_samples` went missing before it; None means some,
        but nobody knows how many.
        """
        channels = np.atleast_2d(complex_samples(samples))
        lost = optional(whole, "lost_samples", lost_samples)
        with self._lock():
            return self._take(channels, lost)

    def flush(self) -> list[FrameResult]:
        """End the stream, and return the whole frames that were waiting for more samples."""
        with self._lock():
            self.arrays = []
            return self._measure(None)

    def diagnosis(self) -> Diagnosis:
        """The findings and error budget of the stream so far. With no frame, why there is none."""
        with self._lock(), one_blas_thread():
            return self._stages[1].conclude() if self._stages else Diagnosis()

    def _lock(self) -> "threading.RLock":
        """Kernels check no index, so two threads in one receiver could crash the process.

        A forked process gets a new lock, since it lacks the thread that may hold the old one.
        """
        return self._locks.setdefault(os.getpid(), threading.RLock())

    def _take(self, channels: np.ndarray, lost: int | None) -> list[FrameResult]:
        self._prepare_for(channels)
        self._position += lost or 0
        results: list[FrameResult] = []
        self.arrays = []
        size = large_block_samples(len(channels))
        for first in range(0, max(channels.shape[1], 1), size):
            with np.errstate(over="ignore", invalid="ignore"):  # The receiver counts such samples.
                piece = channels[:, first : first + size].astype(np.complex64)
            block = Block(
                piece, self._position, lost != 0 and not first, Tuning(self._frequency_hz)
            )
            self._position = block.end_sample
            results += self._measure(block)
        return results

    def _measure(self, block: Block | None) -> list[FrameResult]:
        """The frames that a block completes. Theirs are added to `arrays`. None ends a stretch."""
        if self._stages is None:
            return []
        receiver, diagnoser = self._stages
        if block is None:
            batch = receiver.flush(detail=self._detail)
        else:
            batch = receiver.process(block, detail=self._detail)
        diagnoser.feed(block, batch.results)
        self.arrays += [arrays_of(detail, self._waveform) for detail in batch.details]
        return batch.results

    def _prepare_for(self, channels: np.ndarray) -> None:
        n_rx = len(channels)
        if n_rx > MAX_CHANNELS >= channels.shape[1]:
            raise InputError(
                f"Samples must be (channel, sample), so transpose this {channels.shape}."
            )
        if self._stages is None:
            with one_blas_thread():
                receiver = dsp.StreamReceiver(self._waveform, n_rx, self._sample_rate_hz)
            self._stages, self._n_rx = (receiver, Diagnoser(receiver, self._sample_rate_hz)), n_rx
        if n_rx != self._n_rx:
            raise InputError(f"The stream has {self._n_rx} channel(s), and this block {n_rx}.")


def estimate_cfo(
    samples: ArrayLike,
    sample_rate_hz: Quantity,
    waveform: Waveform | None = None,
    *,
    frequency_hz: Quantity | None = None,
) -> list[FrameResult]:
    """Find and measure every whole frame in `(channel, sample)` or `(sample,)` complex samples.

    If the list is empty, `diagnose` says why.
    """
    receiver = Receiver(sample_rate_hz, waveform, frequency_hz=frequency_hz)
    return receiver.push(whole_capture(samples)) + receiver.flush()


def frame_arrays(
    samples: ArrayLike,
    sample_rate_hz: Quantity,
    waveform: Waveform | None = None,
    *,
    frequency_hz: Quantity | None = None,
) -> list[FrameArrays]:
    """The frames that `estimate_cfo` finds, each with its samples, channel and constellation."""
    receiver = Receiver(sample_rate_hz, waveform, frequency_hz=frequency_hz, arrays=True)
    receiver.push(whole_capture(samples))
    found = receiver.arrays
    receiver.flush()
    return found + receiver.arrays


def diagnose(
    samples: ArrayLike, sample_rate_hz: Quantity, waveform: Waveform | None = None
) -> Diagnosis:
    """What limits the link in these samples, or why they give no frame. Full scale is 1."""
    receiver = Receiver(sample_rate_hz, waveform)
    receiver.push(whole_capture(samples))
    receiver.flush()
    return receiver.diagnosis()


def correct_cfo(samples: ArrayLike, cfo_hz: Quantity, sample_rate_hz: Quantity) -> np.ndarray:
    """The samples times exp(-j 2 pi f t), with t = 0 at the first: complex64, the same shape."""
    cycles = parse_setting("cfo_hz", cfo_hz) / positive("sample_rate_hz", sample_rate_hz)
    return remove_cfo(whole_capture(samples), cycles)
