"""Search the error for faults that have an unknown frequency or threshold.

They are an image about an offset LO, a pair of sidebands, and numbers that wrap around. What is
found becomes further terms of the distortion's fit, which then has to bear it out.
"""

from dataclasses import dataclass, field
from typing import Literal, NamedTuple

import numpy as np

from mimo_cfo.receiver.diagnosis.fit.maths import TINY, fft, peak_cycles, power

End = Literal["tx", "rx"]

_LEAST_SHARE = 0.05
"""Of the error. What explains less is not worth another round of the fit."""
_CERTAIN = 40.0
"""A line stands this many times above its spectrum's mean, where noise reaches 15."""
_SLOWEST_SIDEBAND = 1e-3
"""Cycles per sample. The model follows slower changes of phase and gain block by block."""
_PURE = 4.0
"""A spur moves the phase this many times more than the gain, in power, and ripple the reverse.
Another signal moves both alike."""
_WRAPPED_SHARE = 0.1
"""Of the values of one sign. With more of them wrapped, there would be no lock."""
_WRAP_JUMP = (1.1, 2.6)
"""A value that wraps at L jumps by 2 L, less what filters take. One that clips loses far less."""


class EndView(NamedTuple):
    """The signal at one end and the error as seen from there, both `(antenna, size)`."""

    signal: np.ndarray
    error: np.ndarray


@dataclass(frozen=True)
class Searched:
    """Frequencies are in cycles per sample."""

    image_cycles: float | None = None
    """How the image turns against the signal, if not as the CFO would have it."""
    sidebands: dict[str, float] = field(default_factory=dict)
    """The offset of a "spur" in the phase, and of a "ripple" in the gain."""
    wraps: dict[End, np.ndarray] = field(default_factory=dict)
    """At that end, `(antenna, size)`: the signs of the I and Q values that wrap, else 0."""
    curved_image: bool = False
    """Whether the image is strong enough to need more than a slope across the band."""

    def __bool__(self) -> bool:
        return bool(
            self.image_cycles is not None or self.sidebands or self.wraps or self.curved_image
        )


def search(tx: EndView, rx: EndView, rx_turns: np.ndarray, usual_images: list[float]) -> Searched:
    """`rx_turns` is the rotation that the RX's samples were given, and `usual_images` the
    frequencies at which images are fitted already."""
    size = rx.signal.shape[1]
    image, _ = _strongest_line([view.error * view.signal for view in (tx, rx)])
    if image is not None and min(abs(image - usual) for usual in usual_images) * size < 1:
        image = None
    wraps: dict[End, tuple[np.ndarray, float]] = {"tx": find_wraps(tx)}
    raw = EndView(rx.signal * rx_turns.conj(), rx.error * rx_turns.conj())
    signs, share = find_wraps(raw, noisy=True)
    wraps["rx"] = signs * rx_turns, share
    end = max(wraps, key=lambda each: wraps[each][1])
    wrapped = {end: wraps[end][0]} if wraps[end][1] > _LEAST_SHARE else {}
    return Searched(image, find_sidebands(tx, rx), wrapped)


def find_sidebands(tx: EndView, rx: EndView) -> dict[str, float]:
    products = [view.error * view.signal.conj() for view in (tx, rx)]
    found = {}
    for kind, turned in (("ripple", products), ("spur", [1j * each for each in products])):
        cycles, end = _strongest_line([each.real for each in turned])
        if cycles is not None and abs(cycles) > _SLOWEST_SIDEBAND:
            wave = np.exp(-2j * np.pi * cycles * np.arange(turned[end].shape[1])).astype("c8")
            own, other = (power(part @ wave).sum() for part in (turned[end].real, turned[end].imag))
            if own > _PURE * other:
                found[kind] = abs(cycles)
    return found


def find_wraps(view: EndView, noisy: bool = False) -> tuple[np.ndarray, float]:
    """The signs of the values that wrap, and the share of the error that they explain.

    Each sign of I and of Q gets its own threshold, since DC moves them apart. Where the values
    are `noisy` when they wrap, those near the threshold are judged by their own error.
    """
    axes = np.array([1, -1, 1j, -1j], np.complex64)[:, None, None]
    values, jumps = (view.signal * axes.conj()).real, -(view.error * axes.conj()).real
    count = int(_WRAPPED_SHARE * values.shape[-1])
    largest = np.argpartition(-values, count)[..., :count]
    order = np.take_along_axis(largest, np.argsort(-np.take_along_axis(values, largest, -1)), -1)
    means = np.take_along_axis(jumps, order, -1).cumsum(axis=-1) / np.arange(1, count + 1)
    removed = np.maximum(means, 0) ** 2 * np.arange(1, count + 1)
    best = removed.argmax(axis=-1)[..., None]
    limits = np.take_along_axis(values, np.take_along_axis(order, best, -1), -1)
    jump = np.take_along_axis(means, best, -1)
    wraps = (jump > _WRAP_JUMP[0] * limits) & (jump < _WRAP_JUMP[1] * limits)
    share = (removed.max(axis=-1, keepdims=True) * wraps).sum() / (power(view.error).sum() + TINY)
    beyond = (values > limits / 2) & (jumps > limits) if noisy else values >= limits
    return (axes * (wraps & beyond)).sum(axis=0), float(share)


def _strongest_line(ends: list[np.ndarray]) -> tuple[float | None, int]:
    """The frequency of a line that is common to one end's `(antenna, size)` rows, and that end."""
    size = ends[0].shape[1]
    spectra = [power(fft(rows, 2 * size)).sum(axis=0) for rows in ends]
    rises = [spectrum.max() / (spectrum.mean() + TINY) for spectrum in spectra]
    end = int(np.argmax(rises))
    # The error's product with a Gaussian signal puts half of what a term explains into its line.
    certain = rises[end] > max(_CERTAIN, _LEAST_SHARE / 2 * size)
    return peak_cycles(spectra[end]) if certain else None, end
