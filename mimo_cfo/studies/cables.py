"""Carry arrays through a radio that is cabled to itself, and cut them out of what it receives.

Each array goes out between two markers of known noise. The markers give each cable's delay and
gain, the radio's own offset and SNR, and the proof that no sample was lost. So nothing that is
measured depends on the estimators under test.
"""

import math
import threading
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import fft

from mimo_cfo.common.errors import MimoCfoError
from mimo_cfo.instrument import measuring
from mimo_cfo.instrument.run import Run
from mimo_cfo.radio.source import Block
from mimo_cfo.receiver.diagnosis.evidence import CLIPPED_SHARE, clipped_shares
from mimo_cfo.results.responses import POWER_FLOOR
from mimo_cfo.studies.trials import RECEIVED_RMS

STOPPED = "Stopped before the sweep was over. Nothing was written."
_LEAST_MARKER_SAMPLES = 1024
_GUARD_SAMPLES = 64  # of silence around a marker, in which the radio's filters ring out
_SKEW_SAMPLES = 256  # Each cable's markers are sought this far from the first one's.
_BURST_SAMPLES = 1 << 19  # A loss costs the whole burst, and each burst costs the radio's latency.
# A marker is heard if it explains this share of the power at its place. Noise reaches 0.02, a
# cable whose delay falls between two samples gives 0.4, and cross-talk at -10 dB gives 0.09.
_HEARD = 0.1
_LEAK = 0.01  # of the best cable's power: a port with less hears only leakage
_SLIPPED = 0.4  # of the first marker's share: a later one with less is not where it should be
_TRIES = 8
_SILENT_TRIES = 3  # Markers that twice more fail to come back were not lost by chance.


class _Carried(NamedTuple):
    pieces: np.ndarray
    """`(piece, cable, n)`."""
    cfo_cycles: float
    """The radio's own offset, per sample."""
    noise: np.ndarray
    """`(cable,)` what differs from marker to marker, over their power."""


