"""Pass each fitted impairment through the equaliser, to find its part of each stream's EVM."""

import numpy as np

from mimo_cfo.radio.source import Block
from mimo_cfo.receiver.diagnosis.fit.align import ONSET
from mimo_cfo.receiver.diagnosis.fit.background import split_background
from mimo_cfo.receiver.diagnosis.fit.bursts import radial
from mimo_cfo.receiver.diagnosis.fit.equaliser import Equaliser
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


class Split:
    """A part is the `(n_tx,)` error power, over the signal's, that its cause alone gives."""

    def __init__(self, model: LinkModel, profile: np.ndarray) -> None:
        """`profile` is each link's power by delay, `(n_rx, n_tx, delay)`."""
        self._model, self._known, self._profile = model, model.known, profile
        known = model.known
        self._early = _window_lead(model, profile)
        self._error = model.residual * model.clean
        self._clean_share = max(float(model.clean[known.frame].mean()), 0.02)
        self._taps = model.taps_at(known.symbol_middles[:1])[0]
        response = model.paths.response(self._taps, known.waveform.fft_size)[..., known.band]
        self._channel = response * known.amplitudes
        self.background = split_background(model, self._error, power(self._channel).sum(axis=1))
        self._quiet = self._equaliser(self.background.noise.mean(axis=1))
        self._total = self._level(self._error) / self._clean_share
        self._parts: dict[str, np.ndarray] = {}
        self._room: dict[str, np.ndarray] = {}
        """How much more each part can do by spoiling the receiver's own estimates."""
        self.separation_loss = self._add_noise()
        """`(n_tx,)` factor by which telling the streams apart raises the noise."""
        self.phase_noise = self._add_phase_noise(self._add_motion())
        """`(n_rx,)` its power before the equaliser."""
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

    def _equaliser(self, noise: np.ndarray) -> Equaliser:
        return Equaliser(self._channel, self._known.amplitudes > 0, noise)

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
        self._parts[name] = part = np.maximum(part, 0)
        self._room[name] = _ESTIMATION_LOSS * part if room is None else np.maximum(room, 0)

    def _add_noise(self) -> np.ndarray:
        """`noise` is what a flat channel with no other stream would leave of it."""
        quiet, density = self._quiet, self.background.noise
        both = quiet.evm_of_noise(density) + quiet.cross_talk
        snrs = (power(self._channel) / (density[:, None] + TINY)).sum(axis=0)
        plain = np.minimum(1 / (quiet.mean(snrs) + TINY), both)
        self._add("noise", plain)
        self._add("conditioning", both - plain)
        faded = np.minimum(quiet.mean(1 / (snrs + TINY)), both)
        return both / (faded + TINY)

    def _add_motion(self) -> np.ndarray:
        """The error from holding the reference symbol's channel through the frame.

        Returns the `(size,)` phase that the links' change has in common, which is the carrier's.
        """
        model, known, phase_rad = self._model, self._known, np.zeros(self._known.size)
        own_carriers = model.rx_cycles.any() or model.tx_cycles.any()
        if len(model.taps) == 1 and not own_carriers:
            self._add("motion", np.zeros(known.waveform.n_tx))
            return phase_rad
        still = model.paths.output(self._taps, known.samples)
        if not own_carriers:
            frame = known.frame
            edges = np.arange(frame.start, frame.stop, known.waveform.symbol_samples // 4)
            sums = np.add.reduceat((model.linear * still.conj()).sum(axis=0)[: frame.stop], edges)
            middles = (edges + np.append(edges[1:], frame.stop)) / 2
            phase_rad = np.interp(np.arange(known.size), middles, np.unwrap(np.angle(sums)))
        moved = self._spectra(model.linear * phasors(-phase_rad))
        held = known.symbol_spectra(still, self._early)[1:]
        turn = phasors(-np.angle(np.sum(moved * held.conj(), axis=(1, 2), keepdims=True)))
        # The receiver sets its equaliser in the reference symbol, where motion does not show.
        part = self._equaliser(self._total).evm_of(moved * turn - held)
        self._add("motion", part, np.where(part > _WRECKING_MOTION, np.inf, part / 2))
        return phase_rad

    def _add_phase_noise(self, common_rad: np.ndarray) -> np.ndarray:
        """Noise points every way, and phase noise only across the signal: it is the difference."""
        model, known = self._model, self._known
        symbols = (model.phase_rad + common_rad)[known.frame].reshape(len(known.spectra), -1)
        # The receiver removes each symbol's mean phase.
        means = symbols[:, known.waveform.prefix // 2 :][:, : known.waveform.fft_size].mean(axis=1)
        wander = np.zeros(known.size, np.float32)
        wander[known.frame] = (symbols - means[:, None]).ravel()
        along = radial(self._error, model.linear)
        across = self._error - along + 1j * wander * model.linear * model.clean
        level = np.maximum(self._level(across) - self._level(along), 0) / self._clean_share
        equaliser, cross_talk = self._facing(level)
        excess = equaliser.evm_of(self._spectra(across)) - equaliser.evm_of(self._spectra(along))
        part = excess / self._clean_share + cross_talk
        # In the reference symbol it leaks each antenna's pilots into its neighbours'.
        self._add("phase_noise", part, part * known.waveform.n_tx / 4)
        return level

    def _add_distortion(self) -> None:
        signals, apart = self._model.distortion.signals, self._model.distortion.images_apart
        nothing = np.zeros(self._known.waveform.n_tx)
        for name in ("tx_image", "rx_image"):
            self._add(name, self._alone(signals[name]) if apart else nothing)
        both = signals["tx_image"] + signals["rx_image"]
        self._add("either_image", nothing if apart else self._alone(both))
        self._add("compression", self._alone(signals["tx_compression"] + signals["rx_compression"]))

    def _add_interference(self) -> None:
        model, known, background = self._model, self._known, self.background
        part = room = np.zeros(known.waveform.n_tx)
        if background.foreign.any():
            steady = self._error * np.sqrt(background.steady_share[:, None], dtype=np.float32)
            equaliser, cross_talk = self._facing(background.foreign.mean(axis=1))
            part = equaliser.evm_of(self._spectra(steady)) / self._clean_share + cross_talk
            part = np.maximum(part - equaliser.evm_of_noise(background.noise), 0)
            room = part / 2
        if model.hit[known.frame].any():
            reference = slice(known.frame.start, known.frame.start + known.waveform.symbol_samples)
            equaliser = self._equaliser(self._total)
            bursts = equaliser.evm_of(self._spectra(model.residual * model.hit))
            bursts -= (1 - self._clean_share) * equaliser.evm_of_noise(background.noise)
            part = part + bursts
            room = room + (np.inf if model.hit[reference].mean() > _REFERENCE_HIT else bursts / 4)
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
        self._add("echoes", part)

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
