"""Each frame's channel as a user sees it: from TX to RX samples, with delay 0 at its start."""

import math

import numpy as np

from mimo_cfo.jit.kernel import kernel
from mimo_cfo.receiver.dsp.estimate.correct import remove_cfo
from mimo_cfo.receiver.dsp.estimate.training_taps import TrainingPlan
from mimo_cfo.receiver.dsp.runtime.vectors import fill_ramp, mix, phasor
from mimo_cfo.transmitter.frame import band_subcarriers, frame_scale
from mimo_cfo.transmitter.waveform import Waveform


def full_responses(waveform: Waveform, records: np.ndarray, estimates: np.ndarray) -> np.ndarray:
    """`(frame, n_rx, n_tx, band)`, from `estimates` as seen from each frame's FFT window."""
    responses = np.empty_like(estimates)
    _undo_delays(records, estimates, waveform.fft_size, 1 / frame_scale(waveform), responses)
    return responses


@kernel
def _undo_delays(
    records: np.ndarray, estimates: np.ndarray, fft_size: int, gain: float, out: np.ndarray
) -> None:
    count, n_rx, n_tx, band = estimates.shape
    ramp = np.empty(band, np.complex64)
    for frame in range(count):
        step_rad = math.tau * records[frame]["delay"] / fft_size
        fill_ramp(ramp, gain * phasor(-step_rad * (band // 2)), step_rad)
        for rx in range(n_rx):
            for tx in range(n_tx):
                mix(estimates[frame, rx, tx], np.complex64(0), ramp, out[frame, rx, tx])


def bare_responses(
    waveform: Waveform, plan: TrainingPlan, records: np.ndarray, training: np.ndarray
) -> np.ndarray:
    """The same from `(frame, n_rx, N)` training symbols: their pilots, through their P taps."""
    size, period = waveform.fft_size, waveform.pilots_per_comb
    combs = np.array(waveform.combs)[:, None]
    bins, delays = (
        combs + waveform.comb_spacing * np.arange(period),
        np.arange(period) - period // 4,
    )
    gain = math.sqrt(period * waveform.n_tx / waveform.comb_spacing) / frame_scale(waveform)
    responses = []
    for record, symbol in zip(records, training, strict=True):
        spectra = np.fft.fft(remove_cfo(symbol, record["cfo"] / size), norm="ortho")
        pilots = (
            spectra[:, bins] * plan.matched * np.exp(2j * np.pi * bins * record["delay"] / size)
        )
        taps = np.zeros((*pilots.shape[:2], size), complex)
        taps[..., delays] = np.fft.ifft(pilots)[..., delays]
        taps[..., delays] *= gain * np.exp(2j * np.pi * combs * delays / size)
        responses.append(np.fft.fft(taps)[..., band_subcarriers(waveform)])
    return np.array(responses, np.complex64)
