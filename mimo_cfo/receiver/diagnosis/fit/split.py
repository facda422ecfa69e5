"""Pass each fitted impairment through the equaliser, to find its part of each stream's EVM."""

from dataclasses import dataclass

import numpy as np

from mimo_cfo.receiver.diagnosis.fit.background import Background, split_background
from mimo_cfo.receiver.diagnosis.fit.bursts import radial
from mimo_cfo.receiver.diagnosis.fit.maths import TINY, phasors, power
from mimo_cfo.receiver.diagnosis.fit.model import LinkModel

_BEST_SNR = 1e6
"""The receiver's equaliser never assumes a better one."""
_SPREAD_RANGE = 0.01
"""Paths with this share of the strongest one's power place the FFT window."""
_REFERENCE_HIT = 0.1
"""A burst on this share of the reference symbol can spoil the whole frame."""
_MOST_GROWTH = 10.0
"""Keeps a part that is only the fit's noise from being blamed for the cross-talk."""
_WRECKING_MOTION = 0.1
"""From this EVM on, motion also misleads the receiver's estimates of phase and noise."""
_ESTIMATION_LOSS = 0.3
"""The most that noise adds again, by way of the receiver's channel estimate."""


@dataclass(frozen=True)
class Split:
    parts: dict[str, np.ndarray]
    """`(n_tx,)` error power over signal power, for each key of the budget."""
    separation_loss: np.ndarray
    """`(n_tx,)` factor by which telling the streams apart raises the noise."""
    tx_share_of_compression: float | None
    """None where the two ends cannot be told apart."""
    background: Background
    phase_noise: np.ndarray
    """`(n_rx,)` its power before the equaliser."""


class Equaliser:
    """The receiver's unbiased MMSE equaliser, for the channel in the reference symbol."""

    def __init__(self, model: LinkModel, taps: np.ndarray, early: int, noise: np.ndarray) -> None:
        self._known, self._early = model.known, early
        known = model.known
        response = model.paths.response(taps, known.waveform.fft_size)[..., known.band]
        self.channel = response * known.amplitudes
        """`(n_rx, n_tx, band)` from unit-power points."""
        self._used = known.amplitudes > 0
        floor = power(self.channel).sum(axis=1).mean(axis=1) / _BEST_SNR + 1e-15
        columns = self.channel.transpose(2, 0, 1).astype(complex)
        matched = columns.conj().swapaxes(1, 2) / np.maximum(noise, floor)
        weights = np.linalg.solve(matched @ columns + np.eye(columns.shape[2]), matched)
        through = weights @ columns
        gains = np.einsum("ktt->kt", through).real[..., None] + 1e-12
        self._weights = (weights / gains).astype(np.complex64)  # (band, n_tx, n_rx)
        others = power(through / gains) * (1 - np.eye(columns.shape[2]))
        self.cross_talk = self.mean(others.sum(axis=2).T)
        """`(n_tx,)` what is left of the other streams."""

    def mean(self, errors: np.ndarray) -> np.ndarray:
        """`(n_tx, band)` averaged over each stream's subcarriers."""
        return (errors * self._used).sum(axis=1) / self._used.sum(axis=1)

    def spectra(self, signal: np.ndarray) -> np.ndarray:
        return self._known.symbol_spectra(signal, self._early)[1:]

    def evm_of_spectra(self, spectra: np.ndarray) -> np.ndarray:
        return self.mean(power(self._weights @ spectra.T).mean(axis=2).T)

    def evm_of(self, signal: np.ndarray) -> np.ndarray:
        """`(n_tx,)` from an `(n_rx, size)` signal that is added to the frame."""
        return self.evm_of_spectra(self.spectra(signal))

    def evm_of_noise(self, density: np.ndarray) -> np.ndarray:
        """`(n_tx,)` from independent noise of this `(n_rx, band)` power."""
        return self.mean(np.einsum("ktr,rk->tk", power(self._weights), density))


