"""The paper's integer CFO (its eq. 5): the shift that puts most energy on the combs.

    ICFO = argmax over e of: sum over RX antennas, combs i and pilots p of |Y[i + e + p Q]|^2

Y is the training symbol's FFT, and Q the comb spacing. Subcarriers Q apart always count together,
so the spectrum is first folded into Q sums.
"""

import numpy as np

from mimo_cfo.jit.kernel import kernel
from mimo_cfo.receiver.dsp.runtime.fft import run_fft


def icfo_candidates(comb_spacing: int) -> np.ndarray:
    """The `(Q,)` integers in (-floor(Q/2), Q - floor(Q/2)], ascending."""
    return np.arange(1, comb_spacing + 1) - comb_spacing // 2


@kernel
def estimate_icfo(fft: int, combs: np.ndarray, symbol: np.ndarray, metric: np.ndarray) -> int:
    """Estimate the integer CFO of `symbol`, `(n_rx, N)` complex64, by one FFT per antenna.

    `metric`, `(Q,)`, receives each candidate's share of energy on the combs: all 0 for a symbol
    that is silent or not finite.
    """
    n_rx, size = symbol.shape
    spacing = metric.size
    spectrum = np.empty(size, np.complex64)
    folded = np.zeros(spacing)
    power = np.zeros(size)
    for rx in range(n_rx):
        run_fft(fft, symbol[rx], spectrum)
        for k in range(size):
            power[k] += np.float64(spectrum[k].real) ** 2 + np.float64(spectrum[k].imag) ** 2
    total = 0.0
    for q in range(spacing):
        energy = 0.0
        for p in range(size // spacing):
            # An unsigned index spares the check for a negative one, so that the loop vectorises.
            energy += power[np.uintp(p * spacing + q)]
        folded[q] = energy
        total += energy
    lowest = 1 - spacing // 2  # The first of `icfo_candidates`.
    best = 0
    for index in range(spacing):
        energy = 0.0
        for tx in range(combs.size):
            energy += folded[(combs[tx] + lowest + index) % spacing]
        metric[index] = energy / total if 0 < total < np.inf else 0.0
        if metric[index] > metric[best]:
            best = index
    return lowest + best
