"""Take DC, CFO and sample-clock error out of received samples."""

import math

import numpy as np

from mimo_cfo.jit.kernel import kernel
from mimo_cfo.receiver.dsp.estimate.training_taps import TrainingPlan
from mimo_cfo.receiver.dsp.runtime.fft import run_fft
from mimo_cfo.receiver.dsp.runtime.vectors import energy, fill_ramp, mean, phasor, power

_POWER_SAMPLES = 2048
_DC_SIGNIFICANCE = 12  # times the power that the signal itself leaves in a mean


@kernel
def obvious_dc(samples: np.ndarray, first: int, length: int, cells: int) -> np.ndarray:
    """`(n_rx,)` mean of a steady stretch, or 0 if a signal on `cells` frequencies explains it."""
    dc = np.zeros(samples.shape[0], np.complex64)
    for rx in range(dc.size):
        part = samples[rx, first : first + length]
        level, head = mean(part), part[:_POWER_SAMPLES]
        if power(level) * max(cells, 2 * _DC_SIGNIFICANCE) > (
            _DC_SIGNIFICANCE * energy(head) / head.size
        ):
            dc[rx] = level
    return dc


@kernel
def symbol_phasor(plan: TrainingPlan, cfo: float, symbol: int) -> complex:
    """What undoes the CFO's turn from the first symbol to this one."""
    return phasor(-2 * math.pi * cfo * symbol * (1 + plan.prefix / plan.fft_size))


@kernel
def _undo_stretch(
    plan: TrainingPlan, mixed: np.ndarray, spectrum: np.ndarray, clock: float, zero_bin: int
) -> None:
    """Resample a window about its centre, to first order: x = y - clock (n - centre) y'."""
    size = plan.fft_size
    slope = np.empty(size, np.complex64)
    half = size // 2
    for b in range(size):
        k = np.float32(np.int32(b - zero_bin - size if b - zero_bin >= half else b - zero_bin))
        spectrum[b] = complex(-k * spectrum[b].imag, k * spectrum[b].real)
    run_fft(plan.inverse_fft, spectrum, slope)
    gain, centre = np.float32(2 * math.pi * clock / size**2), np.float32((size - 1) / 2)
    for n in range(size):
        t = gain * (np.float32(np.int32(n)) - centre)
        mixed[n] -= complex(slope[n].real * t, slope[n].imag * t)
    run_fft(plan.fft, mixed, spectrum)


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
    fill_ramp(ramp, complex(1 / math.sqrt(size)), 2 * math.pi * (zero_bin - cfo) / size)
    for symbol in range(spectra.shape[0]):
        turn = np.complex64(symbol_phasor(plan, cfo, symbol))
        for rx in range(spectra.shape[1]):
            part, level = samples[rx, first + symbol * (size + plan.prefix) :], dc[rx]
            for n in range(size):
                mixed[n] = (part[n] - level) * ramp[n] * turn
            run_fft(plan.fft, mixed, spectra[symbol, rx])
            if clock != 0:
                _undo_stretch(plan, mixed, spectra[symbol, rx], clock, zero_bin)


@kernel
def window_spectra(plan: TrainingPlan, samples: np.ndarray, first: int, cfo: float) -> np.ndarray:
    """`(n_rx, N)` transform of one window, less its mean, shifted down by `cfo` subcarriers."""
    spectra = np.empty((1, samples.shape[0], plan.fft_size), np.complex64)
    dc = np.empty(samples.shape[0], np.complex64)
    for rx in range(dc.size):
        dc[rx] = mean(samples[rx, first : first + plan.fft_size])
    # A literal 0 would compile a second copy of the kernel.
    symbol_spectra(plan, samples, first, dc, cfo, 0.0, int(np.int64(0)), spectra)
    return spectra[0]


def remove_cfo(samples: np.ndarray, cycles_per_sample: float, phase_rad: float = 0.0) -> np.ndarray:
    """`(..., n)` samples times exp(-j (2 pi cycles n + phase)), as complex64."""
    cycles = cycles_per_sample * np.arange(samples.shape[-1]) + phase_rad / math.tau
    angle = (math.tau * (cycles - np.rint(cycles))).astype(np.float32)
    return (samples * (np.cos(angle) - 1j * np.sin(angle))).astype(np.complex64, copy=False)