def split_evm(
    model: LinkModel, profile: np.ndarray, evm: np.ndarray, spoilt_by: str | None
) -> Split:
    """Split the measured `(n_tx,)` EVM. `profile` is each link's power by delay.

    A second sender and clipping wreck the receiver's channel estimate, by an amount that no fit
    predicts. Where there is either, the part `spoilt_by` gets all that the others leave.
    """
    known, error = model.known, model.residual * model.clean
    early = _window_lead(model, profile)
    leaking, outside = _echo_powers(model, profile, early)
    clean_share = max(float(model.clean[known.frame].mean()), 0.02)
    signals = model.distortion.signals
    ends = ("tx_image", "rx_image", "tx_compression", "rx_compression")
    unmodelled = error / clean_share**0.5 + sum(signals[kind] for kind in ends)
    taps = model.taps_at(known.symbol_middles[:1])[0]
    noise = power(known.filtered(unmodelled)[:, known.frame]).mean(axis=1) + leaking.mean(axis=1)
    equaliser = Equaliser(model, taps, early, noise)

    def evm_of(signal: np.ndarray) -> np.ndarray:
        return equaliser.evm_of(model.with_rx_rotation(signal))

    gains = power(equaliser.channel)
    background = split_background(model, error, gains.sum(axis=1))
    noisy = equaliser.evm_of_noise(background.noise)
    # With noise as its only trouble, the receiver would choose another equaliser.
    quiet = Equaliser(model, taps, early, background.noise.mean(axis=1))
    separated = quiet.evm_of_noise(background.noise) + quiet.cross_talk
    alone = (gains / (background.noise[:, None] + TINY)).sum(axis=0)  # SNR with no other stream
    plain = np.minimum(1 / (equaliser.mean(alone) + TINY), separated)
    faded = np.minimum(equaliser.mean(1 / (alone + TINY)), separated)
    along = radial(error, model.linear)
    motion, common_rad = _motion(model, equaliser, taps)
    wander = _wander_in_symbols(model, model.phase_rad + common_rad)
    across = error - along + 1j * wander * model.linear * model.clean
    foreign = np.zeros_like(evm)
    if background.foreign.any():
        steady = error * np.sqrt(background.steady_share[:, None], dtype=np.float32)
        foreign = np.maximum(evm_of(steady) / clean_share - noisy, 0)
    bursts = burst_room = np.zeros_like(evm)
    if model.hit[known.frame].any():
        bursts = np.maximum(evm_of(model.residual * model.hit) - (1 - clean_share) * noisy, 0)
        reference = slice(known.frame.start, known.frame.start + known.waveform.symbol_samples)
        burst_room = evm if model.hit[reference].mean() > _REFERENCE_HIT else bursts
    apart = model.distortion.images_apart
    parts = {
        "noise": plain,
        "conditioning": separated - plain,
        "tx_image": evm_of(signals["tx_image"]) * apart,
        "rx_image": evm_of(signals["rx_image"]) * apart,
        "either_image": evm_of(signals["tx_image"] + signals["rx_image"]) * (not apart),
        "phase_noise": np.maximum(evm_of(across) - evm_of(along), 0) / clean_share,
        "compression": evm_of(signals["tx_compression"] + signals["rx_compression"]),
        "interference": foreign + bursts,
        "motion": motion,
        "echoes": equaliser.evm_of_noise(leaking),
    }
    # The other troubles make the equaliser let more of the other streams through.
    added = [name for name in parts if name not in ("noise", "conditioning", "motion")]
    let_through = np.maximum(noisy + equaliser.cross_talk - separated, 0)
    growth = 1 + let_through / (
        sum(parts[name] for name in added) + let_through / _MOST_GROWTH + TINY
    )
    parts |= {name: growth * parts[name] for name in added}
    # These parts also reach the EVM through the receiver's channel estimate, up to a limit.
    room = {
        "echoes": 2 * equaliser.evm_of_noise(outside),
        "interference": foreign + burst_room,
        "motion": np.where(motion > _WRECKING_MOTION, evm, motion / 2),
        "phase_noise": parts["phase_noise"] * (known.waveform.n_tx - 1) / 2,
        **{
            name: _ESTIMATION_LOSS * parts[name] for name in ("tx_image", "rx_image", "compression")
        },
        "noise": _ESTIMATION_LOSS * parts["noise"],
        "conditioning": _ESTIMATION_LOSS * parts["conditioning"],
    }
    _settle(parts, {spoilt_by: evm} if spoilt_by else room, evm)
    at_tx, at_rx = (float(power(signals[kind]).sum()) for kind in ends[2:])
    return Split(
        parts,
        separated / (faded + TINY),
        at_tx / (at_tx + at_rx + TINY) if model.distortion.compression_apart else None,
        background,
        (power(across) - power(along))[:, known.frame].mean(axis=1) / clean_share,
    )


