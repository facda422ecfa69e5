"""Oscillators with a known phase, and the log that an ideal receiver would write of them."""

import numpy as np

from mimo_cfo.results.record import FrameResult
from mimo_cfo.results.stability import Stability
from mimo_cfo.transmitter.waveform import Waveform

MASK_HZ = (1, 10, 100, 1e3, 1e4, 1e5, 1e6)
PLL_DBC = (-37, -57, -77, -89, -95, -100, -119)
"""Two synthesisers like the AD9361's together."""


def mask_dbc(offset_hz, mask=PLL_DBC):
    return np.interp(np.log10(offset_hz), np.log10(MASK_HZ), mask)


def masked_phase(rng, count, rate_hz, mask=PLL_DBC):
    """Radians whose two-sided density, which is L(f), follows the mask."""
    hz = np.maximum(np.fft.rfftfreq(count, 1 / rate_hz), 1e-9)
    gain = np.sqrt(10 ** (mask_dbc(hz, mask) / 10) * rate_hz)
    return np.fft.irfft(np.fft.rfft(rng.standard_normal(count)) * gain, count)


def frame(start_sample, rate_hz, cfo_hz, **fields):
    plain = {
        "time_s": start_sample / rate_hz,
        "cfo_subcarriers": cfo_hz / rate_hz * 1024,
        "cfo_std_hz": 0.3,
        "cfo_bound_hz": 0.3,
        "cfo_ambiguous": False,
        "cfo_ts0_hz": cfo_hz,
        "icfo": 0,
        "snr_db": 25.0,
        "snr_rx_db": [25.0, 25.0],
        "tx_heard": [0, 1],
        "damaged": False,
        "frequency_hz": 2.45e9,
        **dict.fromkeys(("cfo_ppm", "cfo_rpbe_hz", "fcfo", "clock_error_ppm", "ber", "evm_db")),
    }
    return FrameResult(start_sample, cfo_hz=cfo_hz, sample_rate_hz=rate_hz, **(plain | fields))


def frames_of_phase(wander_rad, *, period=16_384, rate_hz=20e6, cfo_hz=12_005.0, std_rad=0.0):
    """A frame per value, at `cfo_hz` plus that phase. A fractional period makes them step."""
    starts = np.rint(period * np.arange(len(wander_rad)))
    phases_rad = wander_rad + 2 * np.pi * cfo_hz * starts / rate_hz
    cfos_hz = cfo_hz + np.gradient(wander_rad) / (2 * np.pi * period / rate_hz)
    return [
        frame(int(start), rate_hz, cfo, phase_rad=phase, phase_run=0, phase_std_rad=std_rad)
        for start, cfo, phase in zip(starts, cfos_hz.tolist(), phases_rad.tolist(), strict=True)
    ]


def frames_of_symbols(rng, wander_rad, waveform, rate_hz, symbol_std_rad=0.0):
    """Frames from a phase with one value per prefix, averaged over each symbol's window."""
    step, count = waveform.prefix, waveform.n_symbols
    period, symbol = waveform.frame_period // step, waveform.symbol_samples // step
    periods = wander_rad[: len(wander_rad) // period * period].reshape(-1, period)
    symbols = periods[:, : count * symbol].reshape(-1, count, symbol)[..., 1:].mean(axis=2)
    symbols += symbol_std_rad * rng.standard_normal(symbols.shape)
    time_s = (np.arange(count) - (count - 1) / 2) * waveform.symbol_samples / rate_hz
    means, rates = symbols.mean(axis=1), symbols @ time_s / (time_s @ time_s)
    left_urad = np.rint(1e6 * (symbols - means[:, None] - np.outer(rates, time_s))).astype(int)
    std_rad = symbol_std_rad / np.sqrt(count)
    results = frames_of_phase(means, period=waveform.frame_period, rate_hz=rate_hz, std_rad=std_rad)
    for result, rate, left in zip(results, rates.tolist(), left_urad.tolist(), strict=True):
        result.cfo_hz, result.phase_symbols_urad = 12_005.0 + rate / (2 * np.pi), left
    return results


def figures_of(results, waveform=None, **options):
    stability = Stability(waveform or Waveform(), **options)
    stability.add(results)
    return stability.figures()
