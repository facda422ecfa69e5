"""Say why there is no lock, in the same words everywhere."""

import math
from dataclasses import dataclass
from typing import Literal

import numpy as np

from mimo_cfo.radio.source import Block
from mimo_cfo.receiver.dsp.levels import CLIP_LEVEL
from mimo_cfo.receiver.dsp.receiver import Receiver
from mimo_cfo.transmitter.waveform import Waveform

Cause = Literal[
    "searching", "no_signal", "clipping", "no_training", "other_waveform", "swapped_iq", "losing"
]

CLIPPED_SHARE = 1e-3
"""More I and Q values at full scale than this is an overdriven input."""
_SEGMENT = 256
_UNEVEN = 2.5  # a spectrum or an envelope that varies by more than this is not noise alone


@dataclass(frozen=True)
class Reason:
    cause: Cause
    headline: str
    advice: str

    def __str__(self) -> str:
        return f"{self.headline}. {self.advice}".strip()


SEARCHING = Reason("searching", "Searching", "")
NO_SAMPLES = Reason("losing", "No samples arrive", "Check the radio's cable and power.")
_LOSING = Reason(
    "losing",
    "Samples are being lost",
    "Lower the sample rate, or use a faster port; `mimo-cfo doctor` tests this computer.",
)
_INVALID = Reason(
    "losing", "Samples are not numbers", "They hold NaN or huge values: check the sample format."
)
_SWAPPED = Reason(
    "swapped_iq",
    "I and Q are swapped",
    "The frames are there, mirrored in frequency. Swap I and Q, or undo the mixer's inversion.",
)
_CLIPPING = Reason("clipping", "The input is clipping", "Lower the gain, or add an attenuator.")


def diagnose(
    waveform: Waveform, samples: np.ndarray, *, losing: bool, invalid: bool, training_only: bool
) -> Reason:
    """The likeliest cause, from `(n_rx, n)` recent samples that gave no frame.

    The flags say what else happened lately: a gap, invalid samples, or a training symbol that
    our reference symbol did not follow.
    """
    if losing or invalid:
        return _LOSING if losing else _INVALID
    if samples.shape[1] < waveform.symbol_samples + _SEGMENT:
        return Reason("no_signal", "Too few samples", "They are shorter than one symbol.")
    samples = np.nan_to_num(np.ascontiguousarray(samples, np.complex64), posinf=0, neginf=0)
    mirror = Receiver(waveform, len(samples), 1.0)
    if mirror.process(Block(samples.conj(), 0)).results or mirror.flush().results:
        return _SWAPPED
    if training_only:
        return Reason(
            "other_waveform",
            "A different antenna count or waveform",
            f"Training symbols arrive, but not in frames for {waveform.n_tx} TX with "
            f"{waveform.training.upper()} on combs {','.join(map(str, waveform.combs))}. Give both "
            "ends the same --n-tx, --combs, --training and --bare.",
        )
    if mirror.training_only:
        return _SWAPPED
    if np.mean(np.abs(samples.view(np.float32)) >= CLIP_LEVEL, axis=1).max() > CLIPPED_SHARE:
        return _CLIPPING
    samples = samples - samples.mean(axis=1, keepdims=True)
    power = float(np.mean(np.abs(samples) ** 2, axis=1).max())
    level = f"{10 * math.log10(power):.0f} dBFS" if power > 1e-14 else "zero"
    if power > 1e-14 and any(map(_has_structure, samples)):
        return Reason(
            "no_training",
            f"Energy without {waveform.training.upper()}",
            f"Something at {level} is not our training symbol. Check that both ends use the same "
            "sample rate, frequency and --training.",
        )
    return Reason(
        "no_signal",
        "No signal",
        f"The input is only noise, at {level}. Check the transmitter, frequency, cables and gain."
        if power > 1e-14
        else "The input is constant. Check the transmitter, cables and antenna port.",
    )


def _has_structure(samples: np.ndarray) -> bool:
    """Whether one channel differs from steady white noise, away from DC and the band's edges."""
    segments = samples[: samples.size // _SEGMENT * _SEGMENT].reshape(-1, _SEGMENT)
    envelope = np.mean(np.abs(segments) ** 2, axis=1)
    spectrum = np.mean(np.abs(np.fft.fft(segments * np.hanning(_SEGMENT))) ** 2, axis=0)
    distance = np.abs(np.fft.fftfreq(_SEGMENT))
    middle = spectrum[(distance > 0.01) & (distance < 0.35)]
    chance = 1 + 8 / len(segments)
    return bool(
        envelope.max() > _UNEVEN * np.quantile(envelope, 0.05)
        or spectrum[distance > 0.01].max() > _UNEVEN * chance * np.median(middle)
        or np.median(middle) > 2 * _UNEVEN * chance * middle.min()
    )
