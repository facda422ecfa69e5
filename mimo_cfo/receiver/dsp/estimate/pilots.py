"""Read each link's channel off the reference symbol's pilots.

The TX antennas take turns across the band: antenna `tx` sends a known QPSK pilot X on subcarriers
tx, tx + n_tx, ... counted from the band's lower edge. So Y / X is one link's channel, plus noise.
"""

from typing import NamedTuple

import numpy as np

from mimo_cfo.jit.kernel import kernel
from mimo_cfo.jit.lanes import load, spans, store
from mimo_cfo.receiver.dsp.runtime.fft import BACKWARD, plan_fft
from mimo_cfo.receiver.dsp.runtime.vectors import copy, power, take_every
from mimo_cfo.transmitter.frame import band_subcarriers, frame_spectra
from mimo_cfo.transmitter.waveform import Waveform

_SPUR_MAGNITUDE = 4  # times the mean: Rayleigh fading passes it on 3 pilots in a million


class ReferencePlan(NamedTuple):
    inverse_fft: int
    cells: int
    """Size of the transform from one antenna's pilots to its delay profile."""
    cell_samples: float
    """Delay from one cell of that profile to the next."""
    edge: int
    """The band's first subcarrier is `-edge`."""
    prefix: int
    unscramble: np.ndarray
    """`(n_tx, K)` one over each pilot; 0 at DC and past the band's end."""


def reference_plan(waveform: Waveform) -> ReferencePlan:
    band, n_tx = band_subcarriers(waveform), waveform.n_tx
    count = -(-band.size // n_tx)
    pilots = np.zeros(count * n_tx, complex)
    if not waveform.bare:
        pilots[: band.size] = frame_spectra(waveform)[1].sum(axis=0)[band]
    inverse = np.divide(1, pilots, out=np.zeros_like(pilots), where=pilots != 0)
    cells = 1 << (count - 1).bit_length()
    return ReferencePlan(
        plan_fft(cells, BACKWARD),
        cells,
        waveform.fft_size / (n_tx * cells),
        int(-band[0]),
        waveform.prefix,
        np.ascontiguousarray(inverse.reshape(count, n_tx).T, np.complex64),
    )


@kernel
def reference_pilots(plan: ReferencePlan, spectra: np.ndarray, zero_bin: int) -> np.ndarray:
    """`(n_rx, n_tx, cells)` channel at each antenna's pilots, then zeros.

    `spectra` is `(n_rx, N)` with subcarrier 0 on `zero_bin`.
    """
    n_rx, size = spectra.shape
    n_tx, count = plan.unscramble.shape
    pilots = np.zeros((n_rx, n_tx, plan.cells), np.complex64)
    # One spare pilot lets `take_every` do the last ones in lanes too.
    band, lowest = np.empty(n_tx * (count + 1), np.complex64), (zero_bin - plan.edge) % size
    for rx in range(n_rx):
        before_wrap = spectra[rx, lowest : lowest + band.size]
        copy(before_wrap, band)
        copy(spectra[rx, : band.size - before_wrap.size], band[before_wrap.size :])
        for tx in range(n_tx):
            link = pilots[rx, tx, :count]
            take_every(n_tx, band[tx:], link)
            for j in spans(count):
                store(link, j, load(link, j) * load(plan.unscramble[tx], j))
    return pilots


@kernel
def limit_spurs(link: np.ndarray) -> float:
    """Cut down pilots that a narrowband interferer sits on, and return the energy removed."""
    total, over = np.float32(0), False
    for j in range(link.size):
        total += np.sqrt(power(link[j]))
    limit = np.float32((_SPUR_MAGNITUDE * total / link.size) ** 2)
    for j in range(link.size):
        over |= bool(power(link[j]) > limit)
    removed = 0.0
    for j in range(link.size if over else 0):
        if power(link[j]) > limit:
            removed += float(power(link[j]) - limit)
            link[j] *= np.sqrt(limit / power(link[j]))
    return removed
