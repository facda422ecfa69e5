"""What to say of each part of the error budget: what was measured, and what to do."""

import numpy as np

from mimo_cfo.receiver.diagnosis.budget import IqError
from mimo_cfo.receiver.diagnosis.evidence import Fit
from mimo_cfo.receiver.diagnosis.finding import Finding
from mimo_cfo.receiver.diagnosis.fit.search import End
from mimo_cfo.receiver.diagnosis.rules.antennas import FAINT
from mimo_cfo.receiver.diagnosis.rules.claim import decibels, duration, frequency, named, percent
from mimo_cfo.results.record import FrameResult
from mimo_cfo.transmitter.waveform import Waveform

USABLE_EVM_DB = {"qpsk": -9.8, "16qam": -16.5, "64qam": -22.5, "256qam": -28.4}
"""The EVM of Gaussian noise at which one bit in a thousand is wrong."""
AVOID = "Try another `frequency_hz`, a shielded box or cables."
_ONE_RAIL_DB = -1.5
"""An image this strong means that I and Q carry the same signal, or that one carries none."""
_LAG_IMAGE = 0.63
"""The image's mean power over the band, per squared sample by which Q is a little late."""
_STEP_BLOCKS = 4
"""A gain that makes most of its change within this many blocks has stepped."""


def against_ours(level: float) -> str:
    db = round(decibels(level))
    return f"{abs(db)} dB {'above' if db > 0 else 'below'} ours" if db else "as strong as ours"


def _effect(part: float) -> str:
    return f"Alone it gives an EVM of {decibels(part):.0f} dB."