def _settle(parts: dict[str, np.ndarray], room: dict[str, np.ndarray], evm: np.ndarray) -> None:
    """Let parts grow into what is unexplained, each by its room at most, and add the remainder."""
    unexplained = np.maximum(evm - sum(parts.values()), 0)
    taken = np.minimum(1, unexplained / (sum(room.values()) + TINY))
    for name, most in room.items():
        parts[name] = parts[name] + taken * most
    total = sum(parts.values())
    # A receiver can do better than this model of it, but no part can then exceed the whole.
    for name in parts:
        parts[name] = np.minimum(parts[name], evm)
    parts["remainder"] = np.maximum(evm - total, 0)


def _window_lead(model: LinkModel, profile: np.ndarray) -> int:
    """How early the FFT windows begin, if the paths are centred in the prefix."""
    pooled, prefix = profile.sum(axis=(0, 1)), model.known.waveform.prefix
    last = model.paths.delays[pooled >= _SPREAD_RANGE * pooled.max()].max()
    return int(np.clip(prefix - last, 0, prefix)) // 2


def _echo_powers(model: LinkModel, profile: np.ndarray, early: int) -> tuple[np.ndarray, ...]:
    """`(n_rx, band)` power that leaks between symbols, and that of all paths beyond the prefix."""
    known, delays = model.known, model.paths.delays + early
    excess = np.maximum(0, np.maximum(-delays, delays - known.waveform.prefix))
    lost = np.minimum(1, excess / known.waveform.fft_size)
    sent = known.amplitudes**2
    return (profile @ (lost * (2 - lost))) @ sent, (profile @ (excess > 0)) @ sent


def _wander_in_symbols(model: LinkModel, phase_rad: np.ndarray) -> np.ndarray:
    """A phase on the grid, less each symbol's mean, which the receiver removes."""
    known, wander = model.known, np.zeros(model.known.size, np.float32)
    symbols = phase_rad[known.frame].reshape(-1, known.waveform.symbol_samples)
    means = symbols[:, known.waveform.prefix // 2 :][:, : known.waveform.fft_size].mean(axis=1)
    wander[known.frame] = (symbols - means[:, None]).ravel()
    return wander


def _motion(model: LinkModel, equaliser: Equaliser, taps: np.ndarray) -> tuple[np.ndarray, ...]:
    """The `(n_tx,)` error from holding the reference symbol's channel, and a `(size,)` phase.

    That phase is what the links' change has in common. It is the carrier's, and no motion.
    """
    known, phase_rad = model.known, np.zeros(model.known.size)
    own_carriers = model.rx_cycles.any() or model.tx_cycles.any()
    if len(model.taps) == 1 and not own_carriers:
        return np.zeros(taps.shape[1]), phase_rad
    moving = model.with_rx_rotation(model.linear)
    still = model.paths.output(taps, known.samples)
    if not own_carriers:
        edges = np.arange(known.frame.start, known.frame.stop, known.waveform.symbol_samples // 4)
        sums = np.add.reduceat((moving * still.conj()).sum(axis=0)[: known.frame.stop], edges)
        middles = (edges + np.append(edges[1:], known.frame.stop)) / 2
        phase_rad = np.interp(np.arange(known.size), middles, np.unwrap(np.angle(sums)))
    moved, held = equaliser.spectra(moving * phasors(-phase_rad)), equaliser.spectra(still)
    turn = phasors(-np.angle(np.sum(moved * held.conj(), axis=(1, 2), keepdims=True)))
    return equaliser.evm_of_spectra(moved * turn - held), phase_rad
