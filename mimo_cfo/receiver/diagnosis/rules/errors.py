"""Rules on one frame's error budget: which parts are large enough to name."""

from collections.abc import Iterator

import numpy as np

from mimo_cfo.common.units import format_si
from mimo_cfo.receiver.diagnosis.budget import IqError
from mimo_cfo.receiver.diagnosis.evidence import Evidence, Fit
from mimo_cfo.receiver.diagnosis.finding import Finding
from mimo_cfo.receiver.diagnosis.rules.antennas import FAINT, unheard
from mimo_cfo.receiver.diagnosis.rules.claim import (
    Claim,
    decibels,
    duration,
    named,
    percent,
    power_ratio,
)
from mimo_cfo.transmitter.waveform import Waveform

USABLE_EVM_DB = {"qpsk": -9.8, "16qam": -16.5, "64qam": -22.5, "256qam": -28.4}
"""The EVM of Gaussian noise at which one bit in a thousand is wrong."""
FLAW_DB = -28.0
"""Sound radios keep each of their own flaws below this, even with both ends' added up."""
_FLAW_MARGIN_DB = 6.0
"""A dense modulation lowers that limit, to this far below what it can bear."""
_LARGE_SHARE = 0.25
"""A part sets the EVM from this share of it: without the part, the EVM would gain over 1 dB."""
_ILL_CONDITIONED = power_ratio(13.0)
"""A separation loss that a flat 2x2 Rayleigh channel exceeds in one place of twenty."""
_SPOILT_BER = 0.025
"""Fades and ordinary separation losses stay under this while the SNR is sound."""
_BLAMED_LOSS = power_ratio(6.0)
"""Where the payload is spoilt, a separation loss above this is worth mending before the SNR."""
_BURIED = 0.1
"""Of the noise at the antennas. A fitted flaw below this may be the noise's own doing."""
_SELDOM = 0.2
"""The quorum for what fading cannot fake: one of the few frames examined is enough."""


def flaw_limit(waveform: Waveform) -> float:
    return power_ratio(min(FLAW_DB, USABLE_EVM_DB[waveform.modulation] - _FLAW_MARGIN_DB))


def error_claims(
    evidence: Evidence, waveform: Waveform, poor_evm_db: float | None
) -> Iterator[Claim]:
    """A stream above `poor_evm_db` has its large parts named, however small they are."""
    if fit := evidence.fit:
        absent = unheard(evidence, waveform.n_tx)
        for tx in np.flatnonzero(np.isfinite(fit.evm)):
            if tx not in absent:
                asked = poor_evm_db is not None and decibels(fit.evm[tx]) > poor_evm_db
                yield from _Stream(evidence, fit, waveform, int(tx), asked).claims()


