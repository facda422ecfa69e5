"""Measure the paths from each TX port to each RX port, on frames sent with no offset."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from mimo_cfo.receiver.dsp.estimate.correct import remove_cfo
from mimo_cfo.results import responses
from mimo_cfo.results.record import FrameDetail
from mimo_cfo.transmitter.frame import ANTENNA_RMS, frame_burst
from mimo_cfo.transmitter.waveform import Waveform

_TINY = 1e-20
_FLOOR = 0.1
"""A path that brings less than this share of the noise power is lost in the channel's smoothing."""
_CABLE = 0.01
"""A path with less than this share of the strongest one's power is leakage, not a cable."""
_CLEARLY = 2.0
"""The power ratio by which another TX must beat a port's own to count as its source."""


@dataclass(frozen=True)
class FramePaths:
    """One frame's measurements. Powers are plain ratios, and arrays are `(n_rx,)` unless said."""

    gain: np.ndarray
    """`(n_rx, n_tx)` from TX samples to RX samples, averaged over the band."""
    delay_samples: np.ndarray
    """`(n_rx, n_tx)` from the frame's start."""
    phase_rad: np.ndarray
    """`(n_rx, n_tx)` at the carrier, with an arbitrary common part."""
    noise: np.ndarray
    dc: np.ndarray
    image: np.ndarray


@dataclass(frozen=True)
class Port:
    """One RX port. Skew and phase are against the first port that has a cable."""

    rx: int
    expected_tx: int
    tx: int | None
    """The TX port that is cabled to it."""
    gains_db: list[float | None]
    """From each TX port; None below `floor_db`."""
    floor_db: float
    dc_dbfs: float
    snr_db: float | None = None
    crosstalk_db: float | None = None
    """The strongest other TX against its own, or the floor if none stands above that."""
    skew_samples: float | None = None
    worst_skew_samples: float | None = None
    phase_deg: float | None = None
    phase_wander_deg: float | None = None
    image_db: float | None = None


def decibels(power_ratio: float) -> float:
    return round(float(responses.decibels(np.asarray(power_ratio))), 2)


def measure_paths(frames: Sequence[FrameDetail], waveform: Waveform) -> list[FramePaths]:
    sent = frame_burst(waveform)
    return [_measure(frame, sent, waveform) for frame in frames]


def _measure(detail: FrameDetail, sent: np.ndarray, waveform: Waveform) -> FramePaths:
    result = detail.result
    samples = detail.samples[:, result.start_sample - detail.first_sample :][:, : sent.shape[1]]
    cfo = result.cfo_hz / result.sample_rate_hz
    gain = np.mean(np.abs(detail.channel) ** 2, axis=-1, dtype=float)
    delay, phase = _delay_and_phase(detail.channel, detail.subcarriers, waveform.fft_size)
    noise, dc, image = _fit_flaws(detail, samples, sent, waveform)
    # The channel estimate spans one prefix, so a port that slipped further looks like noise.
    for rx in np.flatnonzero(noise > ANTENNA_RMS**2 * gain.sum(axis=1)):
        tx, lag, power, rest = _correlate(remove_cfo(samples[rx], cfo), sent)
        if abs(lag) > waveform.prefix // 4 and ANTENNA_RMS**2 * power > _FLOOR * rest:
            gain[rx], noise[rx] = 0, rest
            gain[rx, tx], delay[rx, tx], phase[rx, tx] = power, lag, np.nan
    return FramePaths(gain, delay, phase, noise, dc, image)


