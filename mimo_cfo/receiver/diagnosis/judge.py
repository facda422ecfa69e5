"""Weigh the rules' claims against one another, and put the findings in order."""

from collections import defaultdict
from collections.abc import Hashable, Iterator
from dataclasses import replace

from mimo_cfo.receiver.diagnosis.averaging import average_budget
from mimo_cfo.receiver.diagnosis.finding import Cause, Diagnosis, Finding
from mimo_cfo.receiver.diagnosis.rules.antennas import antenna_claims
from mimo_cfo.receiver.diagnosis.rules.claim import Claim, percent
from mimo_cfo.receiver.diagnosis.rules.errors import error_claims
from mimo_cfo.receiver.diagnosis.rules.run import Sample, StreamCounts, run_claims, underflow_claim
from mimo_cfo.transmitter.waveform import Waveform

_SYMPTOMS: dict[Cause, tuple[Cause, ...]] = {
    "underflow": (
        "second_transmitter",
        "interference",
        "losing",
        "gain_change",
        "other_payload",
        "undecided",
    ),
    "other_payload": ("interference", "low_snr", "gain_change", "phase_noise", "undecided"),
    "second_transmitter": ("interference", "losing", "low_snr", "channel_motion"),
    "clipping": ("compression",),
    "tuned_apart": ("low_snr", "ill_conditioned", "narrow_filter"),
    "skew": ("delay_spread",),
    "separate_carriers": ("channel_motion",),
    "channel_motion": ("gain_change",),
    "tx_unheard": ("ill_conditioned",),
}
"""What each cause also looks like. A symptom is not listed beside its cause, but adds weight."""
_MOST = 0.7
"""A finding from a smaller share of the frames says so."""
_UNEXPLAINED_RATIO = 4.0
"""What a named cause does to the receiver's own estimates can be this many times its own part."""
_LOSES_BITS = 1e-3
"""A link with a higher BER always gets a finding."""


def judge(
    waveform: Waveform, sample: Sample, stream: StreamCounts, poor_evm_db: float | None = None
) -> Diagnosis:
    """The diagnosis of a link on which frames are found."""
    if not sample:
        return Diagnosis(locked=True)
    claims = [*run_claims(sample, stream, waveform), *_voted(waveform, sample, poor_evm_db)]
    claims += filter(None, [underflow_claim(sample, stream)])
    claims = _without_symptoms(claims) or _last_word(waveform, sample, stream)
    claims.sort(key=lambda claim: -claim.weight)
    # One signal that swells and fades, as LTE does, is seen both as steady and as bursts.
    for twin in [claim for claim in claims if claim.finding.cause == "interference"][1:]:
        claims.remove(twin)
    findings = tuple(claim.finding for claim in claims)
    return Diagnosis(findings, average_budget(sample), locked=True)


def _voted(
    waveform: Waveform, sample: Sample, poor_evm_db: float | None, erring: bool = False
) -> Iterator[Claim]:
    """The claims that enough frames make, each in the words of its median frame."""
    whole = [pair for pair in sample if not (pair[0].mismatch or pair[0].dropout)]
    fitted = [pair for pair in whole if pair[0].fit or pair[0].stray]
    # A burst hides what else is wrong, so frames without one decide if there are any.
    calm = [(one, n) for one, n in fitted if not (one.fit and one.fit.foreign.burst_share)]
    voters = calm or fitted or whole
    votes: dict[tuple[Cause, Hashable], list[tuple[Claim, float]]] = defaultdict(list)
    for evidence, count in voters:
        claims = [
            *antenna_claims(evidence, waveform),
            *error_claims(evidence, waveform, poor_evm_db, erring),
        ]
        claims.sort(key=lambda claim: claim.weight)  # so that the worst stream speaks
        for key, claim in {(c.finding.cause, c.key): c for c in claims}.items():
            votes[key].append((claim, count / sum(n for _, n in voters)))
    for cast in votes.values():
        share = sum(share for _, share in cast)
        claim = sorted(cast, key=lambda vote: vote[0].weight)[len(cast) // 2][0]
        if share > claim.quorum - 1e-6:
            aside = "" if share > _MOST else " Only some of the frames examined show this."
            finding = replace(claim.finding, advice=claim.finding.advice + aside)
            yield replace(claim, finding=finding, weight=sum(c.weight * n for c, n in cast))


def _without_symptoms(claims: list[Claim]) -> list[Claim]:
    for cause, symptoms in _SYMPTOMS.items():
        if any(claim.finding.cause == cause for claim in claims):
            added = sum(claim.weight for claim in claims if claim.finding.cause in symptoms)
            claims = [
                replace(claim, weight=claim.weight + added * (claim.finding.cause == cause))
                for claim in claims
                if claim.finding.cause not in symptoms
            ]
    named = [claim for claim in claims if claim.finding.cause != "undecided" or claim.key]
    heaviest = max((claim.weight for claim in named), default=0.0)
    return [
        claim for claim in claims if claim in named or claim.weight > _UNEXPLAINED_RATIO * heaviest
    ]


def _last_word(waveform: Waveform, sample: Sample, stream: StreamCounts) -> list[Claim]:
    """What to say of a link that has no finding, and yet arrives damaged or loses bits."""
    total = sum(count for _, count in sample)
    damaged = sum(count for one, count in sample if one.result.damaged)
    if damaged > 1:
        advice = (
            f"In {percent(damaged / total)} of them, a symbol is not what was sent, and the cause "
            "is unclear. Samples may be lost silently, or the ends may differ in `modulation`, "
            "`payload` or `payload_symbols`."
        )
        return [Claim(Finding("undecided", "Frames arrive damaged", advice), 0.0)]
    whole = [(one, count) for one, count in sample if not one.result.damaged]
    ber = stream.ber or sum((one.result.ber or 0) * count for one, count in whole) / total
    if ber <= _LOSES_BITS or not whole:
        return []
    worst = max(whole, key=lambda pair: pair[0].result.ber or 0)
    if claims := list(_voted(waveform, [worst], None, erring=True)):
        return [max(claims, key=lambda claim: claim.weight)]
    advice = (
        f"The BER is {ber:.2g}, and no one cause is large enough to name. The error budget has "
        "what was measured. Try a cable, or a sparser `modulation`."
    )
    return [Claim(Finding("undecided", "Bits are lost", advice), 0.0)]
