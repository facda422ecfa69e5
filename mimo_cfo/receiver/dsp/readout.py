"""Turn the kernels' measurements into results with units."""

import math
from types import SimpleNamespace
from typing import NamedTuple

import numpy as np

from mimo_cfo.receiver.dsp.estimate.correct import symbol_spectra
from mimo_cfo.receiver.dsp.estimate.demodulate import demodulate
from mimo_cfo.receiver.dsp.finder import FrameFinder
from mimo_cfo.receiver.dsp.paper.icfo import icfo_candidates
from mimo_cfo.receiver.dsp.plan import MEASUREMENT, FrameArrays, Plan
from mimo_cfo.results.record import FrameDetail, FrameResult
from mimo_cfo.transmitter.frame import band_subcarriers, frame_scale
from mimo_cfo.transmitter.waveform import Waveform

# Where each field of a `MEASUREMENT` begins, once the record is a flat list of floats.
_AT = SimpleNamespace(**{name: field[1] // 8 for name, field in (MEASUREMENT.fields or {}).items()})


class Tuning(NamedTuple):
    """What turns subcarrier spacings and samples into hertz, ppm and seconds."""

    sample_rate_hz: float
    frequency_hz: float | None = None
    correction_ppm: float = 0.0


def frame_results(
    measurements: np.ndarray, waveform: Waveform, n_rx: int, tuning: Tuning
) -> list[FrameResult]:
    """One result for each `MEASUREMENT` record."""
    rows = measurements.view(np.float64).reshape(measurements.size, -1).tolist()
    return [_frame_result(row, waveform, n_rx, tuning) for row in rows]


def _decibels(ratio: float) -> float | None:
    """To two decimals, and None for a ratio that is NaN or not positive."""
    return round(1000 * math.log10(ratio)) / 100 if ratio > 0 else None


def _known(value: float) -> float | None:
    return None if math.isnan(value) else value


def _antenna_hz(row: list[float], first: int, count: int, spacing_hz: float) -> list[float | None]:
    return [None if math.isnan(cfo) else cfo * spacing_hz for cfo in row[first : first + count]]


def _frame_result(row: list[float], waveform: Waveform, n_rx: int, tuning: Tuning) -> FrameResult:
    at, n_tx = _AT, waveform.n_tx
    spacing_hz = tuning.sample_rate_hz / waveform.fft_size
    start_sample, cfo_hz = max(0, int(row[at.start])), row[at.cfo] * spacing_hz
    snr, evm, ber = row[at.snr : at.snr + n_rx], row[at.evm : at.evm + n_tx], _known(row[at.ber])
    return FrameResult(
        start_sample=start_sample,
        time_s=start_sample / tuning.sample_rate_hz,
        cfo_hz=cfo_hz,
        cfo_subcarriers=row[at.cfo],
        cfo_ppm=1e6 * cfo_hz / tuning.frequency_hz if tuning.frequency_hz else None,
        cfo_std_hz=math.sqrt(row[at.variance]) * spacing_hz,
        cfo_bound_hz=math.sqrt(row[at.bound]) * spacing_hz,
        cfo_ambiguous=bool(row[at.ambiguous]),
        cfo_ts0_hz=row[at.cfo_ts0] * spacing_hz,
        cfo_rpbe_hz=_known((row[at.icfo] + row[at.fcfo]) * spacing_hz),
        icfo=int(row[at.icfo]),
        fcfo=_known(row[at.fcfo]),
        snr_db=_decibels(sum(snr) / n_rx),
        snr_rx_db=[_decibels(ratio) for ratio in snr],
        clock_error_ppm=_known(1e6 * row[at.clock]),
        ber=ber,
        evm_db=None if ber is None else [_decibels(ratio) for ratio in evm],
        tx_heard=[tx for tx in range(n_tx) if row[at.heard + tx]],
        damaged=bool(row[at.damaged]),
        sample_rate_hz=tuning.sample_rate_hz,
        frequency_hz=tuning.frequency_hz,
        interfered=bool(row[at.interfered]),
        cfo_tx_hz=None if waveform.bare else _antenna_hz(row, at.cfo_tx, n_tx, spacing_hz),
        cfo_rx_hz=None if waveform.bare else _antenna_hz(row, at.cfo_rx, n_rx, spacing_hz),
        correction_ppm=tuning.correction_ppm,
    )


def frame_detail(
    result: FrameResult,
    measurement: np.void,
    waveform: Waveform,
    plan: Plan,
    arrays: FrameArrays,
    finder: FrameFinder,
) -> FrameDetail:
    """Copy out the arrays of the frame measured last, whose samples the finder still holds."""
    samples, lags = finder.lined_up, finder.lags
    band, window = band_subcarriers(waveform), int(measurement["window"])
    delay = int(measurement["delay"])
    if waveform.bare:
        channel = _training_channel(plan, arrays, samples, window, result, waveform, delay)
    else:
        channel = arrays.channel * np.exp(2j * np.pi * band * delay / waveform.fft_size)

    n_payload = 0 if result.evm_db is None else waveform.payload_symbols
    spectra = np.empty((n_payload, *arrays.spectra.shape[1:]), np.complex64)
    uncorrected, still = np.empty_like(arrays.points[:n_payload]), np.zeros(n_payload)
    first, no_dc = window + 2 * waveform.symbol_samples, np.zeros(len(samples), np.complex64)
    symbol_spectra(plan.training, samples, first, no_dc, 0.0, 0.0, band.size // 2, spectra)
    demodulate(plan.payload, arrays.weights, spectra, still, still, uncorrected)
    heard = np.isin(np.arange(waveform.n_tx), result.tx_heard)[:, None]
    blank = np.where(heard & (plan.payload.amplitudes > 0), 1, np.nan).astype(np.float32)
    start, margin = window + delay - waveform.prefix, waveform.symbol_samples // 2
    low = max(0, start - margin)
    return FrameDetail(
        result=result,
        icfo_candidates=np.asarray(icfo_candidates(waveform.comb_spacing)),
        icfo_metric=arrays.icfo_metric.copy(),
        subcarriers=band,
        channel=(channel / frame_scale(waveform)).astype(np.complex64),
        sent=plan.payload.sent[:n_payload] * blank,
        corrected=arrays.points[:n_payload] * blank,
        uncorrected=uncorrected * blank,
        samples=finder.samples[:, low : start + waveform.frame_samples + margin].copy(),
        first_sample=int(measurement["start"]) - (start - low),
        rx_lags=lags.rx,
        tx_lags=lags.tx,
    )


def _training_channel(
    plan: Plan,
    arrays: FrameArrays,
    samples: np.ndarray,
    window: int,
    result: FrameResult,
    waveform: Waveform,
    delay: int,
) -> np.ndarray:
    """`(n_rx, n_tx, band)` from a bare frame's pilots, interpolated through their P taps."""
    size, period, band = waveform.fft_size, waveform.pilots_per_comb, band_subcarriers(waveform)
    no_dc = np.zeros(len(samples), np.complex64)
    symbol_spectra(
        plan.training, samples, window, no_dc, result.cfo_subcarriers, 0.0, 0, arrays.spectra
    )
    combs = np.array(waveform.combs)[:, None]
    bins = combs + waveform.comb_spacing * np.arange(period)
    pilots = (
        arrays.spectra[0][:, bins]
        * plan.training.matched
        * np.exp(2j * np.pi * bins * delay / size)
    )
    delays = np.arange(period) - period // 4
    taps = np.zeros((*pilots.shape[:2], size), complex)
    taps[..., delays] = np.fft.ifft(pilots)[..., delays] * np.exp(
        2j * np.pi * combs * delays / size
    )
    return np.fft.fft(taps)[..., band] * math.sqrt(period * waveform.n_tx / waveform.comb_spacing)
