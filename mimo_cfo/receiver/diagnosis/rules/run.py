"""Rules on the run as a whole: faults that strike some frames, and what the receiver counted."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from statistics import median, mode

import numpy as np

from mimo_cfo.common.units import format_si
from mimo_cfo.receiver.diagnosis.evidence import CLIPPED_SHARE, Evidence, Fit
from mimo_cfo.receiver.diagnosis.finding import Finding
from mimo_cfo.receiver.diagnosis.rules.claim import Claim, named, percent, power_ratio
from mimo_cfo.receiver.diagnosis.rules.errors import flaw_limit
from mimo_cfo.receiver.diagnosis.rules.words import AVOID, against_ours
from mimo_cfo.receiver.dsp.finder import OtherSender
from mimo_cfo.results.record import is_clean
from mimo_cfo.transmitter.frame import band_subcarriers
from mimo_cfo.transmitter.waveform import Waveform

Sample = Sequence[tuple[Evidence, float]]
"""The frames examined, each with the number of frames that it stands for."""

_GAP_SHARE = 0.01
"""Fewer reported gaps than this per frame are counted in the summary, and are no finding."""
_BURST_SHARE = 0.1
"""Bursts count from this share of a frame's EVM, and of the flaw limit as their mean power."""
_MISFIT_PEAKS = 6.0
"""What the models leave unexplained can swell to this many times its mean."""
_SILENCE_SHOWS_DB = 4.0
"""Below this SNR, the level hardly falls where a frame ends."""
_FAST_FADING = 0.3
"""Of the channel's power, as its change within a frame."""
_SAME_PLACES = 0.8
"""Of the places that bursts hit in any frame, the share that they hit in all."""
_FRAMES_PER_UNDERFLOW = 4
"""One underflow can spoil this many frames, since a driver reports a run of them as one."""
_GUESSED_BER, _CLEAR_SNR_DB = 0.48, 5.0
"""Above that SNR, one intact symbol of the usual eleven keeps the BER below this."""
_SLOWER = "Lower `sample_rate_hz`, or use a faster port; `mimo-cfo doctor` tests this computer."


@dataclass(frozen=True)
class StreamCounts:
    """What was counted while the frames arrived."""

    gaps: int = 0
    missed: int = 0
    other_sender: OtherSender | None = None
    underflows: int = 0
    """How often our own transmitter ran dry."""
    ber: float | None = None
    """The mean of all undamaged frames. None leaves it to the frames examined."""


def run_claims(sample: Sample, stream: StreamCounts, waveform: Waveform) -> Iterator[Claim]:
    yield from _clipping(sample)
    yield from _tuning(sample, waveform)
    yield from _second_sender(sample, stream)
    yield from _bursts(sample, stream, waveform)
    yield from _broken_frames(sample, stream, waveform)


def _total(sample: Sample) -> float:
    return sum(count for _, count in sample)


def _clipping(sample: Sample) -> Iterator[Claim]:
    if clipped := [(one, n) for one, n in sample if one.clipped.max() > CLIPPED_SHARE]:
        shares = np.max([one.clipped for one, _ in clipped], axis=0)
        advice = (
            f"On {named('RX', np.flatnonzero(shares > CLIPPED_SHARE))}, up to "
            f"{percent(shares.max())} of a frame's values are at full scale. Lower `rx_gain_db`, "
            "or add an attenuator."
        )
        weight = shares.max() * _total(clipped) / _total(sample)
        yield Claim(Finding("clipping", "The input is clipping", advice), weight)


def _tuning(sample: Sample, waveform: Waveform) -> Iterator[Claim]:
    results = [one.result for one, _ in sample]
    cfo_hz, rate_hz = median(result.cfo_hz for result in results), results[0].sample_rate_hz
    guard = 0.5 + band_subcarriers(waveform)[0] / waveform.fft_size
    if abs(cfo_hz) > guard * rate_hz * (1 + 1e-3) and not waveform.bare:
        advice = (
            f"That is beyond the guard band of {format_si(guard * rate_hz, 'Hz', 3)}, so a radio's "
            "filter cuts into the signal. Check that both ends have the same `frequency_hz`. If "
            "they do, their crystals differ that much: use `correction_ppm`, or raise "
            "`sample_rate_hz` above "
            f"{format_si(abs(cfo_hz) / guard, 'S/s', 3)}."
        )
        headline = f"The ends are tuned {format_si(abs(cfo_hz), 'Hz', 4)} apart"
        worst = median(one.fit.worst_evm if one.fit else 0.0 for one, _ in sample)
        yield Claim(Finding("tuned_apart", headline, advice), worst)
    if 2 * _total([pair for pair in sample if pair[0].result.cfo_ambiguous]) > _total(sample):
        advice = (
            "Another whole number of spacings fits most frames as well. The mean CFO comes from "
            "the others alone, so it can be biased. Use full frames, or hear every TX."
        )
        yield Claim(Finding("undecided", "The integer CFO is ambiguous", advice), 0.0, "cfo")


