"""Fit the whole model to a frame: paths, their change, phase, gain, distortion and bursts.

The parts are nearly orthogonal, so each is fitted in turn to what the others leave.
"""

from dataclasses import replace

import numpy as np
from numpy.polynomial import legendre

from mimo_cfo.receiver.diagnosis.fit.align import Aligned
from mimo_cfo.receiver.diagnosis.fit.antennas import split_between_ends
from mimo_cfo.receiver.diagnosis.fit.bursts import find_bursts, radial
from mimo_cfo.receiver.diagnosis.fit.distortion import Distortion, DistortionFit
from mimo_cfo.receiver.diagnosis.fit.known import KnownFrame
from mimo_cfo.receiver.diagnosis.fit.maths import TINY, fft, phasors, power
from mimo_cfo.receiver.diagnosis.fit.paths import Paths
from mimo_cfo.receiver.diagnosis.fit.search import EndView, Searched, search
from mimo_cfo.receiver.diagnosis.fit.symbols import SymbolView
from mimo_cfo.receiver.diagnosis.fit.wander import BlockGrid, gain_step, phase_step

_MOST_ROUNDS = 5
_SETTLED = 0.8
"""The fit ends with a round that leaves more than this share of the error."""
_CLEAR_CHANGE = 0.01
"""Of the channel's power. A larger change shows from symbol to symbol, before any fit."""
_BURST_ROUNDS = 2
_SAME_BURSTS = 0.02
"""Bursts that moved by less than this share of the grid need no new fit."""
_MISFIT = 0.2
"""Of a fitted flaw, this much can be left in places and must not pass for a burst. Of the
channel's change, which is fitted more closely, the square of it."""
_MOST_ORDERS = 6
"""Of the polynomial that each tap follows over the frame."""
_CHANGE_SIGMAS = 5.0
"""A further order must explain this many standard deviations more than noise would."""
_OWN_CARRIER_TURNS = 0.1
"""Links that part by more turns than this over a frame get a rotation of their own."""
_FOLDS = 0.47
"""Cycles per sample. Beyond this the signal meets its own alias, which no path can model."""
_FEWEST_SILENT_SAMPLES = 100
_STRONG_IMAGE = 0.01
"""Of the signal's power. From here on, an image's curve across the band matters."""
_WORTH_A_SEARCH = 10**-3.2
"""Of the signal's power. A smaller error hides no fault that would be named."""


