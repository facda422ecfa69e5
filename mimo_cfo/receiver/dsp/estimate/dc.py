"""Fit the DC offset that is left under a frame, once the channel is known.

A plain mean of the samples holds some of the signal too, 41 dB down in a default frame. That is
too much to subtract from a clean link, so `obvious_dc` takes the mean only where it is far larger.
"""

import math

import numpy as np

from mimo_cfo.jit.kernel import kernel
from mimo_cfo.jit.lanes import load, spans, spread, total
from mimo_cfo.receiver.dsp.estimate.correct import symbol_phasor
from mimo_cfo.receiver.dsp.estimate.symbol_fit import SymbolPlan
from mimo_cfo.receiver.dsp.estimate.tracking import Track
from mimo_cfo.receiver.dsp.estimate.training_taps import TrainingPlan
from mimo_cfo.receiver.dsp.runtime.vectors import TINY, phasor, power

_DC_BINS = 6  # on each side of the offset's own frequency; they hold 97 % of its energy or more


@kernel
def residual_dc(
    plan: SymbolPlan,
    training: TrainingPlan,
    spectra: np.ndarray,
    channel: np.ndarray,
    track: Track,
    cfo: float,
) -> np.ndarray:
    """`(n_rx,)` DC still in spectra that were shifted down by `cfo`.

    The shift made DC a tone between two bins, whose spectrum is a Dirichlet kernel. That is fitted
    by least squares to what the known signal leaves of the clean symbols.
    """
    n_rx, n_tx, band = channel.shape
    size = training.fft_size
    position = band // 2 - cfo
    low = max(0, round(position) - _DC_BINS)
    width = max(0, min(band, low + 2 * _DC_BINS + 1) - low)
    signature, norm = np.empty(width, np.complex64), TINY
    angle = math.pi * (position - low) + 1e-9  # never quite 0, which would divide by it
    # From bin to bin the numerator only changes its sign, and so does its phasor.
    numerator = math.sin(angle) * phasor(-angle) / math.sqrt(size)
    for i in range(width):
        turn = phasor((angle - math.pi * i) / size)
        signature[i] = numerator * turn * (1 / turn.imag)
        norm += power(signature[i])
    dc, used = np.zeros(n_rx, np.complex64), 0
    for s in range(len(spectra)):
        used += 1 if track.clean[s] else 0
    for s in range(len(spectra)):
        if track.clean[s]:
            turn = phasor(track.phases_rad[s] + track.slopes_rad[s] * position)
            weight = symbol_phasor(training, cfo, s).conjugate() * (1 / (norm * used))
            for rx in range(n_rx):
                match = spread(0j)
                for i, _ in spans(width):
                    k, predicted = (low + i, low + width), spread(0j)
                    for tx in range(n_tx):
                        sent = load(plan.known[s, tx], k)
                        predicted = predicted + load(channel[rx, tx], k) * sent
                    left = load(spectra[s, rx], k) - predicted * turn
                    match = match + load(signature, (i, width)) * left
                dc[rx] += weight * total(match)
    return dc