class Words:
    """The findings of one frame. Each `part` is the EVM, as a power, that the cause alone gives."""

    def __init__(self, fit: Fit, result: FrameResult, waveform: Waveform) -> None:
        self._fit, self._result, self._waveform = fit, result, waveform

    def _hz(self, cycles: float) -> str:
        return frequency(abs(cycles) * self._result.sample_rate_hz)

    def unclear(self, evm: float, rest: float) -> Finding:
        level = float(self._fit.levels["unexplained"].max())
        seen = ""
        if level * self._fit.snr > 1:
            seen = f" It comes only with the frame, {-decibels(level):.0f} dB below the signal."
        return Finding(
            "undecided",
            "The cause of the error is unclear",
            f"The EVM is {decibels(evm):.0f} dB, and no fitted cause explains "
            f"{percent(min(1, rest / evm))} of it.{seen} Look at the spectrum, and try a cable.",
        )

    def _noise_effect(self, noise: float, both: float) -> str:
        modulation = self._waveform.modulation
        raised = f", or {decibels(both):.0f} dB through this channel" if both > 1.5 * noise else ""
        return (
            f"alone gives an EVM of {decibels(noise):.0f} dB{raised}; {modulation.upper()} needs "
            f"{USABLE_EVM_DB[modulation]:.0f} dB."
        )

    def low_snr(self, noise: float, both: float) -> Finding:
        return Finding(
            "low_snr",
            f"The SNR is only {decibels(self._fit.snr):.0f} dB",
            f"Noise {self._noise_effect(noise, both)} Raise `rx_gain_db` and then `tx_gain_db`, "
            "or move closer. Another signal that looks like noise cannot be ruled out.",
        )

    def low_level(self, noise: float, both: float) -> Finding:
        return Finding(
            "low_level",
            "The converter has too few counts",
            f"The input's rms is {self._fit.counts:.2g} of its steps. Rounding "
            f"{self._noise_effect(noise, both)} Raise `rx_gain_db`.",
        )

    def conditioning(self, loss: float, both: float) -> Finding:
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
            f"Telling them apart costs {decibels(loss):.0f} dB, which leaves an EVM of "
            f"{decibels(both):.0f} dB. {remedy}; or give both ends `payload=interleaved`.",
        )

    def filter(self, part: float) -> Finding:
        found, band = self._fit.filter, self._fit.filter.passed.size / self._waveform.fft_size
        if found.width:
            return Finding(
                "narrow_filter",
                "A filter cuts the band's edges",
                f"It passes about {self._hz(found.width)}, and the signal needs {self._hz(band)}. "
                f"{_effect(part)} Widen the filter at both ends, or lower `sample_rate_hz`.",
            )
        return Finding(
            "narrow_filter",
            "A filter cuts a notch at DC",
            f"It is about {self._hz(found.notch_width or 0)} wide. {_effect(part)} Turn the "
            "radio's DC correction off, or tune its LO outside the band.",
        )

    def image(self, part: float) -> Finding:
        fit = self._fit
        level = float(fit.levels["image"].max())
        if end := fit.ends["image"]:
            return self._image_at(end, level, part)
        if not np.isinf(fit.images["rx"].variances).all():
            why = "Both ends have one."
        elif fit.image_cycles is not None:
            why = "It may be either end's, since it lies about an LO that is tuned off centre."
        else:
            why = (
                f"It may be either end's, since their LOs are only {abs(fit.lo_offset_hz):,.0f} Hz "
                "apart. To tell, tune them a few kHz apart; `inject_cfo_hz` moves no LO."
            )
        return Finding(
            "iq_imbalance",
            f"An IQ image is at {decibels(level):.0f} dB",
            f"{_effect(part)} {why} Run the IQ calibration of both at this frequency and gain.",
        )

    def _image_at(self, end: End, level: float, part: float) -> Finding:
        images, lags, name = self._fit.images[end], self._fit.q_lags[end], end.upper()
        flat = np.abs(images.values) ** 2
        sure = flat - 9 * images.variances + _LAG_IMAGE * lags**2
        antenna = int(np.argmax(sure))
        alike = [int(each) for each in np.flatnonzero(sure > sure[antenna] / 2) if each != antenna]
        others = f" The image on {named(name, alike)} is about as large." if alike else ""
        error = IqError.of_image(images.values[antenna], images.phased)
        headline = f"{name} {antenna} has an IQ image at {error.image_db:.0f} dB"
        remedy = "Run that radio's IQ calibration at this frequency and gain."
        if _LAG_IMAGE * lags[antenna] ** 2 > flat[antenna]:
            side = "behind" if lags[antenna] > 0 else "ahead of"
            headline = f"On {name} {antenna}, Q is {abs(lags[antenna]):.2f} samples {side} I"
            measured = f"That makes an image of {decibels(level):.0f} dB over the band."
            remedy = "An IQ calibration cannot mend it. Check the I and Q paths' lengths and order."
        elif error.image_db > _ONE_RAIL_DB:
            headline = f"On {name} {antenna}, I and Q are not two signals"
            measured = "One is a copy of the other, or is missing."
            remedy = "No calibration helps. Check the wiring, and the format of the samples."
        elif error.gain_db is None or error.quadrature_deg is None:
            measured = "It lies about an LO that is off the signal's centre."
        else:
            measured = (
                f"Its gain error is {error.gain_db:+.2f} dB and its quadrature error "
                f"{round(error.quadrature_deg, 1) + 0:+.1f} degrees."
            )
        return Finding("iq_imbalance", headline, f"{measured}{others} {_effect(part)} {remedy}")

    def phase_noise(self, part: float) -> Finding:
        degrees = np.degrees(self._fit.levels["phase_noise"].max() ** 0.5)
        spur = self._fit.sidebands.get("spur")
        line = f" An oscillator has spurs {self._hz(spur)} from the carrier." if spur else ""
        return Finding(
            "phase_noise",
            "Phase noise sets the EVM",
            f"The carrier's phase moves by {degrees:.1f} degrees rms within a symbol.{line} "
            f"{_effect(part)} Check each radio's reference and supply, or try another "
            "`frequency_hz` or a higher `sample_rate_hz`.",
        )

    def compression(self, part: float) -> Finding:
        levels, end = self._fit.levels, self._fit.ends["compression"]
        if levels["wrap"].sum() > levels["compression"].sum() / 2:
            sender = self._fit.ends["wrap"] == "tx"
            remedy = "Scale down the samples that are sent" if sender else "Lower `rx_gain_db`"
            return Finding(
                "clipping",
                f"The {'TX' if sender else 'RX'}'s numbers wrap around",
                f"Its largest I and Q values overflow, and change sign. {_effect(part)} {remedy}.",
            )
        where, remedy = "An amplifier", "Lower `tx_gain_db`; if that does not help, `rx_gain_db`."
        if end:
            where, remedy = f"The {end.upper()} amplifier", f"Lower `{end}_gain_db`."
        return Finding(
            "compression",
            f"{where} compresses",
            f"The signal's peaks are distorted, though the converter does not clip. "
            f"{_effect(part)} {remedy}",
        )

    def gain(self, part: float) -> Finding:
        course, ripple = self._fit.gain_db, self._fit.sidebands.get("ripple")
        span, trend = float(np.ptp(course)), float(course[-1] - course[0])
        jump = np.abs(course[_STEP_BLOCKS:] - course[:-_STEP_BLOCKS]).max(initial=0)
        swings = np.abs(np.diff(course[::_STEP_BLOCKS])).sum() > 3 * span
        remedy = "Turn automatic gain control off, and check each amplifier's supply."
        if swings or span < 0.3:
            how = f"ripples at {self._hz(ripple)}" if ripple else f"ripples by {span:.1f} dB"
        elif jump > 0.6 * span:
            how = f"steps by {span:.1f} dB"
        else:
            how = f"{'rises' if trend > 0 else 'sags'} by {span:.1f} dB"
            remedy += " An amplifier that warms up may need a lower `tx_gain_db`."
            if self._fit.links.powers.size == 1:
                remedy += " With one antenna at each end, a path that fades can look the same."
        return Finding(
            "gain_change",
            f"The gain {how} within a frame",
            f"The channel keeps its shape and its phase. {_effect(part)} {remedy}",
        )

    def motion(self, part: float) -> Finding:
        length = duration(self._waveform.frame_samples / self._result.sample_rate_hz)
        return Finding(
            "channel_motion",
            "The channel changes within a frame",
            f"Over its {length}, the change has {percent(self._fit.links.change)} of the channel's "
            f"power. {_effect(part)} Keep the antennas and their surroundings still, or shorten "
            "the frame with a higher `sample_rate_hz` or fewer `payload_symbols`.",
        )

    def echoes(self, part: float) -> Finding:
        links, rate_hz = self._fit.links, self._result.sample_rate_hz
        spread = np.average(links.spreads, weights=links.powers) / rate_hz
        return Finding(
            "delay_spread",
            "Echoes outlast the prefix",
            f"The delay spread is {duration(spread)} rms, and the prefix lasts "
            f"{duration(self._waveform.prefix / rate_hz)}. {_effect(part)} Lower "
            "`sample_rate_hz`, which lengthens the prefix.",
        )

    def steady_interference(self, part: float) -> Finding:
        foreign = self._fit.foreign
        where = "across the band"
        if foreign.steady_band_share < 0.5:
            offset_hz = foreign.steady_offset_hz + self._result.cfo_hz
            where = f"about {frequency(offset_hz)} from the receiver's frequency"
        return Finding(
            "interference",
            "A steady signal is on the air",
            f"It is {against_ours(foreign.steady_level)}, {where}. {_effect(part)} {AVOID}",
        )
