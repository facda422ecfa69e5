"""Split what the model leaves outside bursts into noise, steady interference and the unexplained.

Noise is as strong in the silence as in the frame, flat wherever the signal gets through, and
independent between antennas. What is only in the frame is distortion that the model lacks. What
stands out in frequency, or reaches the antennas alike, is another signal.
"""

from dataclasses import dataclass

import numpy as np

from mimo_cfo.receiver.diagnosis.fit.bursts import radial
from mimo_cfo.receiver.diagnosis.fit.maths import TINY, power
from mimo_cfo.receiver.diagnosis.fit.model import LinkModel

_SILENCE_SIGMAS = 3.0
_SMOOTHED_BINS = 16
_FLOOR_QUANTILE = 0.15
_PASSED = 0.4
"""Bins with less than this share of the signal's upper quartile may lie on a filter's slope."""
_LINE_SIGMAS = 5.5
_ROUNDING_SLACK = 1.5
"""A signal of very few steps is rounded by up to this many times what the formula gives."""
_DC_BINS = 2.5
"""A line spreads this far in a tapered spectrum."""
_INDEPENDENT = 0.7
"""The least eigenvalue of the antennas' correlation above which their noise counts as their own."""


@dataclass(frozen=True)
class Background:
    noise: np.ndarray
    """`(n_rx, band)` power per subcarrier."""
    steady_share: np.ndarray
    """`(n_rx,)` share of the residual that is there whether or not the frame is."""
    foreign: np.ndarray
    """`(n_rx, band)` power of steady interference; all 0 if there is none."""
    unexplained: np.ndarray
    """`(n_rx,)` power of what comes only with the frame, and is not across it as phase noise is."""


def split_background(
    model: LinkModel, error: np.ndarray, gains: np.ndarray, rounding: float
) -> Background:
    """`error` is the clean residual, and `gains` `(n_rx, band)` the signal's power.

    `rounding` is the converter's own noise, which a silence below its first step does not show.
    """
    known = model.known
    taper = np.hanning(known.waveform.fft_size).astype(np.float32) * np.float32((8 / 3) ** 0.5)
    spectra = known.symbol_spectra(error, known.waveform.prefix // 2, taper)
    clean_share = max(
        float(model.clean[int(known.symbol_middles[0]) : known.frame.stop].mean()), 0.02
    )
    share, unexplained = _steady_share(model, error, rounding)
    density = power(spectra).mean(axis=0) * share[:, None] / clean_share
    smooth, looks = _smoothed(density), len(spectra) * clean_share
    if share.min() < 0.5:  # Distortion hides the shape of what lies under it.
        flat = np.broadcast_to(density.mean(axis=1, keepdims=True), density.shape)
        return Background(flat, share, np.zeros_like(density), unexplained)

    passed = gains >= _PASSED * np.quantile(gains, 0.75, axis=1, keepdims=True)
    smoothed_looks = looks * _SMOOTHED_BINS / 2  # The taper ties each bin to its neighbours.
    floor = np.array(
        [[np.quantile(row[use], _FLOOR_QUANTILE)] for row, use in zip(smooth, passed, strict=True)]
    ) * (1 + 1 / smoothed_looks**0.5)
    raised = (density > floor * _ceiling(looks)) | (smooth > floor * _ceiling(smoothed_looks))
    noise = np.where(raised, floor, np.minimum(_smoothed(np.where(raised, floor, density)), smooth))
    # What lies on a mixer's own frequency is the radio's: its DC, or a notch that rings.
    distances = np.abs(known.band[:, None] - np.array(model.mixer_cycles) * known.waveform.fft_size)
    folded = model.is_folded(known.band / known.waveform.fft_size)
    foreign = raised & (distances.min(axis=1) > _DC_BINS) & ~folded
    foreign = np.where(foreign, np.maximum(density - floor, 0), 0)
    own = _independent_share(spectra * ~raised.any(axis=0), looks)
    # Antennas that hear the same signal also round it alike.
    own = max(own, min(1.0, _ROUNDING_SLACK * rounding / (float(noise.mean()) + TINY)))
    return Background(noise * own, share, foreign + noise * (1 - own), unexplained)


def _steady_share(
    model: LinkModel, error: np.ndarray, rounding: float
) -> tuple[np.ndarray, np.ndarray]:
    """The `steady_share` and the `unexplained` of `Background`."""
    known, clean = model.known, model.clean
    in_band, inside = model.filtered(error), np.zeros(known.size, bool)
    inside[known.frame] = True
    if not (inside & clean).any():
        return np.ones(len(error)), np.zeros(len(error))
    total = power(in_band[:, inside & clean]).mean(axis=1) + TINY
    steady = along = 2 * power(radial(in_band, model.linear)[:, inside & clean]).mean(axis=1)
    if (silence := model.silence(in_band)) is not None:
        silence = np.maximum(silence, rounding * known.in_band.mean())
        count = max(1, min(known.margin, known.silence_samples // 2) - known.waveform.prefix)
        steady = np.where(silence * (1 + _SILENCE_SIGMAS / count**0.5) < along, silence, along)
    return np.minimum(1, steady / total), np.maximum(np.minimum(along, total) - steady, 0)


def _ceiling(looks: float) -> float:
    """What the mean of this many powers of noise does not reach, over its expected value."""
    return (1 + _LINE_SIGMAS / (2 * looks) ** 0.5) ** 2


def _smoothed(density: np.ndarray) -> np.ndarray:
    window = np.ones(min(_SMOOTHED_BINS, density.shape[1]))
    counts = np.convolve(np.ones(density.shape[1]), window, "same")
    return np.array([np.convolve(row, window, "same") for row in density]) / counts


def _independent_share(spectra: np.ndarray, looks: float) -> float:
    """The share of `(symbol, n_rx, band)` noise that the antennas do not have in common."""
    n_rx, band = spectra.shape[1:]
    if n_rx == 1 or looks * band < 200 * n_rx:
        return 1.0
    rows = spectra.swapaxes(0, 1).reshape(n_rx, -1).astype(complex)
    sizes = np.sqrt(power(rows).sum(axis=1))
    rows = rows[sizes > 0] / sizes[sizes > 0, None]
    least = float(np.linalg.eigvalsh(rows @ rows.conj().T)[0]) if len(rows) else 1.0
    # Below a millionth, the channels are copies of one another.
    return least if 1e-6 < least < _INDEPENDENT else 1.0
