"""The simulated link's inner loops."""

import numpy as np

from mimo_cfo.jit.kernel import kernel

REACH = 32
"""Input samples that the interpolator weighs on each side of an output sample."""


@kernel
def add_path(sent: np.ndarray, gain: np.complex64, received: np.ndarray) -> None:
    """received += gain sent, over the length of `sent`."""
    for n in range(sent.size):
        received[n] += gain * sent[n]


@kernel
def add_paths(sent: np.ndarray, taps: np.ndarray, received: np.ndarray) -> None:
    """Add `(n_tx, n)` through `(n_rx, n_tx, L)` taps, mostly zero, to `(n_rx, n + L - 1)`."""
    for rx in range(taps.shape[0]):
        for tx in range(taps.shape[1]):
            for delay in range(taps.shape[2]):
                if taps[rx, tx, delay] != 0:
                    add_path(sent[tx], taps[rx, tx, delay], received[rx, delay:])


@kernel
def interpolate(
    real: np.ndarray, imag: np.ndarray, bank: np.ndarray, first: float, step: float, out: np.ndarray
) -> None:
    """Fill `out` with the filter bank's output for windows that start at `first + k * step`.

    `real` and `imag` are one channel's I and Q. `bank` is `(phase, tap)`, with phases from 0 to
    1 sample, both included. The caller keeps every window inside the samples.
    """
    n_phases = bank.shape[0] - 1
    for k in range(out.size):
        position = first + k * step
        whole = np.uint64(position)
        weights = bank[np.uint64((position - whole) * n_phases + 0.5)]
        i = q = np.float32(0)
        for tap in range(2 * REACH):  # A constant length lets the compiler unroll the loop.
            i += weights[tap] * real[whole + np.uint64(tap)]
            q += weights[tap] * imag[whole + np.uint64(tap)]
        out[k] = complex(i, q)
