"""Examine one frame, and keep only the few numbers that findings and the budget need."""

from dataclasses import dataclass

import numpy as np

from mimo_cfo.receiver.diagnosis.fit.align import align
from mimo_cfo.receiver.diagnosis.fit.distortion import Estimates
from mimo_cfo.receiver.diagnosis.fit.foreign import Foreign, describe_foreign
from mimo_cfo.receiver.diagnosis.fit.known import known_frame
from mimo_cfo.receiver.diagnosis.fit.links import LinkFit, delay_profile, describe_links
from mimo_cfo.receiver.diagnosis.fit.maths import TINY, power
from mimo_cfo.receiver.diagnosis.fit.model import LinkModel
from mimo_cfo.receiver.diagnosis.fit.split import Split
from mimo_cfo.receiver.diagnosis.fit.stray import Stray, find_stray
from mimo_cfo.receiver.diagnosis.fit.symbols import Mismatch, SymbolView
from mimo_cfo.receiver.dsp.levels import CLIP_LEVEL
from mimo_cfo.results.record import FrameResult
from mimo_cfo.transmitter.waveform import Waveform

CLIPPED_SHARE = 1e-3
"""More I and Q values at full scale than this is an overdriven input."""
_LEAST_MISSING, _MISSING_SIGMAS = 0.3, 5.0
"""A dropout takes this share of our signal, and this many times what a burst seems to take."""
_STEP_BLOCK = 64
"""Another signal matches ours by chance in one part of this many."""
_HEARD = 0.1
"""Of the strongest RX antenna's power. A weaker one is too noisy to judge the radios by."""


@dataclass(frozen=True)
class Fit:
    evm: np.ndarray
    """`(n_tx,)` measured error power over signal power; NaN for a stream not heard."""
    parts: dict[str, np.ndarray]
    """`(n_tx,)` error power over signal power, for each key of the budget."""
    separation_loss: np.ndarray
    """`(n_tx,)` factor by which telling the streams apart raises the noise."""
    snr: float
    """Over the RX antennas' mean noise, in the whole sampled band."""
    residual: float
    """The power that the model leaves outside bursts, per RX antenna, with full scale 1."""
    links: LinkFit
    foreign: Foreign
    tx_image: Estimates
    rx_image: Estimates
    leakage: Estimates
    levels: dict[str, float]
    """Image, phase noise and compression over the signal, at the RX antenna with the most."""
    tx_share_of_compression: float | None

    @property
    def worst_evm(self) -> float:
        return float(np.nan_to_num(self.evm).max())


@dataclass(frozen=True)
class Evidence:
    result: FrameResult
    clipped: np.ndarray
    """`(n_rx,)` share of I and Q values at full scale."""
    mismatch: Mismatch | None = None
    dropout: bool = False
    """Part of the frame was replaced by zeros, invalid values or other samples."""
    stray: Stray | None = None
    fit: Fit | None = None
    """None for a frame that has no payload, is not whole, or has a stray antenna."""


def clipped_shares(samples: np.ndarray) -> np.ndarray:
    """`(n_rx,)` share of I and Q values at full scale."""
    values = np.ascontiguousarray(samples, np.complex64).view(np.float32)
    return np.mean(np.abs(values) >= CLIP_LEVEL, axis=1)


def examined_span(waveform: Waveform, start_sample: int) -> tuple[int, int]:
    """The first sample that `examine` can use of a frame, and the one after the last."""
    known = known_frame(waveform)
    return start_sample - known.margin, start_sample + known.frame.stop + known.margin