def _second_sender(sample: Sample, stream: StreamCounts) -> Iterator[Claim]:
    if any(one.stray for one, _ in sample):  # The receiver takes such a channel for a sender.
        return
    other = stream.other_sender
    seen = [
        (one.fit.foreign.sender_cfo_hz, one.fit.foreign.sender_level)
        for one, _ in sample
        if one.fit and one.fit.foreign.sender_cfo_hz is not None
    ]
    if other:
        seen = [(other.cfo_hz, power_ratio(other.level_db))]
    if not seen:
        return
    cfo_hz, level = sorted(seen)[len(seen) // 2]
    ours_hz = median(one.result.cfo_hz for one, _ in sample)
    if other and other.same_cfo:
        advice = (
            f"The copy is {against_ours(level)}, at the same CFO. It is a second transmitter on "
            "the same reference, or a channel that is very late. Try one TX and one RX at a time."
        )
        yield Claim(Finding("undecided", "Each frame arrives twice", advice), level, "copy")
    else:
        advice = (
            f"The figures follow the one at {round(ours_hz):+,} Hz. The other is at "
            f"{round(cfo_hz):+,} Hz, and {against_ours(level).replace('ours', 'that one')}. "
            "Stop one of them, or give it another `frequency_hz`."
        )
        yield Claim(
            Finding("second_transmitter", "Two transmitters send our frames", advice), level
        )


def _bursts(sample: Sample, stream: StreamCounts, waveform: Waveform) -> Iterator[Claim]:
    fits = [(one.fit, count) for one, count in sample if one.fit]
    hit = [(fit, count) for fit, count in fits if _bursts_matter(fit, waveform)]
    if not hit or stream.other_sender:  # A second sender's frames are bursts too.
        return
    level = median(fit.foreign.burst_level for fit, _ in hit)
    if len(hit) == len(fits) and _in_step([fit.foreign.burst_marks for fit, _ in hit]):
        advice = (
            f"The error there is {against_ours(level)}. It keeps step with our frames, so it is "
            "no other signal. Check the sender's level, and try a cable."
        )
        yield Claim(Finding("undecided", "Each frame is spoilt in the same places", advice), level)
        return
    found, struck = sum(count for _, count in fits), sum(count for _, count in hit)
    # A burst above our level hides each frame whose start it covers: up to three times as many
    # as it is seen in, if it is long. Any more were missed for some other reason.
    within = sum(fit.foreign.burst_share * count for fit, count in hit) / struck
    hidden = min(stream.missed, 3 * struck) * (level > 1)
    frame_share = (struck + hidden) / (found + hidden)
    advice = (
        f"Its bursts are {against_ours(level)}, and hit about "
        f"{percent(frame_share)} of the frames. {AVOID}"
    )
    headline = f"Another signal is on the air about {percent(within * frame_share)} of the time"
    weight = sum(float(np.nanmax(fit.parts["interference"])) * n for fit, n in hit) / found
    yield Claim(Finding("interference", headline, advice), weight)


def _bursts_matter(fit: Fit, waveform: Waveform) -> bool:
    """Whether they do harm, and stand clear of what the model's own misfit can reach in places."""
    level, limit = fit.foreign.burst_level, flaw_limit(waveform)
    harm = np.nanmax(fit.parts["interference"] / fit.evm, initial=0)
    misfit = max(_MISFIT_PEAKS * fit.levels["unexplained"].mean(), fit.levels["wrap"].max() / 2)
    # A step of the RX gain raises the noise too.
    misfit = max(misfit, (power_ratio(float(np.ptp(fit.gain_db))) - 1) / fit.snr)
    brief = level * fit.foreign.burst_share < _BURST_SHARE * limit
    return bool(level > max(2 * limit, misfit) and harm > _BURST_SHARE and not brief)


def _in_step(marks: list[np.ndarray]) -> bool:
    """Whether every frame has its bursts in the same places, which chance would not give."""
    common, anywhere = np.all(marks, axis=0), np.any(marks, axis=0)
    return len(marks) > 1 and anywhere.mean() < 0.7 and common.sum() > _SAME_PLACES * anywhere.sum()


def underflow_claim(sample: Sample, stream: StreamCounts) -> Claim | None:
    """Our own transmitter's underflows, if there are enough to account for the spoilt frames."""
    spoilt = _total([pair for pair in sample if not is_clean(pair[0].result)])
    frequent = stream.underflows > max(1, _GAP_SHARE * _total(sample))
    if not (frequent or 0 < spoilt <= _FRAMES_PER_UNDERFLOW * stream.underflows):
        return None
    times = "once" if stream.underflows == 1 else f"{stream.underflows:,} times"
    advice = (
        f"It had no samples to send {times} beside {_total(sample):,.0f} frames, which tears "
        f"frames apart and moves the next ones. {_SLOWER}"
    )
    return Claim(Finding("underflow", "Our transmitter ran dry", advice), spoilt / _total(sample))


def _is_foreign(evidence: Evidence) -> bool:
    """Whether the reference symbol is clear, and the payload's bits are no better than guesses."""
    result, mismatch = evidence.result, evidence.mismatch
    if evidence.stray or (mismatch and mismatch.intact_symbols):
        return False
    return (result.ber or 0.0) > _GUESSED_BER and (result.snr_db or 0.0) > _CLEAR_SNR_DB


def _broken_frames(sample: Sample, stream: StreamCounts, waveform: Waveform) -> Iterator[Claim]:
    total = _total(sample)
    # A channel that fades within a frame stops matching its reference symbol too.
    fading = any(
        o.fit and o.fit.links.moves and o.fit.links.change > _FAST_FADING for o, _ in sample
    )
    broken = [(one, n) for one, n in sample if (one.mismatch or one.dropout) and not fading]
    mismatches = [one.mismatch for one, _ in broken if one.mismatch]
    share = _total(broken) / total
    settings = next((one.settings for one in mismatches if one.settings), None)
    noisy = all((one.result.snr_db or 0) < _SILENCE_SHOWS_DB for one, _ in sample)
    lengths = [one.intact_symbols for one in mismatches if one.silent or (noisy and share == 1)]
    length = mode(lengths) if lengths else 0
    if share > 0.5 and settings:
        ours = waveform.modulation, waveform.payload
        pairs = zip(("modulation", "payload"), settings, ours, strict=True)
        fitting = " ".join(f"`{name}={theirs}`" for name, theirs, own in pairs if theirs != own)
        advice = f"What arrives fits {fitting}. Give both ends the same."
        yield Claim(Finding("other_payload", "The ends differ in their payloads", advice), 1.0)
    elif share > 0.5 and total > 1 and 2 * lengths.count(length) > len(broken):
        advice = (
            f"Frames end after {length} payload symbols, not {waveform.payload_symbols}. "
            "Give both ends the same `payload_symbols`."
        )
        yield Claim(Finding("other_payload", "The ends differ in their payloads", advice), 1.0)
    elif not fading and 2 * _total([pair for pair in sample if _is_foreign(pair[0])]) > total:
        advice = (
            "The training and reference symbols are ours, and what follows them is not. If the "
            "sender has a payload of its own, use `payload=own` here too."
        )
        yield Claim(Finding("other_payload", "The ends differ in their payloads", advice), 1.0)
    # One frame that ends in silence is a transmitter that was stopped.
    elif broken and not (_total(broken) <= 1 < total and mismatches and mismatches[0].silent):
        advice = (
            f"{percent(share)} of the frames break off or jump partway, which the driver did not "
            f"report. Either end may be losing them. {_SLOWER}"
        )
        yield Claim(Finding("losing", "Samples are lost silently", advice), share)
    elif stream.gaps > max(1, _GAP_SHARE * total):
        advice = f"The stream has {stream.gaps:,} gaps beside {total:,.0f} frames. {_SLOWER}"
        weight = stream.gaps / (stream.gaps + total)
        yield Claim(Finding("losing", "Samples are being lost", advice), weight)
