"""A first look at each symbol alone: does it hold what was sent, and how does each link turn?"""

from dataclasses import dataclass, replace
from functools import lru_cache
from itertools import product

import numpy as np

from mimo_cfo.common.settings import SETTINGS
from mimo_cfo.receiver.diagnosis.fit.known import KnownFrame
from mimo_cfo.receiver.diagnosis.fit.maths import TINY, fft, power
from mimo_cfo.transmitter.frame import band_subcarriers, frame_spectra
from mimo_cfo.transmitter.waveform import BITS_PER_AXIS, Waveform

_STRONG_TAPS = 8
_LOUD = 2.5
"""A symbol with this many times the reference symbol's power holds interference, not a break."""
_KEPT_MATCH = 0.6
"""A slip of one sample leaves less than this of a symbol's match; fading is never as sudden."""
_CERTAIN_MATCH = 25.0
"""A match counts once it is this many times what noise alone gives, in power."""
_BETTER_PAYLOAD = 1.25
"""Any two payloads correlate by 0.71 at most, so the right one wins by 1.4."""
_CHANGE_NOISE = 6.0
"""Times a tap's median noise: twice what noise alone puts between two symbols' estimates."""
_NOISE_STEP = 5
"""A median over every so many delays is exact enough, and quicker."""
_COMPARED_SYMBOLS = 2
_DOPPLER_CELLS_PER_SYMBOL = 32


@dataclass(frozen=True)
class Mismatch:
    """The frame stops being what this waveform sends."""

    intact_symbols: int
    """Payload symbols before that point."""
    silent: bool = False
    """Whether nothing at all follows."""
    settings: tuple[str, str] | None = None
    """The modulation and payload that fit instead, if any do."""