class LinkModel:
    """Signals are `(n_rx, size)`, with the common phase and each RX antenna's rotation removed."""

    distortion: Distortion
    misfit: np.ndarray
    """The `(n_rx,)` power that the model's own errors can reach."""

    def __init__(
        self, known: KnownFrame, aligned: Aligned, view: SymbolView, injected_cycles: float
    ) -> None:
        self.known, self.aligned = known, aligned
        self._times = np.arange(known.size) - known.symbol_middles[0]
        self.rx_cycles, self.tx_cycles = _own_carriers(known, view)
        """Each antenna's own rotation per sample, with phase 0 in the reference symbol."""
        self._tx_turns = self._turns(self.tx_cycles) if self.tx_cycles.any() else None
        sent = known.samples if self._tx_turns is None else known.samples * self._tx_turns
        self.paths = Paths(known, sent, len(aligned.samples))
        self.taps = [np.zeros(self.paths.chosen.shape, np.complex64)]
        """The coefficients of each Legendre polynomial in time: the first is the mean channel."""
        self.phase_rad = np.zeros(known.size)
        """What all antennas share of the phase's wander."""
        self.received = aligned.samples * self._turns(-self.rx_cycles)
        self.linear = np.zeros_like(self.received)
        """What the channel alone makes of the frame."""
        self.gain = np.ones(self.received.shape, np.float32)
        """What each RX antenna's amplitude does that the channel's slow change does not."""
        self.mixer_cycles = (-aligned.cycles_per_sample, -injected_cycles)
        """Where the RX's and the TX's LO lie against the signal's centre, per sample."""
        self.searched = Searched()
        self._distortion = DistortionFit(known, self._tx_turns, injected_cycles, self.searched)
        self.hit = aligned.loud & ~view.mostly_ours()  # A fading signal has loud parts too.
        """`(size,)` where a burst of something else lies. The fits leave these samples out."""
        self._distorted = np.zeros_like(self.received)
        self._fit(view.change() > _CLEAR_CHANGE)

    @property
    def signal(self) -> np.ndarray:
        """The frame as it arrives, but for the distortion."""
        return self.linear * self.gain

    @property
    def residual(self) -> np.ndarray:
        """What the model does not explain, bursts included."""
        return (self.received - self.signal - self._distorted) * self.aligned.valid

    @property
    def clean(self) -> np.ndarray:
        return self.aligned.valid & ~self.hit

    @property
    def left(self) -> float:
        """The power that the model leaves outside bursts, at the mean RX antenna."""
        return self._clean_power(self._error())

    @property
    def strong_delays(self) -> np.ndarray:
        """The delays of the paths within 20 dB of the strongest."""
        strengths = power(self.taps[0]).sum(axis=(0, 1))
        return self.paths.delays[strengths > 0.01 * strengths.max()]

    @property
    def settled(self) -> int:
        """Where the training symbol's echoes end. Its guard band is not modelled well."""
        return int(self.known.frame.start + self.strong_delays.max(initial=0))

    def is_folded(self, cycles: np.ndarray) -> np.ndarray:
        """Where the CFO pushes these frequencies to the edge of the sampled band, or past it."""
        return np.abs(cycles - self.mixer_cycles[0]) > _FOLDS

    def filtered(self, signal: np.ndarray) -> np.ndarray:
        """A signal on the grid, without what is folded or lies outside the payload's band."""
        kept = self.known.in_band * ~self.is_folded(np.fft.fftfreq(self.known.size))
        return np.fft.ifft(fft(signal) * kept)

    def silence(self, error: np.ndarray) -> np.ndarray | None:
        """The `(n_rx,)` power of an error on the frame's quieter side; None with no silence."""
        known, levels = self.known, []
        error = error * self._rx_turns().conj()  # so that the RX's DC is a plain mean
        guard = known.waveform.prefix  # Filters ring for a while beside the frame.
        for side in (slice(0, known.training.start - guard), slice(known.frame.stop + guard, None)):
            silent = error[:, side][:, self.clean[side]]
            if silent.shape[1] >= _FEWEST_SILENT_SAMPLES:
                levels.append(silent.var(axis=1))
        return np.min(levels, axis=0) if levels else None

    def taps_at(self, positions: np.ndarray) -> np.ndarray:
        """`(position, n_rx, n_tx, delay)`: the channel at these places on the grid."""
        shapes = np.array([self._shape(order, positions) for order in range(len(self.taps))])
        cycles = self.rx_cycles[:, None] + self.tx_cycles
        elapsed = positions - self.known.symbol_middles[0]
        turns = phasors(2 * np.pi * elapsed[:, None, None] * cycles)
        return np.tensordot(shapes.T, np.array(self.taps), 1) * turns[..., None]

    def with_rx_rotation(self, signal: np.ndarray) -> np.ndarray:
        """A signal of this model as the receiver has it, which removes only a common CFO."""
        return signal * self._turns(self.rx_cycles) if self.rx_cycles.any() else signal

    def _turns(self, cycles: np.ndarray) -> np.ndarray:
        return phasors(2 * np.pi * cycles[:, None] * self._times)

    def _shape(self, order: int, positions: np.ndarray) -> np.ndarray:
        """A Legendre polynomial over the frame, scaled to a mean square of 1."""
        frame = self.known.frame
        place = np.clip(2 * (positions - frame.start) / (frame.stop - frame.start) - 1, -1, 1)
        return legendre.legval(place, [0] * order + [(2 * order + 1) ** 0.5]).astype(np.float32)

    def _error(self) -> np.ndarray:
        return (self.received - self.signal - self._distorted) * self.clean

    def _fit(self, moving: bool) -> None:
        self._fit_paths()
        # Otherwise the common phase would take up part of the change, and bend the rest.
        if moving:
            self._fit_change()
        self._refine()
        self._search()
        # Bursts are sought only in a settled fit: what is marked as one is never fitted again.
        for _ in range(_BURST_ROUNDS):
            before, self.hit = self.hit, self._find_bursts()
            if np.mean(before != self.hit) < _SAME_BURSTS:
                break
            if not moving:  # What looked like a slight change may have been the bursts.
                del self.taps[1:]
                self.linear = self.paths.output(self.taps[0])
            self.gain[:] = 1
            self._refine()
            self._search()  # The bursts may have hidden something.

    def _search(self) -> None:
        """Seek further faults if the error is much larger in the frame than in the silence."""
        known, error = self.known, self._error()
        silence = self.silence(error)
        excess = self.left - (0.0 if silence is None else float(silence.mean()))
        level = self._clean_power(self.signal * self.clean)
        if self.searched or excess < _WORTH_A_SEARCH * level:
            return
        # Compression's terms take up a good part of a wrap.
        error = error + self.distortion.of("compression") * self.clean
        responses = self.paths.response(self.taps[0]) * known.in_band
        matched = (responses.conj() * fft(error)[:, None]).sum(axis=0)
        back = np.fft.ifft(matched) / (power(responses).sum(axis=0).mean(axis=1)[:, None] + TINY)
        back = back if self._tx_turns is None else back * self._tx_turns.conj()
        views = EndView(known.samples * self.clean, back), EndView(self.signal * self.clean, error)
        found = search(*views, self._rx_turns(), [2 * lo for lo in self.mixer_cycles])
        strong = self._clean_power(self.distortion.of("image")) > _STRONG_IMAGE * level
        self.searched = replace(found, curved_image=strong)
        if self.searched:
            injected = -self.mixer_cycles[1]
            self._distortion = DistortionFit(known, self._tx_turns, injected, self.searched)
            self._fit_distortion()
            self._refine()

    def _refine(self) -> None:
        for _ in range(_MOST_ROUNDS):
            before = self.left
            self._fit_phase()
            self._fit_change()
            self._fit_paths()
            self._fit_distortion()
            self._fit_gain()
            if self.left > _SETTLED * before:
                break

    def _find_bursts(self) -> np.ndarray:
        frame, error = self.known.frame, self._error()
        changing = sum(power(taps).sum(axis=(1, 2)) for taps in self.taps[1:])
        # Phase noise is what lies across the signal, less what lies along it.
        across = 2 * power(error - radial(error, self.linear)) - power(error)
        fitted = self._distorted - self.distortion.of("carrier") + self.signal - self.linear
        flaws = power(fitted[:, frame]).mean(axis=1) + 2 * across[:, frame].mean(axis=1)
        self.misfit = _MISFIT * (
            np.maximum(flaws, 0) + _MISFIT * changing * self.paths.energy / self.known.size
        )
        residual = self.filtered(self.residual)
        return find_bursts(self.known, residual, self.linear, self.aligned.valid, self.misfit)

    def _clean_power(self, error: np.ndarray) -> float:
        return float(power(error).sum()) / (len(error) * max(1, int(self.clean.sum())))

    def _step(self) -> float:
        """With samples left out, a fit finds only the share of the error that the rest holds."""
        return 1 / max(float(self.clean[self.known.frame].mean()), 0.3)

    def _fit_paths(self) -> None:
        correlation, notched = self.paths.correlate(self._error())
        self.paths.extend(notched)
        step = self.paths.solve(correlation) * self._step()
        self.taps[0] += step
        self.linear += self.paths.output(step)

    def _fit_change(self) -> None:
        """Fit ever faster changes of the taps, while they explain more than chance would."""
        count = max(1, int(self.paths.chosen.sum()))
        # With gaps in the frame, high orders would swing freely there.
        gapped = self.hit[self.known.frame].mean() > _SAME_BURSTS
        for order in range(1, max(len(self.taps) - 1, 1 if gapped else _MOST_ORDERS) + 1):
            shape, error = self._shape(order, np.arange(self.known.size)), self._error()
            correlation, notched = self.paths.correlate(error * shape)
            if order == 1:  # A link that fades through zero has no mean to be found by.
                self.paths.extend(notched, new_links_only=True)
            step = self.paths.solve(correlation, change=True)
            if order == len(self.taps):
                gains = np.sum(step.conj() * notched, axis=(1, 2)).real
                noise = power(error[:, self.known.frame]).mean(axis=1) + TINY
                if (gains / noise).sum() < count + _CHANGE_SIGMAS * count**0.5:
                    return
                self.taps.append(np.zeros_like(step))
            self.taps[order] += step
            self.linear += self.paths.output(step) * shape

    def _fit_phase(self) -> None:
        step = phase_step(self._blocks(), self._error(), self.signal)
        self.phase_rad += step
        self.received = self.received * phasors(-step)

    def _fit_gain(self) -> None:
        blocks = self._blocks()
        for gain, error, linear in zip(self.gain, self._error(), self.linear, strict=True):
            gain += gain_step(blocks, error, linear, begun=bool(np.ptp(gain)))

    def _blocks(self) -> BlockGrid:
        return BlockGrid(self.known, self.clean, self.settled)

    def _rx_turns(self) -> np.ndarray:
        """The rotation that each RX antenna's samples have been given."""
        common = 2 * np.pi * self.aligned.cycles_per_sample * np.arange(self.known.size)
        own = 2 * np.pi * self.rx_cycles[:, None] * self._times
        return phasors(-(common + self.phase_rad + own))

    def _fit_distortion(self) -> None:
        # The terms span the training symbol too, where the error is left out.
        symbols = self.known.waveform.n_symbols
        self.distortion = self._distortion.fit(
            self._error() * (symbols / (symbols - 1)) + self._distorted,
            self.signal,
            self.paths.response(self.taps[0]),
            self._rx_turns(),
        )
        self._distorted = np.sum(list(self.distortion.signals.values()), axis=0)


def _own_carriers(known: KnownFrame, view: SymbolView) -> tuple[np.ndarray, np.ndarray]:
    """Each RX and each TX antenna's rotation, where polynomials could not follow it; else 0."""
    cycles, energies = view.link_rotations()
    weights = np.where(energies > 0.05 * energies.max(), energies, 0)
    if np.abs(cycles[weights > 0]).max(initial=0) * known.size < _OWN_CARRIER_TURNS:
        return np.zeros(len(cycles)), np.zeros(cycles.shape[1])
    return split_between_ends(cycles, weights)