def _delay_and_phase(
    channel: np.ndarray, subcarriers: np.ndarray, fft_size: int
) -> tuple[np.ndarray, np.ndarray]:
    """The phase slope of `(..., band)` responses, from ever longer lags, and the phase at 0."""
    slope = np.zeros((*channel.shape[:-1], 1))
    for lag in (1, subcarriers.size // 16, subcarriers.size // 2):
        flat = channel * np.exp(-1j * slope * subcarriers)
        turn = np.sum(flat[..., lag:] * flat[..., :-lag].conj(), axis=-1, keepdims=True)
        slope += np.angle(turn) / lag
    phase = np.angle(np.sum(channel * np.exp(-1j * slope * subcarriers), axis=-1))
    return -slope[..., 0] * fft_size / (2 * np.pi), phase


def _predict_payload(
    detail: FrameDetail, sent: np.ndarray, times: np.ndarray, waveform: Waveform
) -> np.ndarray:
    """`(n_rx, symbol, N)` what the channel, CFO and clock error make of `sent` at `times`."""
    result, band, size = detail.result, detail.subcarriers, waveform.fft_size
    spectra = np.zeros((len(detail.channel), *times.shape), complex)
    spectra[..., band] = np.einsum(
        "rtk,tsk->rsk", detail.channel, np.fft.fft(sent[:, times])[..., band]
    )
    # The channel holds at the reference symbol's middle. From there a faster clock runs ahead:
    # exactly from window to window, and to first order inside each.
    ahead = (
        1e-6
        * (result.clock_error_ppm or 0)
        * (times - waveform.symbol_samples - waveform.prefix - size / 2)
    )
    middle, slope = ahead.mean(axis=1, keepdims=True), 2j * np.pi * np.fft.fftfreq(size)
    spectra *= np.exp(slope * middle)
    predicted = np.fft.ifft(spectra) + (ahead - middle) * np.fft.ifft(spectra * slope)
    return predicted * np.exp(2j * np.pi * result.cfo_hz / result.sample_rate_hz * times)


def _fit_flaws(
    detail: FrameDetail, samples: np.ndarray, sent: np.ndarray, waveform: Waveform
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Noise, DC and image powers from a least-squares fit of y = a x + b conj(x) + c.

    y is the payload in `samples`, which begin at the frame's start, and x is its prediction.
    """
    # The windows begin a little inside the prefix, clear of a radio's filter tails on both sides.
    firsts = np.arange(2, waveform.n_symbols) * waveform.symbol_samples + waveform.prefix * 7 // 8
    times = firsts[:, None] + np.arange(waveform.fft_size)
    predicted, received = _predict_payload(detail, sent, times, waveform), samples[:, times]
    # Follow each symbol's phase as the receiver does, or phase noise would pass for a low SNR.
    turns = np.sum((received - received.mean((1, 2), keepdims=True)) * predicted.conj(), (0, 2))
    predicted *= np.exp(1j * np.angle(turns * turns.sum().conj()))[:, None]
    flaws = []
    for x, y in zip(predicted, received, strict=True):
        terms = np.stack([x.ravel(), x.ravel().conj(), np.ones(x.size)])
        normal = terms.conj() @ terms.T + _TINY * np.eye(3)
        fit = np.linalg.solve(normal, terms.conj() @ y.ravel())
        direct, mirrored, dc = np.abs(fit) ** 2
        noise = np.mean(np.abs(y.ravel() - fit @ terms) ** 2)
        flaws.append((noise + _TINY, dc, mirrored / (direct + _TINY)))
    noises, dcs, images = np.transpose(flaws)
    return noises, dcs, images


def _correlate(received: np.ndarray, sent: np.ndarray) -> tuple[int, int, float, float]:
    """The TX port, lag and power gain that best explain `received`, and the power left over."""
    n = received.size
    received = received - received.mean()
    lags = np.arange(-(n // 2), n // 2)
    products = np.fft.ifft(np.fft.fft(received, 2 * n) * np.fft.fft(sent, 2 * n).conj())[:, lags]
    tx, best = np.unravel_index(np.argmax(np.abs(products)), products.shape)
    lag = int(lags[best])
    energy = np.sum(np.abs(sent[tx, max(0, -lag) : n - max(0, lag)]) ** 2, dtype=float)
    peak = abs(complex(products[tx, best])) ** 2
    rest = (np.sum(np.abs(received) ** 2, dtype=float) - peak / energy) / n
    return int(tx), lag, float(peak / energy**2), max(float(rest), _TINY)


def summarise_ports(frames: Sequence[FramePaths]) -> list[Port]:
    """RX port i is expected on TX port i, or behind a splitter on TX port i modulo their count."""
    if not frames:
        return []
    gain, noise, dc, image = (
        np.median([getattr(frame, name) for frame in frames], axis=0)
        for name in ("gain", "noise", "dc", "image")
    )
    delays = np.array([frame.delay_samples for frame in frames])
    phases = np.array([frame.phase_rad for frame in frames])
    floor = _FLOOR * noise / ANTENNA_RMS**2
    ports: list[Port] = []
    reference: tuple[int, int] | None = None
    for rx, row in enumerate(gain):
        expected = rx % row.size
        tx = int(row.argmax()) if row.max() > _CLEARLY * row[expected] else expected
        gains_db = [decibels(power) if power > floor[rx] else None for power in row]
        levels = gains_db, decibels(floor[rx]), decibels(dc[rx])
        if row[tx] <= max(floor[rx], _CABLE * gain.max()):
            ports.append(Port(rx, expected, None, *levels))
            continue
        reference = reference or (rx, tx)
        skews = delays[:, rx, tx] - delays[:, reference[0], reference[1]]
        turns = np.exp(1j * (phases[:, rx, tx] - phases[:, reference[0], reference[1]]))
        turns = turns[np.isfinite(turns)]
        leak = np.delete(row, tx).max(initial=floor[rx])
        ports.append(
            Port(
                rx,
                expected,
                tx,
                *levels,
                snr_db=decibels(ANTENNA_RMS**2 * row.sum() / noise[rx]),
                crosstalk_db=decibels(leak / row[tx]) if row.size > 1 else None,
                skew_samples=round(float(np.median(skews)), 4),
                worst_skew_samples=round(float(max(skews, key=abs)), 4),
                phase_deg=_degrees(np.angle(turns.sum())) if turns.size else None,
                phase_wander_deg=_degrees(np.ptp(np.angle(turns * turns.sum().conj())))
                if turns.size
                else None,
                image_db=decibels(image[rx]) if turns.size else None,
            )
        )
    return ports


def _degrees(angle_rad: float) -> float:
    return round(float(np.degrees(angle_rad)), 2)
