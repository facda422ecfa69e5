"""Measure the paths from each TX port to each RX port, on frames sent with no offset."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from mimo_cfo.loopback.points import Port, worst
from mimo_cfo.receiver.diagnosis.fit.align import align
from mimo_cfo.receiver.diagnosis.fit.distortion import Distortion
from mimo_cfo.receiver.diagnosis.fit.known import known_frame
from mimo_cfo.receiver.diagnosis.fit.maths import TINY, fft, phasors, power
from mimo_cfo.receiver.diagnosis.fit.model import LinkModel
from mimo_cfo.receiver.diagnosis.fit.symbols import SymbolView
from mimo_cfo.receiver.dsp.estimate.correct import remove_cfo
from mimo_cfo.results import responses
from mimo_cfo.results.record import FrameDetail
from mimo_cfo.transmitter.frame import ANTENNA_RMS, frame_burst
from mimo_cfo.transmitter.waveform import Waveform

_FLOOR = 0.1
"""A path that brings less than this share of the noise power is lost in the channel's smoothing."""
_CABLE = 0.01
"""A path with less than this share of the strongest one's power is leakage, not a cable."""
_CLEARLY = 2.0
"""The power ratio by which another TX must beat a port's own to count as its source."""
_SLICES = 16
"""Flatness compares so many slices of the band. Narrower ones would show more of the noise."""


@dataclass(frozen=True)
class FramePaths:
    """One frame's paths, each `(n_rx, n_tx)`."""

    gain: np.ndarray
    """The power ratio from TX samples to RX samples, averaged over the band."""
    slices: np.ndarray
    """The same for each slice of the band, along a third axis."""
    delay_samples: np.ndarray
    phase_rad: np.ndarray
    """At the carrier, with an arbitrary common part."""


@dataclass(frozen=True)
class FrameFlaws:
    """One frame's powers, each `(n_rx,)`."""

    noise: np.ndarray
    """All that is left after DC, image, clock error and each symbol's common phase."""
    dc: np.ndarray
    image: np.ndarray
    """Of both ends together, over the signal."""
    distortion: Distortion


def decibels(power_ratio: float) -> float:
    return round(float(responses.decibels(np.asarray(power_ratio))), 2)


def measure_paths(detail: FrameDetail, waveform: Waveform) -> FramePaths:
    gains = power(detail.channel).astype(float)
    slices = np.stack([part.mean(axis=-1) for part in np.array_split(gains, _SLICES, -1)], -1)
    slope_rad, total = responses.slope_and_phase(detail.channel, detail.subcarriers)
    delay, phase = -slope_rad * waveform.fft_size / (2 * np.pi), np.angle(total)
    if detail.rx_lags is not None and detail.tx_lags is not None:
        delay += detail.rx_lags[:, None] + detail.tx_lags
    gain = gains.mean(axis=-1)
    for rx, tx, lag, slipped_gain, _ in _far_slips(detail, waveform):
        gain[rx] = 0
        gain[rx, tx], delay[rx, tx], phase[rx, tx] = slipped_gain, lag, np.nan
    return FramePaths(gain, slices, delay, phase)


