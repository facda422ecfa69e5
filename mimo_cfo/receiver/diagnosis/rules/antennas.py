"""Rules on how one frame's antennas differ: in power, in delay and in carrier."""

from collections.abc import Iterator

import numpy as np

from mimo_cfo.receiver.diagnosis.evidence import Evidence, Fit
from mimo_cfo.receiver.diagnosis.finding import Finding
from mimo_cfo.receiver.diagnosis.fit.antennas import AntennaOffsets, antenna_offsets
from mimo_cfo.receiver.diagnosis.fit.maths import TINY
from mimo_cfo.receiver.diagnosis.fit.stray import Stray
from mimo_cfo.receiver.diagnosis.rules.claim import Claim, decibels, listed, named
from mimo_cfo.results.record import FrameResult
from mimo_cfo.transmitter.waveform import Waveform

FAINT = 0.01
"""An antenna or a link with less than this share of the strongest one's power is only leakage."""
_LEAST_SKEW_SAMPLES = 3.5
_SKEW_SPREADS = 4.0
"""Fading moves a link's first path by up to this many rms delay spreads."""
_LEAST_PARTING_RAD = 0.05
"""Carriers that part by less over a frame leave an error 37 dB down."""
_CARRIER_SIGMAS = 6.0
_MOST_RESHAPING = 0.05
"""Separate carriers only turn the links. Motion also reshapes them, by about half its change."""
_EITHER_END = "Each RX hears one TX only, so the cause may as well lie with {}. "
_START_TOGETHER = (
    "Start all channels of that end on one timestamp, and check that the driver drops no samples "
    "from one alone."
)


def unheard(evidence: Evidence, n_tx: int) -> dict[int, float | None]:
    """The TX antennas that do not arrive, each with its share of the strongest one's power."""
    if evidence.fit is None:
        return dict.fromkeys(set(range(n_tx)) - set(evidence.result.tx_heard))
    powers = evidence.fit.links.powers.sum(axis=0)
    shares = powers / (powers.max() + TINY)
    return {tx: float(share) or None for tx, share in enumerate(shares) if share < FAINT}


def antenna_claims(evidence: Evidence, waveform: Waveform) -> Iterator[Claim]:
    if evidence.stray:
        yield _stray(evidence.stray)
        return
    for tx, share in unheard(evidence, waveform.n_tx).items():
        yield unheard_claim(tx, share)
    if fit := evidence.fit:
        yield from _skews(fit, waveform)
        yield from _carriers(fit, waveform, evidence.result)


def unheard_claim(tx: int, share: float | None) -> Claim:
    headline, measured = f"TX {tx} not heard", ""
    if share:
        headline = f"TX {tx} only leaks in"
        measured = f"It arrives {-decibels(share):.0f} dB below the strongest TX antenna. "
    advice = f"{measured}Check its cable or antenna, and that both ends have the same `n_tx`."
    return Claim(Finding("tx_unheard", headline, advice), 1.0, tx, quorum=0.75)


def _stray(stray: Stray) -> Claim:
    who = f"TX {stray.tx}" if stray.rx is None else f"RX {stray.rx}"
    either = _EITHER_END.format(f"TX {stray.tx}") if None not in (stray.rx, stray.tx) else ""
    if stray.mirrored:
        advice = (
            f"Its frames arrive, mirrored in frequency. {either}Swap that channel's I and Q, or "
            "undo its mixer's inversion."
        )
        return Claim(Finding("swapped_iq", f"{who} has I and Q swapped", advice), 1.0, who[:2])
    lag = f"{abs(stray.lag_samples):,} samples {'late' if stray.lag_samples > 0 else 'early'}"
    advice = (
        f"That is against the other channels, and too far to line up. {either}{_START_TOGETHER}"
    )
    return Claim(Finding("skew", f"{who} is {lag}", advice), 1.0, who[:2])


def _link_weights(fit: Fit) -> np.ndarray:
    powers = fit.links.powers
    return np.where(powers > FAINT * powers.max(), powers, 0)


def _skews(fit: Fit, waveform: Waveform) -> Iterator[Claim]:
    links, weights = fit.links, _link_weights(fit)
    spread = float(np.average(links.spreads, weights=weights))
    tolerance = max(_LEAST_SKEW_SAMPLES, _SKEW_SPREADS * spread)
    for end in antenna_offsets(links.onsets, weights, tolerance):
        first = min(end.values, key=lambda antenna: end.values[antenna])
        lags = {antenna: round(at - end.values[first]) for antenna, at in end.values.items()}
        late = {antenna: lag for antenna, lag in lags.items() if lag > tolerance / 2}
        headline = listed(f"{end.end} {one} is {lag:,} samples late" for one, lag in late.items())
        beyond = max(late.values()) > waveform.prefix
        advice = (
            f"That is against {end.end} {first}, and {'beyond' if beyond else 'within'} the "
            f"prefix of {waveform.prefix}. {_either_end(end, list(late))}{_START_TOGETHER}"
        )
        yield Claim(Finding("skew", headline, advice), fit.worst_evm * beyond, end.end, 0.75)


def _carriers(fit: Fit, waveform: Waveform, result: FrameResult) -> Iterator[Claim]:
    rate_hz = result.sample_rate_hz
    links, weights = fit.links, _link_weights(fit)
    count = waveform.frame_samples
    # The Cramer-Rao bound on the phase that the weakest link gains over a frame.
    chance_rad = (6 * fit.residual / (weights[weights > 0].min() * count)) ** 0.5
    parting_rad = max(_LEAST_PARTING_RAD, _CARRIER_SIGMAS * chance_rad)
    if links.reshaping > _MOST_RESHAPING * links.change + links.chance_change:
        return
    if not fit.explains(links.change):
        return
    for end in antenna_offsets(links.cfos_hz, weights, parting_rad * rate_hz / (2 * np.pi * count)):
        values = _as_logged(end, result)
        headline = f"The {end.end} carriers are {np.ptp(list(values.values())):,.0f} Hz apart"
        if end.partners:
            headline = headline.replace(" RX", "")
        each = listed(f"{round(hz):+,} Hz on {end.end} {antenna}" for antenna, hz in values.items())
        advice = (
            f"The CFO is {each}, so no single CFO holds. {_either_end(end, list(values))}Give "
            "the radios at that end one reference, or read cfo_tx_hz and cfo_rx_hz in the log."
        )
        # Noise can swap two antennas that share a carrier, but not the two sides of the middle.
        middle = (max(values.values()) + min(values.values())) / 2
        key = (end.end, values[min(values)] > middle if len(values) == 2 else None)
        yield Claim(Finding("separate_carriers", headline, advice), 0.0, key, quorum=0.75)


def _as_logged(end: AntennaOffsets, result: FrameResult) -> dict[int, float]:
    """The receiver's own figures, which are finer, if they tell the same story."""
    logged = (result.cfo_rx_hz if end.end == "RX" else result.cfo_tx_hz) or []
    slack_hz = np.ptp(list(end.values.values())) / 10
    agreed = {
        antenna: hz
        for antenna, hz in enumerate(logged)
        if hz is not None and abs(hz - end.values.get(antenna, np.inf)) < slack_hz
    }
    return agreed if len(agreed) == len(end.values) else end.values


def _either_end(end: AntennaOffsets, antennas: list[int]) -> str:
    if not end.partners:
        return ""
    return _EITHER_END.format(named("TX", sorted({end.partners[rx] for rx in antennas})))
