"""Take DC, CFO and sample-clock error out of received samples."""

import math

import numpy as np

from mimo_cfo.jit.kernel import kernel
from mimo_cfo.receiver.dsp.estimate.training_taps import TrainingPlan
from mimo_cfo.receiver.dsp.runtime.fft import run_fft
from mimo_cfo.receiver.dsp.runtime.vectors import energy, fill_ramp, mean, mix, phasor, power, scale
from mimo_cfo.rotation import turn_phasors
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
def _undo_stretch(padded: np.ndarray, clock: float, out: np.ndarray) -> None:
    """Resample a window about its centre, to first order: x = y - clock (n - centre) y'.

    `padded` holds y between two margins of `_REACH`. A symbol is periodic, so these are filled from
    its other end. I and Q are treated alike, and the loop runs over both in turn.
    """
    size = out.size
    for n in range(_REACH):
        padded[n], padded[size + _REACH + n] = padded[size + n], padded[_REACH + n]
    y, x = padded.view(np.float32), out.view(np.float32)
    gain, centre = np.float32(clock), np.float32((size - 1) / 2)
    for i in range(x.size):
        here, slope = i + 2 * _REACH, np.float32(0)
        for m in range(1, _REACH + 1):
            slope += _DIFFERENTIATOR[m - 1] * (
                y[np.uintp(here + 2 * m)] - y[np.uintp(here - 2 * m)]
            )
        x[i] = y[np.uintp(here)] - gain * (np.float32(np.int32(i) >> 1) - centre) * slope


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
) -> None:
    """Fill `(symbol, n_rx, N)` with unitary transforms of the windows from `first` on.

    Subcarrier 0 lands on `zero_bin`. `clock` is the relative clock error; only its leakage
    between subcarriers is removed here, not its drift from symbol to symbol.
    """
    size = plan.fft_size
    ramp, mixed = np.empty(size, np.complex64), np.empty(size, np.complex64)
    padded, spectrum = np.empty(size + 2 * _REACH, np.complex64), np.empty(size, np.complex64)
    fill_ramp(ramp, complex(1 / math.sqrt(size)), -2 * math.pi * cfo / size)
    for symbol in range(spectra.shape[0]):
        turn = np.complex64(symbol_phasor(plan, cfo, symbol))
        for rx in range(spectra.shape[1]):
            window = samples[rx, first + symbol * (size + plan.prefix) :]
            if clock:
                mix(window, dc[rx], ramp, padded[_REACH:-_REACH])
                _undo_stretch(padded, clock, mixed)
            else:
                mix(window, dc[rx], ramp, mixed)
            run_fft(plan.fft, mixed, spectrum)
            scale(spectrum, turn, spectra[symbol, rx, zero_bin:])
            scale(spectrum[size - zero_bin :], turn, spectra[symbol, rx, :zero_bin])


@kernel
def window_spectra(plan: TrainingPlan, samples: np.ndarray, first: int, cfo: float) -> np.ndarray:
    """`(n_rx, N)` transform of one window, less its mean, shifted down by `cfo` subcarriers."""
    spectra = np.empty((1, samples.shape[0], plan.fft_size), np.complex64)
    dc = np.empty(samples.shape[0], np.complex64)
    for rx in range(dc.size):
        dc[rx] = mean(samples[rx, first : first + plan.fft_size])
    symbol_spectra(plan, samples, first, dc, cfo, 0.0, 0, spectra)
    return spectra[0]


def remove_cfo(samples: np.ndarray, cycles_per_sample: float, phase_rad: float = 0.0) -> np.ndarray:
    """`(..., n)` samples times exp(-j (2 pi cycles n + phase)), as complex64."""
    cycles = cycles_per_sample * np.arange(samples.shape[-1]) + phase_rad / math.tau
    return (samples * turn_phasors(-cycles)).astype(np.complex64, copy=False)
