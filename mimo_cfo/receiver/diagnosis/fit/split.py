"""Pass each fitted impairment through the equaliser, to find its part of each stream's EVM."""

import numpy as np

from mimo_cfo.radio.source import Block
from mimo_cfo.receiver.diagnosis.budget import PART_NAMES
from mimo_cfo.receiver.diagnosis.fit.align import ONSET
from mimo_cfo.receiver.diagnosis.fit.background import split_background
from mimo_cfo.receiver.diagnosis.fit.bursts import radial
from mimo_cfo.receiver.diagnosis.fit.equaliser import Equaliser
from mimo_cfo.receiver.diagnosis.fit.filters import find_filter
from mimo_cfo.receiver.diagnosis.fit.foreign import has_foreign_bursts
from mimo_cfo.receiver.diagnosis.fit.links import LinkFit
from mimo_cfo.receiver.diagnosis.fit.maths import TINY, phasors, power
from mimo_cfo.receiver.diagnosis.fit.model import LinkModel
from mimo_cfo.receiver.dsp.receiver import StreamReceiver

_SPREAD_RANGE = 0.01
"""Paths with this share of the strongest one's power place the FFT window."""
_ESTIMATED_PREFIXES = 1.35
"""The receiver's channel estimate reaches about this many prefixes beyond a TX's first path."""
_SMALL = 0.05
"""Of the whole error at the antennas. A smaller part is not worth an equaliser of its own."""
_ESTIMATION_LOSS = 0.3
"""The most that a steady error adds again, by way of the receiver's channel estimate."""
_REFERENCE_HIT = 0.1
"""A burst on this share of the reference symbol can spoil the whole frame."""
_WRECKING_MOTION = 0.1
"""From this EVM on, motion also misleads the receiver's estimates of phase and noise."""
_MOST_OVERLAP = 1.4
"""Faults that each act alone can add up to this many times what they do together."""
_RINGING_BAND = 0.15
"""Late paths with most of their power in less of the band than this are a filter that rings."""
BENDS = ("compression", "second_order")