class Cables:
    """The run's transmitter is on and idle, and TX i is cabled to RX i."""

    def __init__(self, run: Run, stopping: threading.Event) -> None:
        self._run, self._stopping = run, stopping
        self.count = run.waveform.n_tx
        self._rng = np.random.default_rng(0)
        self._cfo_cycles: list[float] = []
        self._noise: list[np.ndarray] = []

    @property
    def cfo_hz(self) -> float:
        """The radio's own offset from TX to RX, which `carry` takes out."""
        return float(np.mean(self._cfo_cycles)) * self._run.info.sample_rate_hz

    @property
    def snr_db(self) -> float:
        """Of the worst cable, at the level of the trials. Steady distortion does not count."""
        return -10 * math.log10(max(np.median(self._noise, axis=0).max(), POWER_FLOOR))

    def carry(self, samples: np.ndarray) -> np.ndarray:
        """What comes back of `(trial, antenna, n)` complex64, at the same time and level.

        Antennas beyond the number of cables take turns on them.
        """
        trials, antennas, length = samples.shape
        padded = np.pad(samples, ((0, 0), (0, -antennas % self.count), (0, 0)))
        pieces = padded.reshape(-1, self.count, length)
        bursts = np.array_split(
            pieces, min(len(pieces), math.ceil(len(pieces) * length / _BURST_SAMPLES))
        )
        carried = np.concatenate([self._carry_burst(burst) for burst in bursts])
        return carried.reshape(trials, -1, length)[:, :antennas]

    def _carry_burst(self, pieces: np.ndarray) -> np.ndarray:
        """Send it again until it comes back whole."""
        silent, cable = 0, 0
        for _ in range(_TRIES):
            # A third of a piece, so that a marker's halves tell the offset to within a turn from
            # one marker to the next. Each try has its own, which no late echo can pass for.
            shape = self.count, max(_LEAST_MARKER_SAMPLES, pieces.shape[2] // 3)
            marker = RECEIVED_RMS * np.exp(2j * np.pi * self._rng.random(shape))
            marker, before = marker.astype(np.complex64), self._run.losses
            sent = _with_markers(pieces, marker)
            heard = _from_first_marker(self._listen(sent), marker[0], sent.shape[1])
            underflowed = self._run.losses.underflows > before.underflows
            if heard is None and self._run.losses != before:
                continue
            rows = [] if heard is None else _lined_up(heard, marker, sent.shape[1])
            if len(rows) < self.count:
                silent, cable = silent + 1, len(rows)
                if silent == _SILENT_TRIES:
                    raise MimoCfoError(
                        f"RX {cable} does not hear TX {cable} well enough. Check that cable, or "
                        "raise `tx_gain_db`. `mimo-cfo loopback` finds a gain, or the fault."
                    )
            elif not underflowed and (back := _taken_apart(np.array(rows), marker, len(pieces))):
                self._cfo_cycles.append(back.cfo_cycles)
                self._noise.append(back.noise)
                return back.pieces
        raise MimoCfoError(
            f"Samples were lost or spoilt in {_TRIES} tries in a row. Lower `radio_rate_hz`, "
            "which changes nothing in the trials. `mimo-cfo loopback` looks for other faults."
        )

    def _listen(self, sent: np.ndarray) -> Iterator[Block]:
        for block in measuring.listen(self._run, sent):
            if self._stopping.is_set():
                break
            yield block
        if self._stopping.is_set():
            raise MimoCfoError(STOPPED)


def _with_markers(pieces: np.ndarray, marker: np.ndarray) -> np.ndarray:
    """`(cable, n)`: a marker, and then each piece with another. Guards lie between them all."""
    guard = (0, 0), (0, _GUARD_SAMPLES)
    spaced = np.pad(marker, guard)
    return np.hstack([spaced, *(np.hstack([np.pad(piece, guard), spaced]) for piece in pieces)])


def _shares(samples: np.ndarray, marker: np.ndarray) -> np.ndarray:
    """The share of the power that `marker` explains, at each place where it fits in `samples`."""
    samples, n = samples - samples.mean(), marker.size
    size = fft.next_fast_len(samples.size)
    match = fft.ifft(fft.fft(samples, size) * fft.fft(marker, size).conj())[: samples.size - n + 1]
    energy = np.cumsum(np.append(0, np.abs(samples) ** 2), dtype=float)
    # The floor keeps the transform's rounding from passing for a marker in pure silence.
    windows = energy[n:] - energy[:-n] + 1e-9 * energy[-1] + POWER_FLOOR
    return np.abs(match) ** 2 / (windows * n * RECEIVED_RMS**2)


def _from_first_marker(
    blocks: Iterator[Block], marker: np.ndarray, length: int
) -> np.ndarray | None:
    """`length` samples from where RX 0 first hears it, and `_SKEW_SAMPLES` more on each side.

    None if it is never heard, or if there is a gap after it.
    """
    parts: list[np.ndarray] = []
    found, end, wanted = False, -1, length + 2 * _SKEW_SAMPLES
    for block in blocks:
        if block.after_gap or block.start_sample != end:
            if found:
                return None
            parts = [np.zeros((len(block.samples), _SKEW_SAMPLES + marker.size), np.complex64)]
        parts.append(block.samples)
        end = block.end_sample
        if not found:
            held = np.hstack(parts)
            places = np.flatnonzero(_shares(held[0, _SKEW_SAMPLES:], marker) > _HEARD)
            found = places.size > 0
            parts = [held[:, places[0] if found else -(_SKEW_SAMPLES + marker.size) :]]
        if found and sum(part.shape[1] for part in parts) >= wanted:
            return np.hstack(parts)[:, :wanted]
    return None


def _lined_up(heard: np.ndarray, marker: np.ndarray, length: int) -> list[np.ndarray]:
    """Each cable's `length` samples from its first marker on, up to the first that has none."""
    rows = []
    for rx, (row, own) in enumerate(zip(heard, marker, strict=True)):
        if clipped_shares(row[None])[0] > CLIPPED_SHARE:
            raise MimoCfoError(
                f"RX {rx} clips. Check its attenuator, and lower `tx_gain_db` or `rx_gain_db`."
            )
        shares = _shares(row[: own.size + 2 * _SKEW_SAMPLES], own)
        if shares.max() <= _HEARD:
            break
        rows.append(row[shares.argmax() :][:length])
    powers = np.array([np.var(row[: marker.shape[1]]) for row in rows])
    leaks = np.flatnonzero(powers < _LEAK * powers.max(initial=0))
    return rows[: leaks[0]] if leaks.size else rows


def _taken_apart(received: np.ndarray, marker: np.ndarray, count: int) -> _Carried | None:
    """Undo `_with_markers` on `(cable, n)` samples. None if a marker is not in its place."""
    size = marker.shape[1]
    spaced = size + _GUARD_SAMPLES
    step = (received.shape[1] - spaced) // count
    starts = step * np.arange(count + 1)[:, None]
    markers = received[:, starts + np.arange(size)].astype(complex)  # (cable, marker, size)
    markers -= markers.mean(axis=2, keepdims=True)
    products, power = markers * marker.conj()[:, None], np.mean(np.abs(markers) ** 2, axis=2)
    gains = products.mean(axis=2)
    shares = np.abs(gains) ** 2 / (power + POWER_FLOOR)
    if (shares < _SLIPPED * shares[:, :1]).any():
        return None

    half = size // 2
    rough = np.angle(np.vdot(products[..., :half].sum(2), products[..., half:].sum(2))) / half
    turns = (gains[:, 1:] * gains[:, :-1].conj()).sum(axis=0) * np.exp(-1j * rough * step)
    rate_rad = rough + np.angle(turns).mean() / step
    noise = np.var(markers * np.exp(-1j * np.angle(gains))[..., None], axis=1, ddof=1).mean(axis=1)
    signal = np.maximum(power.mean(axis=1) - noise, POWER_FLOOR)

    places = np.arange(spaced, step - _GUARD_SAMPLES)
    back = RECEIVED_RMS / np.sqrt(signal)[:, None] * np.exp(-1j * rate_rad * places)
    pieces = received[:, starts[:-1] + places].swapaxes(0, 1) * back.astype(np.complex64)
    return _Carried(pieces, float(rate_rad) / math.tau, noise / signal)
