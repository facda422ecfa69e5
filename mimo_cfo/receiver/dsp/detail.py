"""A frame's arrays, for plots and export."""

import math
from collections.abc import Callable
from functools import partial

import numpy as np

from mimo_cfo.receiver.dsp.estimate.correct import symbol_spectra
from mimo_cfo.receiver.dsp.estimate.demodulate import demodulate
from mimo_cfo.receiver.dsp.finder import FrameFinder
from mimo_cfo.receiver.dsp.paper.icfo import icfo_candidates
from mimo_cfo.receiver.dsp.plan import FrameArrays, Plan
from mimo_cfo.results.record import FrameDetail
from mimo_cfo.transmitter.frame import band_subcarriers, frame_scale
from mimo_cfo.transmitter.waveform import Waveform


def frame_detail(
    measurement: np.void,
    waveform: Waveform,
    plan: Plan,
    arrays: FrameArrays,
    finder: FrameFinder,
) -> Callable[..., FrameDetail]:
    """Copy out the arrays of the frame measured last, whose samples the finder still holds.

    The function returned takes the fields that come later: `result` and `icfo_metric`.
    """
    samples, lags = finder.lined_up, finder.lags
    band, window = band_subcarriers(waveform), int(measurement["window"])
    delay = int(measurement["delay"])
    if waveform.bare:
        channel = _training_channel(
            plan, arrays, samples, window, measurement["cfo"], waveform, delay
        )
    else:
        channel = arrays.channel * np.exp(2j * np.pi * band * delay / waveform.fft_size)

    n_payload = 0 if math.isnan(measurement["ber"]) else waveform.payload_symbols
    spectra = np.empty((n_payload, *arrays.spectra.shape[1:]), np.complex64)
    uncorrected, still = np.empty_like(arrays.points[:n_payload]), np.zeros(n_payload)
    first, no_dc = window + 2 * waveform.symbol_samples, np.zeros(len(samples), np.complex64)
    symbol_spectra(plan.training, samples, first, no_dc, 0.0, 0.0, band.size // 2, spectra)
    demodulate(plan.payload, arrays.weights, spectra, still, still, uncorrected)
    heard = measurement["heard"][: waveform.n_tx, None] > 0
    blank = np.where(heard & (plan.payload.amplitudes > 0), 1, np.nan).astype(np.float32)
    start, margin = window + delay - waveform.prefix, waveform.symbol_samples // 2
    low = max(0, start - margin)
    return partial(
        FrameDetail,
        icfo_candidates=np.asarray(icfo_candidates(waveform.comb_spacing)),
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
    cfo: float,
    waveform: Waveform,
    delay: int,
) -> np.ndarray:
    """`(n_rx, n_tx, band)` from a bare frame's pilots, interpolated through their P taps."""
    size, period, band = waveform.fft_size, waveform.pilots_per_comb, band_subcarriers(waveform)
    no_dc = np.zeros(len(samples), np.complex64)
    symbol_spectra(plan.training, samples, window, no_dc, cfo, 0.0, 0, arrays.spectra)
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