def _far_slips(
    detail: FrameDetail, waveform: Waveform
) -> Iterator[tuple[int, int, int, float, float]]:
    """Ports that slipped beyond the receiver's reach, so that most of their power seems noise.

    Yields the RX port, its TX port, the lag, the power gain, and the power left over.
    """
    result, n = detail.result, waveform.frame_samples
    samples = detail.samples[:, result.start_sample - detail.first_sample :][:, :n]
    explained = ANTENNA_RMS**2 * power(detail.channel).mean(axis=-1).sum(axis=1)
    for rx in np.flatnonzero(samples.var(axis=1) > 2 * explained).tolist():
        sent, lags = frame_burst(waveform), np.arange(-(n // 2), n // 2)
        heard = remove_cfo(samples[rx] - samples[rx].mean(), result.cfo_hz / result.sample_rate_hz)
        match = power(np.fft.ifft(fft(heard, 2 * n) * fft(sent, 2 * n).conj())[:, lags])
        tx, place = np.unravel_index(match.argmax(), match.shape)
        lag = int(lags[place])
        energy = float(power(sent[tx, max(0, -lag) : n - max(0, lag)]).sum())
        gain = float(match.max()) / energy**2
        rest = max(float(power(heard).sum()) - gain * energy, TINY) / n
        if abs(lag) > waveform.prefix // 4 and ANTENNA_RMS**2 * gain > _FLOOR * rest:
            yield rx, int(tx), lag, gain, rest


def fit_flaws(examples: Sequence[FrameDetail], waveform: Waveform, count: int) -> list[FrameFlaws]:
    """The diagnosis's fit of so many frames, those around the median EVM."""
    ranked = sorted(examples, key=lambda detail: worst(detail.result.evm_db or ()) or 0.0)
    first = max(0, (len(ranked) - count) // 2)
    return [_fit(detail, waveform) for detail in ranked[first : first + count]]


def _fit(detail: FrameDetail, waveform: Waveform) -> FrameFlaws:
    known, result = known_frame(waveform), detail.result
    samples = np.nan_to_num(detail.samples, posinf=0, neginf=0)
    aligned = align(known, result, samples, detail.first_sample)
    model = LinkModel(known, aligned, SymbolView(known, aligned.samples), 0.0)
    frame, distortion = known.frame, model.distortion
    signal = power(model.linear[:, frame]).mean(axis=1)
    left = model.received - model.linear - distortion.of("image", "carrier")
    wander = model.phase_rad[frame].reshape(len(known.spectra), -1).var(axis=1).mean()
    # The receiver's windows begin a little inside the prefix, clear of a filter's tails.
    within = (np.arange(known.size) - frame.start) % waveform.symbol_samples
    within -= waveform.prefix * 7 // 8
    windows = (aligned.valid & (within >= 0) & (within < waveform.fft_size))[frame]
    noise = power(left[:, frame][:, windows]).mean(axis=1) + wander * signal
    # The fit has no mean. DC is the samples' own, less the little that the signal brings.
    turns = phasors(2 * np.pi * aligned.cycles_per_sample * np.arange(known.size) + model.phase_rad)
    brought = (model.linear * turns)[:, frame].mean(axis=1) * aligned.scale**0.5
    offset = result.start_sample - detail.first_sample - known.margin
    dc = samples[:, offset + frame.start : offset + frame.stop].mean(axis=1) - brought
    image = power(distortion.of("image")[:, frame]).mean(axis=1) / (signal + TINY)
    if "image" in distortion.alike:  # The fit shares it out loosely then, so weigh it whole.
        direct = model.linear[:, frame][:, windows]
        mirrored = (left + distortion.of("image"))[:, frame][:, windows]
        image = power((mirrored * direct).mean(axis=1) / (power(direct).mean(axis=1) + TINY))
    noise = noise * aligned.scale + TINY
    for rx, *_, rest in _far_slips(detail, waveform):
        noise[rx] = rest
    return FrameFlaws(noise, power(dc), image, distortion)


def summarise_ports(frames: Sequence[FramePaths], flaws: Sequence[FrameFlaws]) -> list[Port]:
    """RX port i is expected on TX port i, or behind a splitter on TX port i modulo their count."""
    if not frames:
        return []
    noise, dc, image = np.median([(each.noise, each.dc, each.image) for each in flaws], axis=0)
    gain = np.median([frame.gain for frame in frames], axis=0)
    slices = np.median([frame.slices for frame in frames], axis=0)
    delays = np.array([frame.delay_samples for frame in frames])
    phases = np.array([frame.phase_rad for frame in frames])
    floor = _FLOOR * noise / ANTENNA_RMS**2
    ports: list[Port] = []
    reference: tuple[int, int] | None = None
    for rx, row in enumerate(gain):
        expected = rx % row.size
        tx = int(row.argmax()) if row.max() > _CLEARLY * row[expected] else expected
        gains_db = [decibels(path) if path > floor[rx] else None for path in row]
        levels = gains_db, decibels(floor[rx]), decibels(dc[rx])
        if row[tx] <= max(floor[rx], _CABLE * gain.max()):
            ports.append(Port(rx, expected, None, *levels))
            continue
        reference = reference or (rx, tx)
        skews = delays[:, rx, tx] - delays[:, reference[0], reference[1]]
        turns = np.exp(1j * (phases[:, rx, tx] - phases[:, reference[0], reference[1]]))
        leak = np.delete(row, tx).max(initial=floor[rx])
        port = Port(
            rx,
            expected,
            tx,
            *levels,
            snr_db=decibels(ANTENNA_RMS**2 * row.sum() / noise[rx]),
            crosstalk_db=decibels(leak / row[tx]) if row.size > 1 else None,
            skew_samples=round(float(np.median(skews)), 4),
            worst_skew_samples=round(float(max(skews, key=abs)), 4),
        )
        if (turns := turns[np.isfinite(turns)]).size:  # A port that slipped far has no more.
            port = replace(
                port,
                phase_deg=_degrees(np.angle(turns.sum())),
                phase_wander_deg=_degrees(np.ptp(np.angle(turns * turns.sum().conj()))),
                image_db=decibels(image[rx]),
                flatness_db=decibels(slices[rx, tx].max() / (slices[rx, tx].min() + TINY)),
            )
        ports.append(port)
    return ports


def _degrees(angle_rad: float) -> float:
    return round(float(np.degrees(angle_rad)), 2)
