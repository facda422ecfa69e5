"""Rules on one frame's error budget: which parts have earned a name.

A part is named if it is large, and if its model removed most of the error that could be blamed on
it. What else each model predicts was checked where it was fitted. A large error that has not
earned a name is `undecided`.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from mimo_cfo.receiver.diagnosis.evidence import Evidence, Fit
from mimo_cfo.receiver.diagnosis.rules.antennas import unheard, unheard_claim
from mimo_cfo.receiver.diagnosis.rules.claim import Claim, decibels, power_ratio
from mimo_cfo.receiver.diagnosis.rules.words import USABLE_EVM_DB, Words
from mimo_cfo.transmitter.waveform import Waveform

FLAW_DB = -28.0
"""Sound radios keep each of their own flaws below this, even with both ends' added up."""
_FLAW_MARGIN_DB = 6.0
"""A dense modulation lowers that limit, to this far below what it can bear."""
_LARGE_SHARE = 0.25
"""A part sets the EVM from this share of it: without the part, the EVM would gain over 1 dB."""
_ILL_CONDITIONED = power_ratio(13.0)
"""A separation loss that a flat 2x2 Rayleigh channel exceeds in one place of twenty."""
_BLAMED_LOSS = power_ratio(6.0)
"""Where the payload is spoilt, a separation loss above this is worth mending before the SNR."""
_BURIED = 0.1
"""Of the noise at the antennas. A fitted flaw below this may be the noise's own doing."""
_WEAK_TX = power_ratio(-15.0)
"""Of the strongest TX antenna. If so weak a stream is lost in noise, its antenna is at fault."""
_COARSE = 0.1
"""Of the usable EVM. A converter that rounds by less is well filled, whatever the channel does."""
_SELDOM = 0.2
"""The quorum for what fading cannot fake: one of the few frames examined is enough."""


def flaw_limit(waveform: Waveform) -> float:
    return power_ratio(min(FLAW_DB, USABLE_EVM_DB[waveform.modulation] - _FLAW_MARGIN_DB))


def error_claims(
    evidence: Evidence, waveform: Waveform, poor_evm_db: float | None, erring: bool
) -> Iterator[Claim]:
    """A stream above `poor_evm_db` has its large parts named, however small they are.

    `erring` says that the link loses bits, though nothing is large enough to be named.
    """
    if fit := evidence.fit:
        absent, words = unheard(evidence, waveform.n_tx), Words(fit, evidence.result, waveform)
        for tx in np.flatnonzero(np.isfinite(fit.evm)):
            if tx not in absent:
                asked = poor_evm_db is not None and decibels(fit.evm[tx]) > poor_evm_db
                stream = _Stream(fit, waveform, int(tx), words)
                yield from stream.noise_claims(asked, erring)
                yield from stream.flaw_claims(0.0 if asked else flaw_limit(waveform), asked)


class _Stream:
    def __init__(self, fit: Fit, waveform: Waveform, tx: int, words: Words) -> None:
        self._fit, self._tx, self._words = fit, tx, words
        powers = fit.links.powers.sum(axis=0)
        self._share = float(powers[tx] / powers.max())
        self._parts = {name: float(values[tx]) for name, values in fit.parts.items()}
        self._evm, self._loss = float(fit.evm[tx]), float(fit.separation_loss[tx])
        self._usable = power_ratio(USABLE_EVM_DB[waveform.modulation])

    def flaw_claims(self, limit: float, asked: bool) -> Iterator[Claim]:
        parts, fit, words = self._parts, self._fit, self._words
        unexplained, rest = fit.levels["unexplained"], parts["remainder"]
        images = parts["tx_image"] + parts["rx_image"] + parts["either_image"]
        # A poor channel magnifies a sound radio's flaws, so each is also judged at the antennas.
        for part, level, describe in (
            (images, fit.levels["image"], words.image),
            (parts["phase_noise"], fit.levels["phase_noise"], words.phase_noise),
            (parts["compression"], fit.levels["compression"], words.compression),
            (parts["gain"], fit.levels["gain"], words.gain),
            (parts["motion"], fit.links.change, words.motion),
            (parts["echoes"], parts["echoes"], words.echoes),
            (parts["filter"], parts["filter"], words.filter),
            (parts["interference"], fit.foreign.steady_level, words.steady_interference),
        ):
            if part > _LARGE_SHARE * self._evm and np.max(level) > max(limit, _BURIED / fit.snr):
                if fit.explains(level):
                    yield Claim(describe(part), part, quorum=_SELDOM)
                else:
                    rest += part
        seen = unexplained.max() > limit and unexplained.max() > 1 / fit.snr
        if rest > self._evm / 2 and (asked or seen or rest > self._usable / 4):
            yield Claim(words.unclear(self._evm, rest), rest)

    def noise_claims(self, asked: bool, erring: bool) -> Iterator[Claim]:
        noise = self._parts["noise"] + self._parts["quantisation"]
        both = noise + self._parts["conditioning"]
        # A channel that raises the noise raises a sound radio's flaws too.
        if both < _LARGE_SHARE * self._evm and not (erring and self._loss > _BLAMED_LOSS):
            return
        if noise > self._usable and self._share < _WEAK_TX:
            yield replace(unheard_claim(self._tx, self._share), weight=both)
            return
        spoilt = asked or erring
        ill = self._loss > _ILL_CONDITIONED and both > self._usable
        ill |= spoilt and self._loss > _BLAMED_LOSS and noise < self._usable
        if ill:
            weight = both - noise * (noise > self._usable)
            yield Claim(self._words.conditioning(self._loss, both), weight)
        if noise > self._usable or (spoilt and not ill):
            rounding = self._parts["quantisation"]
            coarse = rounding > max(self._parts["noise"], _COARSE * self._usable)
            describe = self._words.low_level if coarse else self._words.low_snr
            yield Claim(describe(noise, both), both if noise > self._usable else both / 2)