class _Stream:
    """Each method gives the words for one cause, or None if it is not to be named."""

    def __init__(
        self, evidence: Evidence, fit: Fit, waveform: Waveform, tx: int, asked: bool
    ) -> None:
        self._result, self._fit, self._waveform = evidence.result, fit, waveform
        self._parts = {name: float(values[tx]) for name, values in fit.parts.items()}
        self._evm, self._loss = float(fit.evm[tx]), float(fit.separation_loss[tx])
        self._asked = asked
        self._flaw = 0.0 if asked else flaw_limit(waveform)
        self._usable = power_ratio(USABLE_EVM_DB[waveform.modulation])

    def claims(self) -> Iterator[Claim]:
        yield from self._noise_claims()
        parts, fit = self._parts, self._fit
        images = parts["tx_image"] + parts["rx_image"] + parts["either_image"]
        # A poor channel magnifies a sound radio's flaws, so each is also judged at the antennas.
        for part, level, words in (
            (images, fit.levels["image"], self._image),
            (parts["phase_noise"], fit.levels["phase_noise"], self._phase_noise),
            (parts["compression"], fit.levels["compression"], self._compression),
            (parts["motion"], fit.links.change, self._motion),
            (parts["echoes"], parts["echoes"], self._echoes),
            (parts["interference"], fit.foreign.steady_level, self._steady_interference),
        ):
            if part > _LARGE_SHARE * self._evm and level > max(self._flaw, _BURIED / fit.snr):
                yield Claim(words(self._effect(part)), part, quorum=_SELDOM)
        rest = parts["remainder"]
        if rest > self._evm / 2 and (self._asked or rest > self._usable / 4):
            advice = (
                f"The EVM is {decibels(self._evm):.0f} dB, and no fitted cause explains "
                f"{percent(rest / self._evm)} of it. Look at the spectrum, and try a cable."
            )
            yield Claim(Finding("undecided", "The cause of the error is unclear", advice), rest)

    def _effect(self, part: float) -> str:
        return f"Alone it gives an EVM of {decibels(part):.0f} dB."

    def _noise_claims(self) -> Iterator[Claim]:
        noise, conditioning = self._parts["noise"], self._parts["conditioning"]
        both = noise + conditioning
        if both < _LARGE_SHARE * self._evm:
            return
        spoilt = self._asked or (
            both > max(self._usable, self._evm / 2) and (self._result.ber or 0) > _SPOILT_BER
        )
        ill = self._loss > _ILL_CONDITIONED and both > self._usable
        ill |= spoilt and self._loss > _BLAMED_LOSS and noise < self._usable
        if ill:
            yield Claim(self._conditioning(both), both - noise * (noise > self._usable))
        if noise > self._usable or (spoilt and not ill):
            weight = both if noise > self._usable else both / 2
            yield Claim(self._low_snr(noise, both), weight)

    def _low_snr(self, noise: float, both: float) -> Finding:
        modulation = self._waveform.modulation
        raised = f", or {decibels(both):.0f} dB through this channel" if both > 1.5 * noise else ""
        return Finding(
            "low_snr",
            f"The SNR is only {decibels(self._fit.snr):.0f} dB",
            f"Noise alone gives an EVM of {decibels(noise):.0f} dB{raised}; {modulation.upper()} "
            f"needs {USABLE_EVM_DB[modulation]:.0f} dB. Raise the RX gain and then the TX gain, or "
            "move closer. Another signal that looks like noise cannot be ruled out.",
        )

    def _conditioning(self, both: float) -> Finding:
        heard = self._fit.links.powers.sum(axis=1)
        deaf = np.flatnonzero(heard < FAINT * heard.max())
        remedy = "Space the antennas wider, or cross their polarisations"
        if len(heard) < self._waveform.n_tx:
            remedy = "Use as many RX antennas as TX antennas"
        elif deaf.size:
            remedy = f"Check the cable or antenna of {named('RX', deaf)}, where little arrives"
        return Finding(
            "ill_conditioned",
            "The channel cannot separate the streams",
            f"Telling them apart costs {decibels(self._loss):.0f} dB, which leaves an EVM of "
            f"{decibels(both):.0f} dB. {remedy}; or give both ends `payload=interleaved`.",
        )

    def _image(self, effect: str) -> Finding:
        fit, parts = self._fit, self._parts
        remedy = "Run that radio's IQ calibration at this frequency and gain."
        if parts["either_image"] > parts["tx_image"] + parts["rx_image"]:
            return Finding(
                "iq_imbalance",
                f"An IQ image is at {decibels(fit.levels['image']):.0f} dB",
                f"{effect} With no CFO, TX and RX look alike here: `inject_cfo_hz` tells them "
                "apart. Run the IQ calibration of both at this frequency and gain.",
            )
        end, images = ("RX", fit.rx_image)
        if parts["tx_image"] > parts["rx_image"]:
            end, images = ("TX", fit.tx_image)
        sure = np.abs(images.values) ** 2 - 9 * images.variances
        antenna = int(np.argmax(sure))
        alike = [
            int(other) for other in np.flatnonzero(sure > sure[antenna] / 2) if other != antenna
        ]
        others = f" The image on {named(end, alike)} is about as large." if alike else ""
        error = IqError.of_image(images.values[antenna])
        return Finding(
            "iq_imbalance",
            f"{end} {antenna} has an IQ image at {error.image_db:.0f} dB",
            f"Its gain error is {error.gain_db:+.2f} dB and its quadrature error "
            f"{round(error.quadrature_deg, 1) + 0:+.1f} degrees.{others} {effect} {remedy}",
        )

    def _phase_noise(self, effect: str) -> Finding:
        degrees = np.degrees(self._parts["phase_noise"] ** 0.5)
        return Finding(
            "phase_noise",
            "Phase noise sets the EVM",
            f"The carrier's phase moves by {degrees:.1f} degrees rms within a symbol. {effect} "
            "Check each radio's reference and supply, or try another frequency or a higher "
            "sample rate.",
        )

    def _compression(self, effect: str) -> Finding:
        share = self._fit.tx_share_of_compression
        where, remedy = "An amplifier", "Lower the TX gain; if that does not help, the RX gain."
        if share is not None and not 0.2 < share < 0.8:
            end = "TX" if share > 0.5 else "RX"
            where, remedy = f"The {end} amplifier", f"Lower the {end} gain."
        return Finding(
            "compression",
            f"{where} compresses",
            f"The signal's peaks are flattened, though the converter does not clip. {effect} "
            f"{remedy}",
        )

    def _motion(self, effect: str) -> Finding:
        length = duration(self._waveform.frame_samples / self._result.sample_rate_hz)
        return Finding(
            "channel_motion",
            "The channel changes within a frame",
            f"Over its {length}, the change has {percent(self._fit.links.change)} of the channel's "
            f"power. {effect} Keep the antennas and their surroundings still, or shorten the frame "
            "with a higher sample rate or fewer `payload_symbols`.",
        )

    def _echoes(self, effect: str) -> Finding:
        links, rate_hz = self._fit.links, self._result.sample_rate_hz
        spread = np.average(links.spreads, weights=links.powers) / rate_hz
        return Finding(
            "delay_spread",
            "Echoes outlast the prefix",
            f"The delay spread is {duration(spread)} rms, and the prefix lasts "
            f"{duration(self._waveform.prefix / rate_hz)}. {effect} Lower the sample "
            "rate, which lengthens the prefix.",
        )

    def _steady_interference(self, effect: str) -> Finding:
        foreign = self._fit.foreign
        where = "across the band"
        if foreign.steady_band_share < 0.5:
            offset_hz = foreign.steady_offset_hz + self._result.cfo_hz
            where = f"about {format_si(offset_hz, 'Hz', 2)} from the receiver's frequency"
        return Finding(
            "interference",
            "A steady signal is on the air",
            f"It is {against_ours(foreign.steady_level)}, {where}. {effect} {AVOID}",
        )


AVOID = "Try another frequency, a shielded box or cables."


def against_ours(level: float) -> str:
    db = round(decibels(level))
    return f"{abs(db)} dB {'above' if db > 0 else 'below'} ours" if db else "as strong as ours"
