"""Weigh the rules' claims against one another, and put the findings in order."""

from collections import defaultdict
from collections.abc import Hashable, Iterator
from dataclasses import replace

from mimo_cfo.receiver.diagnosis.averaging import average_budget
from mimo_cfo.receiver.diagnosis.finding import Cause, Diagnosis, Finding
from mimo_cfo.receiver.diagnosis.rules.antennas import antenna_claims
from mimo_cfo.receiver.diagnosis.rules.claim import Claim, percent
from mimo_cfo.receiver.diagnosis.rules.errors import error_claims
from mimo_cfo.receiver.diagnosis.rules.run import Sample, StreamCounts, run_claims
from mimo_cfo.transmitter.waveform import Waveform

_SYMPTOMS: dict[Cause, tuple[Cause, ...]] = {
    "second_transmitter": ("interference", "losing", "low_snr", "channel_motion"),
    "clipping": ("compression",),
    "tuned_apart": ("low_snr", "ill_conditioned"),
    "skew": ("delay_spread",),
    "separate_carriers": ("channel_motion",),
    "tx_unheard": ("ill_conditioned",),
}
"""What each cause also looks like. A symptom is not listed beside its cause, but adds weight."""
_MOST = 0.7
"""A finding from a smaller share of the frames says so."""
_UNEXPLAINED_RATIO = 4.0
"""What a named cause does to the receiver's own estimates can be this many times its own part."""


def judge(
    waveform: Waveform, sample: Sample, stream: StreamCounts, poor_evm_db: float | None = None
) -> Diagnosis:
    """The diagnosis of a link on which frames are found."""
    if not sample:
        return Diagnosis(locked=True)
    claims = [*run_claims(sample, stream, waveform), *_voted(waveform, sample, poor_evm_db)]
    claims = _without_symptoms(claims) or list(_unexplained_damage(sample))
    claims.sort(key=lambda claim: -claim.weight)
    # One signal that swells and fades, as LTE does, is seen both as steady and as bursts.
    for twin in [claim for claim in claims if claim.finding.cause == "interference"][1:]:
        claims.remove(twin)
    findings = tuple(claim.finding for claim in claims)
    return Diagnosis(findings, average_budget(sample), locked=True)


def _voted(waveform: Waveform, sample: Sample, poor_evm_db: float | None) -> Iterator[Claim]:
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
            *error_claims(evidence, waveform, poor_evm_db),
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


def _unexplained_damage(sample: Sample) -> Iterator[Claim]:
    damaged = sum(count for one, count in sample if one.result.damaged)
    if damaged > 1:
        advice = (
            f"In {percent(damaged / sum(count for _, count in sample))} of them, a symbol is not "
            "what was sent, and the cause is unclear. Samples may be lost silently, a gain may be "
            "stepping, or the ends may differ in `modulation`, `payload` or `payload_symbols`."
        )
        yield Claim(Finding("undecided", "Frames arrive damaged", advice), 0.0)
