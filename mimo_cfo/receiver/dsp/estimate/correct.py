"""Take DC, CFO and sample-clock error out of received samples."""

import math

import numpy as np

from mimo_cfo.common.rotation import turn_phasors
from mimo_cfo.jit.kernel import kernel
from mimo_cfo.jit.lanes import LANES, Lanes, counting, load, prefetch, slides, spans, spread, store
from mimo_cfo.jit.scratch import LINE_BYTES
from mimo_cfo.receiver.dsp.estimate.forecast import AHEAD_BYTES
from mimo_cfo.receiver.dsp.estimate.training_taps import TrainingPlan
from mimo_cfo.receiver.dsp.runtime.fft import run_fft
from mimo_cfo.receiver.dsp.runtime.vectors import energy, fill_ramp, lane_ramp, mean, phasor, power
from mimo_cfo.transmitter.frame import BAND_EDGE

_POWER_SAMPLES = 2048  # give the signal's power to 0.1 dB
# A mean is DC if it has this many times the power that the signal itself leaves in a mean. The
# signal alone passes that once in e^12 = 160,000 times.
_DC_SIGNIFICANCE = 12
# The differentiator weighs this many samples on each side. Its error is then 29 dB down across the
# band, which at 20 ppm is 70 dB below the signal. Two more would gain 8 dB, and cost a third more.
_REACH = 6


def _differentiator() -> np.ndarray:
    """Taps c for y'[n] = sum over m of c[m - 1] (y[n + m] - y[n - m]), by least squares."""
    band_rad = np.linspace(0, math.tau * BAND_EDGE, 64 * _REACH)
    responses = 2 * np.sin(np.outer(band_rad, np.arange(1, _REACH + 1)))
    return np.linalg.lstsq(responses, band_rad)[0].round(6).astype(np.float32)


_DIFFERENTIATOR = _differentiator()


@kernel
def obvious_dc(
    samples: np.ndarray, first: int, length: int, cells: int, expected: np.ndarray
) -> np.ndarray:
    """`(n_rx,)` mean of a steady stretch, where it plainly is not the `expected` one.

    Plainly means by more than a signal on `cells` frequencies explains.
    """
    dc = np.empty(samples.shape[0], np.complex64)
    for rx in range(dc.size):
        part = samples[rx, first : first + length]
        level, head = mean(part), part[:_POWER_SAMPLES]
        surprise = power(level - expected[rx]) * max(cells, 2 * _DC_SIGNIFICANCE)
        signal = energy(head) / head.size - power(expected[rx])
        dc[rx] = level if surprise > _DC_SIGNIFICANCE * signal else expected[rx]
    return dc


@kernel
def symbol_phasor(plan: TrainingPlan, cfo: float, symbol: int) -> complex:
    """What undoes the CFO's turn from the first symbol to this one."""
    return phasor(-2 * math.pi * cfo * symbol * (1 + plan.prefix / plan.fft_size))


@kernel
def _undo_stretch(
    padded: np.ndarray, clock: float, mixer: Lanes, stride: complex, out: np.ndarray, ahead: int
) -> None:
    """Resample a window about its centre, to first order: x = y - clock (n - centre) y'.

    `padded` holds the parts of y and room for `_REACH` more. A symbol is periodic, so its other end
    stands in for what lies outside. `out` gets x times a `lane_ramp`. Memory from the address
    `ahead` on is fetched meanwhile, since this loop asks little of it.
    """
    size = out.size
    store(padded, (size, size + _REACH), load(padded, (0, _REACH)))
    before, drift = load(padded, (size - LANES, size)), clock * counting(-(size - 1) / 2)
    for n, _ in spans(size):
        here, slope = load(padded, (n, size)), spread(0j)
        earlier = slides(before, here)  # Faster than loading these again from memory.
        for m in range(1, _REACH + 1):
            later = load(padded, (n + m, size + m))
            slope = slope + _DIFFERENTIATOR[m - 1] * (later - earlier[LANES - m])
        store(out, (n, size), (here - drift * slope) * mixer)
        for line in range(0, LANES * AHEAD_BYTES, LINE_BYTES):
            prefetch(ahead + n * AHEAD_BYTES + line)
        before, drift, mixer = here, drift + clock * LANES, mixer * stride


@kernel
def symbol_spectra(
    plan: TrainingPlan,
    samples: np.ndarray,
    first: int,
    dc: np.ndarray,
    cfo: float,
    clock: float,
    zero_bin: int,
    spectra: np.ndarray,
    upcoming: np.ndarray,
) -> None:
    """Fill `(symbol, n_rx, N)` with unitary transforms of the windows from `first` on.

    Subcarrier 0 lands on `zero_bin`. `clock` is the relative clock error; only its leakage
    between subcarriers is removed here, not its drift from symbol to symbol. Meanwhile the next
    frame's samples are fetched from the `(n_rx,)` addresses `upcoming`, if it holds any.
    """
    size = plan.fft_size
    padded, mixed = np.empty((2, size + LANES), np.float32), np.empty(size, np.complex64)
    # The differentiator needs the band centred, so with it the move to `zero_bin` comes after.
    down, scale = np.empty((2, size), np.float32), complex(1 / math.sqrt(size))
    fill_ramp(down, scale, math.tau * (-cfo if clock else zero_bin - cfo) / size)
    up, stride = lane_ramp(1 + 0j, math.tau * zero_bin / size)
    for symbol in range(spectra.shape[0]):
        turn = symbol_phasor(plan, cfo, symbol)
        for rx in range(spectra.shape[1]):
            window, level = samples[rx, first + symbol * (size + plan.prefix) :], dc[rx]
            if clock:
                for n in spans(size):
                    store(padded, n, (load(window, n) - level) * load(down, n))
                ahead = upcoming[rx] + symbol * size * AHEAD_BYTES if upcoming.size else 0
                _undo_stretch(padded, clock, up * turn, stride, mixed, ahead)
            else:
                for n in spans(size):
                    store(mixed, n, (load(window, n) - level) * load(down, n) * turn)
            run_fft(plan.fft, mixed, spectra[symbol, rx])


@kernel
def window_spectra(plan: TrainingPlan, samples: np.ndarray, first: int, cfo: float) -> np.ndarray:
    """`(n_rx, N)` transform of one window, less its mean, shifted down by `cfo` subcarriers."""
    spectra = np.empty((1, samples.shape[0], plan.fft_size), np.complex64)
    dc = np.empty(samples.shape[0], np.complex64)
    for rx in range(dc.size):
        dc[rx] = mean(samples[rx, first : first + plan.fft_size])
    symbol_spectra(plan, samples, first, dc, cfo, 0.0, 0, spectra, np.empty(0, np.int64))
    return spectra[0]


def remove_cfo(samples: np.ndarray, cycles_per_sample: float, phase_rad: float = 0.0) -> np.ndarray:
    """`(..., n)` samples times exp(-j (2 pi cycles n + phase)), as complex64."""
    cycles = cycles_per_sample * np.arange(samples.shape[-1]) + phase_rad / math.tau
    return (samples * turn_phasors(-cycles)).astype(np.complex64, copy=False)
