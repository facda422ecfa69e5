"""Say why there is no lock, in the same words everywhere."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from mimo_cfo.receiver.diagnosis.evidence import CLIPPED_SHARE, clipped_shares, converter_step
from mimo_cfo.receiver.diagnosis.faint import find_faint_frames
from mimo_cfo.receiver.diagnosis.finding import Cause, Diagnosis, Finding
from mimo_cfo.receiver.diagnosis.fit.known import known_frame
from mimo_cfo.receiver.diagnosis.fit.unlocked import find_hidden_frame, joined, receive_once
from mimo_cfo.receiver.diagnosis.other_rate import find_sent_rate, rate_mismatch
from mimo_cfo.receiver.dsp.estimate.training_taps import acquisition_range
from mimo_cfo.transmitter.waveform import Waveform

_LONG_SPREAD = 0.2
"""Of the prefix, rms. The strong paths of such a channel reach beyond it."""
_FEWEST_PILOTS, _FEWEST_BARE_PILOTS = 16, 24
"""Per comb. With fewer, a path midway between two samples gives less evidence than the receiver
asks of a training symbol (`TRAINING_NATS` and `BARE_NATS`), however high the SNR."""
_SEGMENT = 256
_UNEVEN = 2.5  # a spectrum or an envelope that varies by more than this is not noise alone
_UNPROVEN: tuple[Cause, ...] = (
    "no_signal",
    "no_training",
    "low_level",
    "other_waveform",
    "delay_spread",
)
"""Reasons that weak frames, or frames at another rate, can be mistaken for."""

NO_SAMPLES = Finding("losing", "No samples arrive", "Check the radio's cable and power.")
_LOSING = Finding(
    "losing",
    "Samples are being lost",
    "Lower `sample_rate_hz`, or use a faster port; `mimo-cfo doctor` tests this computer.",
)
_INVALID = Finding(
    "losing", "Samples are not numbers", "They hold NaN or huge values: check the sample format."
)
_SWAPPED = Finding(
    "swapped_iq",
    "I and Q are swapped",
    "The frames are there, mirrored in frequency. Swap I and Q, or undo the mixer's inversion.",
)
_CLIPPING = Finding(
    "clipping", "The input is clipping", "Lower `rx_gain_db`, or add an attenuator."
)
_STOPPED = Finding(
    "no_signal",
    "The frames have stopped",
    "They were found earlier, so the waveform is right. Check that the transmitter is still "
    "sending, and then the frequency, cables and gain.",
)


class Probe(NamedTuple):
    """What is known of a stretch of the stream that gave no frame."""

    samples: np.ndarray
    """`(n_rx, n)`: its last few periods."""
    pieces: list[np.ndarray]
    """More of it, for folding. The list may be emptied, to free them, before it is used."""
    rate_hz: float
    losing: bool
    """Whether gaps came about as often as frames should."""
    invalid: bool
    """The same for samples that are not numbers."""
    training_only: bool
    """Whether training symbols came that our reference symbol did not follow."""
    had_frames: bool
    """Whether frames were found before it."""


def explain(waveform: Waveform, probe: Probe) -> Diagnosis:
    """Where a first look proves nothing, seek frames at other rates and under the noise."""
    reason = _first_reason(waveform, probe)
    if reason.cause in ("no_training", "delay_spread") and (few := _too_few_pilots(waveform)):
        return Diagnosis((few,))  # Resampling moves the frames' timing, so it would find some.
    clipping = (reason,) if reason is _CLIPPING else ()  # It is true, but may not be the cause.
    if not (probe.samples.size and (clipping or reason.cause in _UNPROVEN)):
        return Diagnosis((reason,))
    if sent_hz := find_sent_rate(waveform, probe.samples, probe.rate_hz):
        return Diagnosis((rate_mismatch(sent_hz, probe.rate_hz), *clipping))
    samples = joined(probe.pieces[:] or [probe.samples])
    probe.pieces.clear()
    if faint := find_faint_frames(waveform, samples, probe.rate_hz):
        is_rounded_away = reason.cause == "low_level"  # The RX gain is then what is missing.
        findings = (reason,) if is_rounded_away else (*faint.findings, *clipping)
        return replace(faint, findings=findings)
    has_stopped = probe.had_frames and reason.cause in ("no_signal", "no_training", "low_level")
    return Diagnosis((_STOPPED if has_stopped else reason,))


def _first_reason(waveform: Waveform, probe: Probe) -> Finding:
    """The likeliest cause that the last few periods show as they are."""
    samples = probe.samples
    if probe.losing or probe.invalid:
        return _LOSING if probe.losing else _INVALID
    if samples.shape[1] < waveform.symbol_samples + _SEGMENT:
        return Finding("no_signal", "Too few samples", "They are shorter than one symbol.")
    samples = joined([samples])
    mirror = receive_once(waveform, samples.conj(), 1.0)
    if mirror.frames:
        return _SWAPPED
    if hidden := _hidden_frames(waveform, samples):
        return hidden
    if probe.training_only:
        return Finding(
            "other_waveform",
            "A different antenna count or waveform",
            f"Training symbols arrive, but not in frames for {waveform.n_tx} TX with "
            f"{waveform.training.upper()} on combs {','.join(map(str, waveform.combs))}. Give both "
            "ends the same `n_tx`, `combs`, `training` and `bare`.",
        )
    if mirror.training_only:
        return _SWAPPED
    if clipped_shares(samples).max() > CLIPPED_SHARE:
        return _CLIPPING
    step, samples = converter_step(samples), samples - samples.mean(axis=1, keepdims=True)
    power = float(np.mean(np.abs(samples) ** 2, axis=1).max())
    level = f"{10 * math.log10(power):.0f} dBFS" if power > 1e-14 else "zero"
    if 1e-14 < power < step**2:
        return Finding(
            "low_level",
            "The converter has too few counts",
            f"The input's rms is {math.sqrt(power) / step:.2g} of one step, too little to show "
            "what is there. Raise `rx_gain_db`, and check that the transmitter is sending.",
        )
    if power > 1e-14 and any(map(_has_structure, samples)):
        return Finding(
            "no_training",
            f"Energy without {waveform.training.upper()}",
            f"Something at {level} is not our training symbol. Check that the transmitter is "
            "sending, and then that both ends have the same frequency, `training` and rate.",
        )
    return Finding(
        "no_signal",
        "No signal",
        f"The input is only noise, at {level}. Check the transmitter, frequency, cables and gain."
        if power > 1e-14
        else "The input is constant. Check the transmitter, cables and antenna port.",
    )


def _too_few_pilots(waveform: Waveform) -> Finding | None:
    needed = _FEWEST_BARE_PILOTS if waveform.bare else _FEWEST_PILOTS
    if waveform.pilots_per_comb >= needed:
        return None
    return Finding(
        "no_training",
        "Too few pilots to be sure of a frame",
        f"Something arrives, and it may be our frames. But with {waveform.pilots_per_comb} pilots "
        "per comb, a frame that arrives between two samples cannot be told from noise. That takes "
        f"{needed}, so give both ends a larger `fft_size` or a smaller `comb_spacing`.",
    )


def _hidden_frames(waveform: Waveform, samples: np.ndarray) -> Finding | None:
    """What keeps the receiver from frames that are there."""
    hidden = find_hidden_frame(known_frame(waveform), samples)
    if hidden is None:
        return None
    if abs(hidden.cycles_per_sample) * waveform.fft_size > acquisition_range(waveform)[1]:
        return Finding(
            "tuned_apart",
            "The ends are tuned far apart",
            f"Our frames arrive {hidden.cycles_per_sample:+.3f} of the sample rate off, beyond "
            "the receiver's search. Give both ends the same `frequency_hz`, or raise "
            "`sample_rate_hz`.",
        )
    if hidden.spread_samples > _LONG_SPREAD * waveform.prefix:
        return Finding(
            "delay_spread",
            "Echoes hide the frames",
            f"Our frames arrive, spread over about {hidden.spread_samples:.0f} samples rms, and "
            f"the prefix has {waveform.prefix}. Lower `sample_rate_hz` to lengthen the prefix.",
        )
    return None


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
