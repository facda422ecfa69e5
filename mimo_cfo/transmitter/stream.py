"""Frames and their silences as the endless run of arrays that a radio, file or link consumes."""

from collections.abc import Iterator
from itertools import count

import numpy as np

from mimo_cfo.radio.source import BLOCK_SAMPLES
from mimo_cfo.transmitter.frame import frame_burst
from mimo_cfo.transmitter.waveform import Waveform


def frame_stream(
    waveform: Waveform, n_frames: int | None = None, own: np.ndarray | None = None
) -> Iterator[np.ndarray]:
    """Yield `(n_tx, n)` complex64 arrays, not to be written to, that make up whole periods.

    Each frame comes whole at the start of an array. A long silence follows in arrays of its own,
    so memory does not grow with the period. `own` is the user's payload, from `checked_payload`.
    """
    first_silence = min(waveform.frame_period - waveform.frame_samples, BLOCK_SAMPLES)
    head = np.pad(frame_burst(waveform, own), ((0, 0), (0, first_silence)))
    silence = np.zeros((waveform.n_tx, BLOCK_SAMPLES), np.complex64)
    for _ in count() if n_frames is None else range(n_frames):
        yield head
        for sent in range(head.shape[1], waveform.frame_period, BLOCK_SAMPLES):
            yield silence[:, : waveform.frame_period - sent]
