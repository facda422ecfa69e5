"""A frame's arrays, for plots and export."""

import math
from collections.abc import Callable
from functools import partial

import numpy as np

from mimo_cfo.receiver.dsp.buffer import look_ahead_samples
from mimo_cfo.receiver.dsp.estimate.correct import symbol_spectra
from mimo_cfo.receiver.dsp.estimate.demodulate import demodulate
from mimo_cfo.receiver.dsp.finder import FrameFinder
from mimo_cfo.receiver.dsp.paper.icfo import icfo_candidates
from mimo_cfo.receiver.dsp.plan import FrameBuffers, Plan
from mimo_cfo.results.record import FrameDetail, Surroundings
from mimo_cfo.transmitter.frame import band_subcarriers
from mimo_cfo.transmitter.waveform import Waveform


def frame_detail(
    measurement: np.void,
    waveform: Waveform,
    plan: Plan,
    arrays: FrameBuffers,
    finder: FrameFinder,
) -> Callable[..., FrameDetail]:
    """Copy out the arrays of the frame measured last, whose samples the finder still holds.

    The function returned takes the fields that come later: `result`, `icfo_metric` and `channel`.
    """
    samples, lags = finder.lined_up, finder.lags
    band, window = band_subcarriers(waveform), int(measurement["window"])
    delay = int(measurement["delay"])
    n_payload = 0 if math.isnan(measurement["ber"]) else waveform.payload_symbols
    spectra = np.empty((n_payload, *arrays.spectra.shape[1:]), np.complex64)
    uncorrected, still = np.empty_like(arrays.points[:n_payload]), np.zeros(n_payload)
    zero_bin, no_hints = band.size // 2, np.empty(0, np.int64)
    first, no_dc = window + 2 * waveform.symbol_samples, np.zeros(len(samples), np.complex64)
    symbol_spectra(plan.training, samples, first, no_dc, 0.0, 0.0, zero_bin, spectra, no_hints)
    demodulate(plan.payload, arrays.weights, spectra, still, still, uncorrected)
    heard = measurement["heard"][: waveform.n_tx, None] > 0
    blank = np.where(heard & (plan.payload.amplitudes > 0), 1, np.nan).astype(np.float32)
    start, margin = window + delay - waveform.prefix, waveform.symbol_samples // 2
    low = max(0, start - margin)
    return partial(
        FrameDetail,
        icfo_candidates=np.asarray(icfo_candidates(waveform.comb_spacing)),
        subcarriers=band,
        sent=_joined(plan.payload.known[:n_payload], blank * plan.payload.to_points[:, None]),
        corrected=_joined(arrays.points[:n_payload], blank),
        uncorrected=_joined(uncorrected, blank),
        samples=finder.samples[:, low : start + waveform.frame_samples + margin].copy(),
        first_sample=int(measurement["start"]) - (start - low),
        rx_lags=lags.rx,
        tx_lags=lags.tx,
        surroundings=_surroundings(waveform, finder, start, delay, arrays.forecast.dc),
    )


def _surroundings(
    waveform: Waveform, finder: FrameFinder, start: int, delay: int, dc: np.ndarray
) -> Surroundings | None:
    if not waveform.own_samples:
        return None
    margin, period = waveform.symbol_samples // 2, waveform.frame_period
    rows = list(zip(finder.samples, finder.lags.rx + start - margin, strict=True))

    def cut(distance: int, length: int) -> np.ndarray:
        pieces = [row[first + distance :][: length + 2 * margin] for row, first in rows]
        return np.array(pieces) - dc[:, None]

    distances = (period, -period) if look_ahead_samples(waveform) else ()
    known = waveform.n_symbols * waveform.symbol_samples
    neighbours = {distance: cut(distance, known) for distance in distances}
    return Surroundings(cut(0, waveform.frame_samples), neighbours, delay)


def _joined(parts: np.ndarray, factors: np.ndarray) -> np.ndarray:
    """`(symbol, n_tx, band)` complex points from their parts, times `(n_tx, band)` factors."""
    points = np.empty(parts[:, :, 0].shape, np.complex64)
    points.real, points.imag = parts[:, :, 0] * factors, parts[:, :, 1] * factors
    return points
