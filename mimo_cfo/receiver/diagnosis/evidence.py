"""Examine one frame, and keep only the few numbers that findings and the budget need."""

from dataclasses import dataclass

import numpy as np

from mimo_cfo.receiver.diagnosis.fit.align import align
from mimo_cfo.receiver.diagnosis.fit.distortion import Estimates
from mimo_cfo.receiver.diagnosis.fit.filters import RadioFilter
from mimo_cfo.receiver.diagnosis.fit.foreign import Foreign, describe_foreign
from mimo_cfo.receiver.diagnosis.fit.known import known_frame
from mimo_cfo.receiver.diagnosis.fit.links import LinkFit, delay_profile, describe_links
from mimo_cfo.receiver.diagnosis.fit.maths import TINY, power
from mimo_cfo.receiver.diagnosis.fit.model import LinkModel
from mimo_cfo.receiver.diagnosis.fit.search import End
from mimo_cfo.receiver.diagnosis.fit.split import BENDS, Split
from mimo_cfo.receiver.diagnosis.fit.stray import Stray, find_stray
from mimo_cfo.receiver.diagnosis.fit.symbols import Mismatch, SymbolView
from mimo_cfo.receiver.dsp.levels import CLIP_LEVEL
from mimo_cfo.results.record import FrameResult
from mimo_cfo.transmitter.waveform import Waveform

CLIPPED_SHARE = 1e-3
"""More I and Q values at full scale than this is an overdriven input."""
_LEAST_MISSING, _MISSING_SIGMAS = 0.3, 5.0
"""A dropout takes this share of our signal, and this many times what a burst seems to take."""
_GONE = 0.12
"""Of the frame's median amplitude. Where it falls below this, the signal is gone, not weaker."""
_COURSE_BLOCK = 128
_EARNED = 2.0
"""A model must remove this many times what all the models leave unexplained."""
_LOOKED_AT = 4096
_MOST_STEPS = 200
"""A signal that spans more steps than this has its rounding noise over 35 dB down."""
_OFF_STEP = 0.05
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
    filter: RadioFilter
    images: dict[End, Estimates]
    q_lags: dict[End, np.ndarray]
    leakage: Estimates
    levels: dict[str, np.ndarray]
    """Each flaw, and what is `unexplained`, over the signal at each RX antenna that hears well."""
    ends: dict[str, End | None]
    """The end to blame for an image, compression or a wrap. None where that cannot be told."""
    image_cycles: float | None
    """How an image about an offset LO turns against our carrier, per sample."""
    sidebands: dict[str, float]
    """The offset of a spur or a ripple, in cycles per sample."""
    gain_db: np.ndarray
    """The signal's level through the frame, at the RX antenna where it changes most."""
    counts: float | None
    """The input's rms in steps of the converter, where those are coarse."""
    lo_offset_hz: float
    """The CFO without what was injected."""

    def explains(self, level: np.ndarray | float) -> bool:
        """Whether a model that removed this much took most of the error it could be blamed for."""
        return bool(np.mean(level) > _EARNED * self.levels["unexplained"].mean())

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


def converter_step(samples: np.ndarray) -> float:
    """The step between the few values that `(n_rx, n)` samples take; 0 if they are finer."""
    values = np.unique(samples[0, :: 1 + samples.shape[1] // _LOOKED_AT].real)
    if not 1 < values.size < _MOST_STEPS:
        return 0.0
    gaps = np.diff(values)
    steps = gaps / gaps.min()
    return float(gaps.min()) if np.abs(steps - np.rint(steps)).max() < _OFF_STEP else 0.0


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
    if not model.paths.chosen.any():
        return Evidence(result, clipped)
    course = _gain_course(model)
    if result.damaged and (course.min() < _GONE or _has_dropout(model)):
        return Evidence(result, clipped, dropout=True)
    step = converter_step(samples[:, inside]) / aligned.scale**0.5
    clipping = bool(clipped.max() > CLIPPED_SHARE)
    return Evidence(result, clipped, fit=_summarise(model, profile, result, course, step, clipping))


def _gain_course(model: LinkModel) -> np.ndarray:
    """Our signal's amplitude in each block of the frame, over its median."""
    frame = model.known.frame
    edges = np.arange(frame.start, frame.stop - _COURSE_BLOCK, _COURSE_BLOCK)
    changed = len(model.taps) > 1
    mean = model.paths.output(model.taps[0]) if changed else model.linear
    now, usual = (
        np.add.reduceat(power(x[:, : frame.stop]), edges, 1) for x in (model.signal, mean)
    )
    heard = usual.sum(axis=1) > _HEARD * usual.sum(axis=1).max()
    courses = np.sqrt(now / (usual + TINY))[heard]
    course = courses[np.ptp(courses, axis=1).argmax()]
    return course / (np.median(course) + TINY)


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


def _summarise(
    model: LinkModel,
    profile: np.ndarray,
    result: FrameResult,
    course: np.ndarray,
    step: float,
    clipping: bool,
) -> Fit:
    """`step` is the converter's, on the model's scale."""
    evm = 10 ** (np.array(result.evm_db, float) / 10)
    signal = power(model.signal[:, model.known.frame]).mean(axis=1) + TINY
    heard = signal > _HEARD * signal.max()
    links, distortion = describe_links(model, profile, result), model.distortion
    split = Split(model, profile, links, rounding=step**2 / 6)
    foreign = describe_foreign(model, split.background, result, split.bursts)
    spoilt_by = "compression" if clipping and not split.bursts else None
    if foreign.sender_cfo_hz is not None:
        spoilt_by = "interference"
    rx_lo, tx_lo = model.mixer_cycles
    return Fit(
        evm=evm,
        parts=split.parts(np.nan_to_num(evm), spoilt_by),
        separation_loss=split.separation_loss,
        snr=float(signal.mean() / (split.background.noise.mean() + TINY)),
        residual=model.left * model.aligned.scale,
        links=links,
        foreign=foreign,
        filter=split.filter,
        images=distortion.images,
        q_lags=distortion.q_lags,
        leakage=distortion.leakage,
        levels={kind: (each / signal)[heard] for kind, each in split.levels.items()},
        ends={
            "image": distortion.end_of("image"),
            "compression": distortion.end_of(*BENDS),
            "wrap": distortion.end_of("wrap"),
        },
        image_cycles=model.searched.image_cycles,
        sidebands=model.searched.sidebands,
        gain_db=20 * np.log10(course + 1e-6),
        counts=1 / step if step else None,
        lo_offset_hz=(tx_lo - rx_lo) * result.sample_rate_hz,
    )
