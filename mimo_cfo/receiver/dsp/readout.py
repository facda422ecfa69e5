"""Turn the kernels' measurements into results with units."""

import math

import numpy as np

from mimo_cfo.receiver.dsp.estimate.correct import symbol_spectra
from mimo_cfo.receiver.dsp.estimate.demodulate import demodulate
from mimo_cfo.receiver.dsp.paper.icfo import icfo_candidates
from mimo_cfo.receiver.dsp.plan import MEASUREMENT, FrameArrays, Plan
from mimo_cfo.results.record import FrameDetail, FrameResult
from mimo_cfo.transmitter.frame import band_subcarriers, frame_scale
from mimo_cfo.transmitter.waveform import Waveform

_SNR, _EVM, _HEARD = (MEASUREMENT.fields[name][1] // 8 for name in ("snr", "evm", "heard"))  # type: ignore[index]


def _decibels(ratio: float) -> float | None:
    return round(1000 * math.log10(ratio)) / 100 if ratio > 0 else None


def frame_result(
    row: list[float],
    waveform: Waveform,
    n_rx: int,
    sample_rate_hz: float,
    frequency_hz: float | None,
) -> FrameResult:
    """`row` is one flattened `MEASUREMENT`."""
    start, cfo, variance, bound, ambiguous, cfo_ts0, icfo, fcfo, clock, ber, damaged = row[:11]
    snr, evm, heard = row[_SNR : _SNR + n_rx], row[_EVM : _EVM + waveform.n_tx], row[_HEARD:]
    spacing_hz = sample_rate_hz / waveform.fft_size
    start_sample = max(0, int(start))
    return FrameResult(
        start_sample=start_sample,
        time_s=start_sample / sample_rate_hz,
        cfo_hz=cfo * spacing_hz,
        cfo_subcarriers=cfo,
        cfo_ppm=1e6 * cfo * spacing_hz / frequency_hz if frequency_hz else None,
        cfo_std_hz=math.sqrt(variance) * spacing_hz,
        cfo_bound_hz=math.sqrt(bound) * spacing_hz,
        cfo_ambiguous=bool(ambiguous),
        cfo_ts0_hz=cfo_ts0 * spacing_hz,
        cfo_rpbe_hz=None if math.isnan(fcfo) else (icfo + fcfo) * spacing_hz,
        icfo=int(icfo),
        fcfo=None if math.isnan(fcfo) else fcfo,
        snr_db=_decibels(sum(snr) / n_rx),
        snr_rx_db=[_decibels(ratio) for ratio in snr],
        clock_error_ppm=None if math.isnan(clock) else 1e6 * clock,
        ber=None if math.isnan(ber) else ber,
        evm_db=None if math.isnan(ber) else [_decibels(ratio) for ratio in evm],
        tx_heard=[tx for tx in range(waveform.n_tx) if heard[tx]],
        damaged=bool(damaged),
        sample_rate_hz=sample_rate_hz,
        frequency_hz=frequency_hz,
    )


def frame_detail(
    result: FrameResult,
    measurement: np.void,
    waveform: Waveform,
    plan: Plan,
    arrays: FrameArrays,
    samples: np.ndarray,
) -> FrameDetail:
    """Copy out the arrays of the frame measured last, whose `samples` are still in the buffer."""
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
        samples=samples[:, low : start + waveform.frame_samples + margin].copy(),
        first_sample=int(measurement["start"]) - (start - low),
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