class Split:
    """A part is the `(n_tx,)` error power, over the signal's, that its cause alone gives."""

    def __init__(
        self, model: LinkModel, profile: np.ndarray, links: LinkFit, rounding: float
    ) -> None:
        """`profile` is each link's power by delay, `(n_rx, n_tx, delay)`, and `rounding` the power
        of the converter's rounding noise."""
        self._model, self._known, self._profile = model, model.known, profile
        known = model.known
        self._early = _window_lead(model, profile)
        self._error = model.residual * model.clean
        self._clean_share = max(float(model.clean[known.frame].mean()), 0.02)
        self._reference = slice(
            known.frame.start, known.frame.start + known.waveform.symbol_samples
        )
        self._first_gain = model.gain[:, self._reference].mean(axis=1, keepdims=True)
        self._taps = model.taps_at(known.symbol_middles[:1])[0] * self._first_gain[..., None]
        response = model.paths.response(self._taps, known.waveform.fft_size)[..., known.band]
        self._channel = response * known.amplitudes
        gains = power(self._channel).sum(axis=1)
        self.background = split_background(model, self._error, gains, rounding)
        self.filter, self.bursts = find_filter(model), has_foreign_bursts(model)
        self.levels = {"unexplained": self.background.unexplained}
        """The `(n_rx,)` power of each flaw before the equaliser."""
        self._quiet = self._equaliser(self.background.noise.mean(axis=1))
        self._total = self._level(self._error) / self._clean_share
        self._parts = {name: np.zeros(known.waveform.n_tx) for name in PART_NAMES}
        self._room: dict[str, np.ndarray] = {}
        """How much more each part can do by spoiling the receiver's own estimates."""
        self.separation_loss = self._add_noise(rounding)
        """`(n_tx,)` factor by which telling the streams apart raises the noise."""
        self._add_phase_noise(self._add_change(links))
        self._add_distortion()
        self._add_interference()
        self._add_echoes()

    def parts(self, evm: np.ndarray, spoilt_by: str | None) -> dict[str, np.ndarray]:
        """Share out the measured `(n_tx,)` EVM, remainder included.

        Parts grow into what is unexplained, each by its room at most. A second sender and clipping
        do harm that no fit predicts, so the part that is `spoilt_by` them gets all of it.
        """
        room = {spoilt_by: evm} if spoilt_by else self._room
        room = {name: np.minimum(most, evm) for name, most in room.items()}
        # A receiver can do better than this model of it, but no part can then exceed the whole.
        parts = {name: np.minimum(part, evm) for name, part in self._parts.items()}
        total = sum(parts.values()) + TINY
        taken = np.clip((evm - total) / (sum(room.values()) + TINY), 0, 1)
        kept = np.minimum(1, _MOST_OVERLAP * evm / total)
        parts = {name: kept * part + taken * room.get(name, 0) for name, part in parts.items()}
        return parts | {"remainder": np.maximum(evm - sum(parts.values()), 0)}

    def _equaliser(self, noise: np.ndarray, channel: np.ndarray | None = None) -> Equaliser:
        channel = self._channel if channel is None else channel
        return Equaliser(channel, self._known.amplitudes > 0, noise)

    def _level(self, signal: np.ndarray) -> np.ndarray:
        return power(signal[:, self._known.frame]).mean(axis=1)

    def _spectra(self, signal: np.ndarray) -> np.ndarray:
        """`(payload symbol, n_rx, band)` of one of the model's signals, as the receiver has it."""
        return self._known.symbol_spectra(self._model.with_rx_rotation(signal), self._early)[1:]

    def _facing(self, level: np.ndarray) -> tuple[Equaliser, np.ndarray | float]:
        """The equaliser against an error of this `(n_rx,)` power alone, and its cross-talk."""
        if level.sum() < _SMALL * self._total.sum():
            return self._quiet, 0.0
        equaliser = self._equaliser(level)
        return equaliser, equaliser.cross_talk

    def _alone(self, signal: np.ndarray) -> np.ndarray:
        equaliser, cross_talk = self._facing(self._level(signal))
        return equaliser.evm_of(self._spectra(signal)) + cross_talk

    def _add(self, name: str, part: np.ndarray, room: np.ndarray | None = None) -> None:
        part = np.maximum(part, 0)
        room = _ESTIMATION_LOSS * part if room is None else np.maximum(room, 0)
        self._parts[name] += part
        self._room[name] = self._room.get(name, 0) + room

    def _add_noise(self, rounding: float) -> np.ndarray:
        """`noise` is what a flat channel with no filter and no other stream would leave of it."""
        quiet, channel, density = self._quiet, self._channel, self.background.noise
        both = quiet.evm_of_noise(density) + quiet.cross_talk
        if self.filter.passed.min() < 1:
            channel = channel / np.sqrt(self.filter.passed)
            quiet = self._equaliser(density.mean(axis=1), channel)
            filtered, both = both, np.minimum(both, quiet.evm_of_noise(density) + quiet.cross_talk)
            # Where next to nothing arrives, the receiver's estimate of the channel is mostly noise.
            self._add("filter", filtered - both, np.where(filtered > 2 * both, np.inf, 0))
        snrs = (power(channel) / (density[:, None] + TINY)).sum(axis=0)
        plain = np.minimum(1 / (quiet.mean(snrs) + TINY), both)
        rounded = min(1.0, rounding / (float(density.mean()) + TINY))
        self._add("quantisation", rounded * plain)
        self._add("noise", (1 - rounded) * plain)
        self._add("conditioning", both - plain)
        faded = np.minimum(quiet.mean(1 / (snrs + TINY)), both)
        return both / (faded + TINY)

    def _add_change(self, links: LinkFit) -> np.ndarray:
        """The error from holding the reference symbol's channel through the frame. It is motion
        if the links move, and otherwise a change of gain.

        Returns the `(size,)` phase that the links' change has in common, which is the carrier's.
        """
        model, known, phase_rad = self._model, self._known, np.zeros(self._known.size)
        gained = model.linear * (model.gain - self._first_gain) + model.distortion.of("ripple")
        own_carriers = model.rx_cycles.any() or model.tx_cycles.any()
        if len(model.taps) > 1 or own_carriers:
            still = model.paths.output(self._taps, known.samples)
            if not own_carriers:
                frame = known.frame
                edges = np.arange(frame.start, frame.stop, known.waveform.symbol_samples // 4)
                products = (model.linear * still.conj()).sum(axis=0)[: frame.stop]
                middles = (edges + np.append(edges[1:], frame.stop)) / 2
                angles = np.unwrap(np.angle(np.add.reduceat(products, edges)))
                phase_rad = np.interp(np.arange(known.size), middles, angles)
            changed = model.linear * self._first_gain * phasors(-phase_rad)
            if links.moves or own_carriers:
                self._add_motion(changed, still)
            else:
                # An error in the receiver's clock estimate changes the paths too, but is no gain.
                moved = self._level(changed - still).sum() + TINY
                share = links.change * self._level(still).sum() / moved
                gained = gained + (changed - still) * min(1.0, float(share)) ** 0.5
        self.levels["gain"] = self._level(gained)
        if self.levels["gain"].any():
            part = self._equaliser(self._total).evm_of(self._spectra(gained))
            self._add("gain", part, part)
        return phase_rad

    def _add_motion(self, changed: np.ndarray, still: np.ndarray) -> None:
        moved, held = self._spectra(changed), self._known.symbol_spectra(still, self._early)[1:]
        turn = phasors(-np.angle(np.sum(moved * held.conj(), axis=(1, 2), keepdims=True)))
        # The receiver sets its equaliser in the reference symbol, where motion does not show.
        part = self._equaliser(self._total).evm_of(moved * turn - held)
        self._add("motion", part, np.where(part > _WRECKING_MOTION, np.inf, part / 2))

    def _add_phase_noise(self, common_rad: np.ndarray) -> None:
        """Noise points every way, and phase noise only across the signal: it is the difference."""
        model, known = self._model, self._known
        symbols = (model.phase_rad + common_rad)[known.frame].reshape(len(known.spectra), -1)
        # The receiver removes each symbol's mean phase.
        means = symbols[:, known.waveform.prefix // 2 :][:, : known.waveform.fft_size].mean(axis=1)
        wander = np.zeros(known.size, np.float32)
        wander[known.frame] = (symbols - means[:, None]).ravel()
        along = radial(self._error, model.linear)
        fitted = 1j * wander * model.signal + model.distortion.of("spur")
        across = self._error - along + fitted * model.clean
        level = np.maximum(self._level(across) - self._level(along), 0) / self._clean_share
        equaliser, cross_talk = self._facing(level)
        excess = equaliser.evm_of(self._spectra(across)) - equaliser.evm_of(self._spectra(along))
        part = excess / self._clean_share + cross_talk
        # In the reference symbol it leaks each antenna's pilots into its neighbours'.
        self._add("phase_noise", part, part * known.waveform.n_tx / 4)
        self.levels["phase_noise"] = level

    def _add_distortion(self) -> None:
        distortion, signal = self._model.distortion, self._model.signal
        if "image" in distortion.alike:
            self._add("either_image", self._alone(distortion.of("image")))
        else:
            self._add("tx_image", self._alone(distortion.of("image", end="tx")))
            self._add("rx_image", self._alone(distortion.of("image", end="rx")))
        # An amplifier flattens the peaks. A converter with too few steps stretches them.
        stretch = np.vdot(signal * power(signal), distortion.of("compression")).real
        kinds = ("wrap", "second_order") if stretch > 0 else ("wrap", *BENDS)
        self._add("compression", self._alone(distortion.of(*kinds)))
        for name, added in (("image", ["image"]), ("compression", kinds), ("wrap", ["wrap"])):
            self.levels[name] = self._level(distortion.of(*added))

    def _add_interference(self) -> None:
        model, known, background = self._model, self._known, self.background
        part = room = np.zeros(known.waveform.n_tx)
        if background.foreign.any():
            steady = self._error * np.sqrt(background.steady_share[:, None], dtype=np.float32)
            equaliser, cross_talk = self._facing(background.foreign.mean(axis=1))
            part = equaliser.evm_of(self._spectra(steady)) / self._clean_share + cross_talk
            part = np.maximum(part - equaliser.evm_of_noise(background.noise), 0)
            room = part / 2
        if self.bursts:
            equaliser = self._equaliser(self._total)
            bursts = equaliser.evm_of(self._spectra(model.residual * model.hit))
            bursts -= (1 - self._clean_share) * equaliser.evm_of_noise(background.noise)
            part = part + bursts
            wrecked = model.hit[self._reference].mean() > _REFERENCE_HIT
            room = room + (np.inf if wrecked else bursts / 4)
        else:
            spoilt = self._level(model.residual * model.hit)
            self.levels["unexplained"] = self.levels["unexplained"] + spoilt
        self._add("interference", part, room)

    def _add_echoes(self) -> None:
        """Late paths leak between symbols, and the latest are missing from the channel estimate."""
        waveform, profile, delays = self._known.waveform, self._profile, self._model.paths.delays
        excess = np.maximum(
            0, np.maximum(-self._early - delays, delays + self._early - waveform.prefix)
        )
        lost = np.minimum(1, excess / waveform.fft_size)
        by_tx = profile.sum(axis=0)
        firsts = delays[(by_tx >= ONSET * by_tx.max(axis=1, keepdims=True)).argmax(axis=1)]
        unseen = delays - firsts[:, None] > _ESTIMATED_PREFIXES * waveform.prefix
        sent = self._known.amplitudes**2
        density = (profile * np.where(unseen, 1, lost * (2 - lost))).sum(axis=-1) @ sent
        equaliser, cross_talk = self._facing(density.mean(axis=1))
        part = equaliser.evm_of_noise(density) + cross_talk
        if np.sum(profile @ (excess > 0) @ sent) > _SMALL * self._total.sum() * waveform.fft_size:
            replayed = self._replayed()
            part = np.where(np.isfinite(replayed), replayed, part)
        if self._is_wide(self._taps * (excess > 0)):
            self._add("echoes", part)
        elif self.filter.width or self.filter.notch_width:
            self._add("filter", part)

    def _is_wide(self, taps: np.ndarray) -> bool:
        """Whether these paths pass the whole band, as echoes do."""
        response = self._model.paths.response(taps, self._known.waveform.fft_size)
        gains = np.sort(power(response[..., self._known.band]).sum(axis=(0, 1)))[::-1]
        return bool(gains[: round(_RINGING_BAND * gains.size)].sum() <= 0.7 * gains.sum())

    def _replayed(self) -> np.ndarray:
        """The EVM that the receiver itself makes of the fitted paths alone; NaN if it finds none.

        What long echoes do depends on where it puts its windows, which no formula predicts well.
        """
        samples = self._model.paths.output(self._taps, self._known.samples)
        receiver = StreamReceiver(self._known.waveform, len(samples), 1.0)
        results = receiver.process(Block(samples, 0)).results + receiver.flush().results
        evm_db = results[0].evm_db if results else None
        return 10 ** (np.array(evm_db or [None] * self._known.waveform.n_tx, float) / 10)


def _window_lead(model: LinkModel, profile: np.ndarray) -> int:
    """How early the FFT windows begin, if the paths are centred in the prefix."""
    pooled, prefix = profile.sum(axis=(0, 1)), model.known.waveform.prefix
    last = model.paths.delays[pooled >= _SPREAD_RANGE * pooled.max()].max()
    return int(np.clip(prefix - last, 0, prefix)) // 2