class SymbolView:
    """Each symbol's own estimate of each link, at the delays where that link is strongest."""

    def __init__(self, known: KnownFrame, samples: np.ndarray) -> None:
        self._known = known
        self._received = known.symbol_spectra(samples, known.waveform.prefix // 2)
        self._powers = power(self._received).mean(axis=2) + TINY  # (symbol, n_rx)
        taps = self._taps(known.spectra)
        # Against its own power, a symbol that holds a burst or silence has little say.
        profile = np.einsum("sr,srtd->rtd", 1 / self._powers, power(taps))
        profile *= _one_alias(profile, known.waveform)
        self._delays = np.argpartition(profile, -_STRONG_TAPS)[None, ..., -_STRONG_TAPS:]
        self._links = np.take_along_axis(taps, self._delays, axis=-1)  # (symbol, rx, tx, tap)
        self._tap_noise = np.median(power(taps[..., ::_NOISE_STEP]), axis=-1).mean(axis=(1, 2))
        """`(symbol,)`. In the payload the other streams add to it."""

    def mismatch(self) -> Mismatch | None:
        """Where the payload stops matching the reference symbol's channel, if it does."""
        match = self._match(self._links)
        levels = self._powers.sum(axis=1) / self._powers[0].sum()
        if not match[0] > _CERTAIN_MATCH * self._tap_noise[0] * _STRONG_TAPS:
            return None
        match = match / match[0]
        if match[1 : 1 + _COMPARED_SYMBOLS].mean() < 1 / _BETTER_PAYLOAD and (
            settings := self._better_payload()
        ):
            return Mismatch(0, settings=settings)
        for first in range(1, len(match)):
            before = match[:first][levels[:first] < _LOUD][-2:].max()
            calm = levels[first:] < _LOUD
            if calm.any() and before > _KEPT_MATCH:
                after, level = match[first:][calm], levels[first:][calm]
                rest = slice(min(1, after.size - 1), None)  # The end can lie inside a symbol.
                silent = bool(after[rest].max() < 0.1 * before and level[rest].max() < 1 / _LOUD)
                silent &= bool(after[0] < _KEPT_MATCH * before)
                if silent or (after / np.minimum(1, level**0.5)).max() < _KEPT_MATCH * before:
                    return Mismatch(first - 1, silent)
        return None

    def mostly_ours(self) -> np.ndarray:
        """`(size,)` True in the symbols whose power is about as much our own as in the best one."""
        shares = power(self._links).sum(axis=(1, 2, 3)) / self._powers.sum(axis=1)
        marks = np.repeat(shares > shares.max() / 2, self._known.waveform.symbol_samples)
        frame = self._known.frame
        return np.pad(marks, (frame.start, self._known.size - frame.stop))

    def change(self) -> float:
        """How far the links move apart over the frame, beyond noise, over their power."""
        calm = np.flatnonzero((self._powers < _LOUD * np.median(self._powers, axis=0)).all(axis=1))
        if len(calm) < 2:
            return 0.0
        first, last = self._links[calm[0]], self._links[calm[-1]]
        both = float(power(first).sum() + power(last).sum()) + TINY
        apart = both - 2 * abs(np.vdot(first, last))
        return (
            float(apart - _CHANGE_NOISE * self._tap_noise[calm[[0, -1]]].mean() * first.size) / both
        )

    def link_rotations(self) -> tuple[np.ndarray, np.ndarray]:
        """Each link's frequency in cycles per sample, and its energy. Both are `(n_rx, n_tx)`."""
        cells = _DOPPLER_CELLS_PER_SYMBOL * len(self._links)
        weighted = self._links / np.sqrt(self._powers)[..., None, None]
        doppler = power(fft(weighted, cells, axis=0)).sum(axis=-1)
        cycles = np.fft.fftfreq(cells, self._known.waveform.symbol_samples)[doppler.argmax(axis=0)]
        return cycles, doppler.max(axis=0)

    def _taps(self, sent: np.ndarray) -> np.ndarray:
        """`(symbol, n_rx, n_tx, delay)`: the first symbols correlated with these spectra."""
        pairs = self._received[: len(sent), :, None] * sent[:, None].conj()
        return np.fft.ifft(pairs, self._known.waveform.fft_size)

    def _match(self, links: np.ndarray) -> np.ndarray:
        """`(symbol,)` correlation with the reference symbol's links, whatever their phases."""
        return np.abs(np.sum(links * self._links[0].conj(), axis=-1)).sum(axis=(1, 2))

    def _better_payload(self) -> tuple[str, str] | None:
        waveform, scores = self._known.waveform, {}
        for settings, sent in _payloads(waveform).items():
            links = np.take_along_axis(self._taps(sent), self._delays, axis=-1)
            match = self._match(links)
            scores[settings] = match[1:].mean() / match[0]
        best = max(scores, key=lambda settings: scores[settings])
        ours = scores[waveform.modulation, waveform.payload]
        if waveform.n_tx == 1:  # One antenna sends the same in either payload.
            best = (best[0], waveform.payload)
        return best if scores[best] > max(_BETTER_PAYLOAD * ours, _KEPT_MATCH) else None


def _one_alias(profile: np.ndarray, waveform: Waveform) -> np.ndarray:
    """Marks the delays around each link's peak in an `(n_rx, n_tx, delay)` profile.

    The reference symbol gives each antenna every n_tx-th subcarrier, so it shows each path n_tx
    times. Where the payload cannot tell which is real, the one nearest the frame's start wins.
    """
    size = waveform.fft_size
    from_start = np.abs(np.fft.fftfreq(size))
    peaks = (profile * (1 - from_start)).argmax(axis=-1)[..., None]
    return from_start[(np.arange(size) - peaks) % size] < 0.5 / waveform.n_tx


@lru_cache(maxsize=1)
def _payloads(waveform: Waveform) -> dict[tuple[str, str], np.ndarray]:
    """The reference and first payload symbols, for every modulation and payload."""
    count, band = min(waveform.payload_symbols, _COMPARED_SYMBOLS), band_subcarriers(waveform)
    return {
        (modulation, payload): frame_spectra(
            replace(waveform, modulation=modulation, payload=payload, payload_symbols=count)
        )[1:, :, band].astype(np.complex64)
        for modulation, payload in product(BITS_PER_AXIS, SETTINGS["payload"].choices)
        if payload != "own"
    }
