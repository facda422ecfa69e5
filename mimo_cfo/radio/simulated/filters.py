"""The inner loops of the simulated link's filters."""

import numpy as np

from mimo_cfo.jit.kernel import kernel
from mimo_cfo.jit.lanes import LANES, load, spans, spread, store, total

REACH = 32
"""Input samples that the interpolator weighs on each side of an output sample."""
_CHUNK = 1024  # output samples, whose inputs stay in the first-level cache


@kernel
def add_paths(sent: np.ndarray, taps: np.ndarray, received: np.ndarray) -> None:
    """Add `(n_tx, n)` through `(n_rx, n_tx, L)` taps, mostly zero, to `(n_rx, n + L - 1)`."""
    for rx in range(taps.shape[0]):
        for tx in range(taps.shape[1]):
            for delay in range(taps.shape[2]):
                gain, row = taps[rx, tx, delay], received[rx, delay:]
                for n in spans(sent.shape[1] if gain != 0 else 0):
                    store(row, n, load(row, n) + gain * load(sent[tx], n))


@kernel
def interpolate(
    samples: np.ndarray, bank: np.ndarray, first: float, step: float, out: np.ndarray
) -> None:
    """Fill `(channel, n)` `out` with the bank's output for windows that start at `first + k step`.

    `bank` is `(phase, tap)`, with phases from 0 to 1 sample, both included. The caller keeps every
    window inside the `(channel, m)` samples.
    """
    parts = np.empty((len(out), 2, int(_CHUNK * step) + 2 * REACH + 2), np.float32)
    starts, phases = np.empty(_CHUNK, np.uint32), np.empty(_CHUNK, np.uint32)
    for done in range(0, out.shape[1], _CHUNK):
        count, low = min(_CHUNK, out.shape[1] - done), int(first + done * step)
        for k in range(count):
            position = first + (done + k) * step
            starts[k] = int(position) - low
            phases[k] = int((position - int(position)) * (len(bank) - 1) + 0.5)
        for channel in range(len(out)):
            row, held = out[channel, done:], parts[channel]
            for n in spans(int(starts[count - 1]) + 2 * REACH):
                store(held, n, load(samples[channel, low:], n))
            for k in range(count):
                weights, start, value = bank[phases[k]], int(starts[k]), spread(0j)
                for tap in range(0, 2 * REACH, LANES):
                    window = start + tap, start + tap + LANES
                    value = value + load(weights, (tap, 2 * REACH)) * load(held, window)
                row[k] = total(value)