def examine(
    waveform: Waveform,
    result: FrameResult,
    samples: np.ndarray,
    first_sample: int,
    inject_cfo_hz: float = 0.0,
) -> Evidence:
    """`samples` `(n_rx, n)` hold the frame and its margins, from `first_sample` of the stream."""
    usable = np.abs(samples) < 1e9  # False for NaN too
    samples = np.where(usable, samples, 0).astype(np.complex64)
    start = max(0, result.start_sample - first_sample)
    inside = slice(start, start + waveform.frame_samples)
    clipped = clipped_shares(samples[:, inside])
    if result.evm_db is None or not usable[:, inside].all():
        return Evidence(result, clipped, dropout=not usable[:, inside].all())
    known = known_frame(waveform)
    aligned = align(known, result, samples, first_sample)
    view = SymbolView(known, aligned.samples)
    if mismatch := view.mismatch():
        return Evidence(result, clipped, mismatch)
    model = LinkModel(known, aligned, view, inject_cfo_hz / result.sample_rate_hz)
    profile = delay_profile(model)
    if stray := find_stray(model, profile.sum(axis=-1)):
        return Evidence(result, clipped, stray=stray)
    if result.damaged and _has_dropout(model):
        return Evidence(result, clipped, dropout=True)
    if not model.paths.chosen.any() or (result.damaged and _has_gain_step(model)):
        return Evidence(result, clipped)
    return Evidence(
        result, clipped, fit=_summarise(model, profile, result, clipped.max() > CLIPPED_SHARE)
    )


def _has_dropout(model: LinkModel) -> bool:
    """Whether our signal is absent where the bursts are, rather than covered by another."""
    hit = model.hit & model.aligned.valid
    linear, received = model.linear[:, hit], model.received[:, hit]
    expected = float(power(linear).sum())
    if not expected > 0.1 * power(model.linear[:, model.known.frame]).mean() * linear.size:
        return False
    missing = 1 - float(np.vdot(linear, received).real) / expected
    chance = (float(power(received - linear).mean()) * len(linear) / (2 * expected)) ** 0.5
    return missing > max(_LEAST_MISSING, _MISSING_SIGMAS * chance)


def _has_gain_step(model: LinkModel) -> bool:
    """Whether the bursts are mostly our own signal, at a gain that the model cannot follow."""
    places = np.flatnonzero(model.hit & model.aligned.valid)
    blocks = places[: places.size // _STEP_BLOCK * _STEP_BLOCK].reshape(-1, _STEP_BLOCK)
    linear, residual = model.linear[:, blocks], model.residual[:, blocks]
    ours = power(np.sum(residual * linear.conj(), axis=-1)) / (power(linear).sum(axis=-1) + TINY)
    return bool(ours.sum() > power(residual).sum() / 2)


def _summarise(model: LinkModel, profile: np.ndarray, result: FrameResult, clipping: bool) -> Fit:
    evm = 10 ** (np.array(result.evm_db, float) / 10)
    signal = power(model.linear[:, model.known.frame]).mean(axis=1)
    split, distortion = Split(model, profile), model.distortion
    foreign = describe_foreign(model, split.background, result, clipping)
    spoilt_by = "compression" if clipping else None
    if foreign.sender_cfo_hz is not None:
        spoilt_by = "interference"
    return Fit(
        evm=evm,
        parts=split.parts(np.nan_to_num(evm), spoilt_by),
        separation_loss=split.separation_loss,
        snr=float((signal.mean() + TINY) / (split.background.noise.mean() + TINY)),
        residual=foreign.calm_residual * model.aligned.scale,
        links=describe_links(model, profile, result, foreign.calm_residual),
        foreign=foreign,
        tx_image=distortion.tx_image,
        rx_image=distortion.rx_image,
        leakage=distortion.leakage,
        levels=_levels(model, signal, split.phase_noise),
        tx_share_of_compression=distortion.tx_share_of_compression,
    )


def _levels(model: LinkModel, signal: np.ndarray, phase_noise: np.ndarray) -> dict[str, float]:
    added, heard = model.distortion.signals, signal > _HEARD * signal.max()
    powers = {"phase_noise": phase_noise}
    for kind in ("image", "compression"):
        powers[kind] = power(
            (added[f"tx_{kind}"] + added[f"rx_{kind}"])[:, model.known.frame]
        ).mean(axis=1)
    return {kind: float((each[heard] / signal[heard]).max()) for kind, each in powers.items()}
