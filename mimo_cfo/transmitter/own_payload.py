"""The user's own payload: check it, and turn it into samples (docs/own-payload.md)."""

from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from mimo_cfo.common.errors import InputError
from mimo_cfo.common.settings import SETTINGS
from mimo_cfo.transmitter.frame import band_subcarriers, payload_amplitudes, symbols_in_time
from mimo_cfo.transmitter.waveform import Waveform

_LOUDEST = 1.0 + 1e-6
"""Full scale, and rounding. It limits the magnitude, since a CFO turns that into I or Q."""


def grid_amplitude(waveform: Waveform) -> float:
    """From a grid's points to the paper's scale: unit power gives the known payload's level."""
    return float(payload_amplitudes(waveform).max())


def checked_payload(waveform: Waveform, payload: ArrayLike) -> np.ndarray:
    """A copy as `(n_tx, n)` complex64, from such samples or from a `(symbol, n_tx, band)` grid."""
    if not waveform.own_samples:
        raise InputError(
            "A payload of your own needs a waveform with `payload=own`, and this one's is "
            f"{waveform.payload}."
        )
    array = _numbers(payload)
    _check_shape(waveform, array.shape)
    if not np.isfinite(array).all():
        raise InputError("The payload holds NaN or infinity. Put 0 where nothing is to be sent.")
    with np.errstate(over="ignore", invalid="ignore"):  # What overflows is refused as too loud.
        samples = _modulated(waveform, array) if array.ndim == 3 else np.atleast_2d(array)
        peak = np.nan_to_num(np.abs(samples.astype(complex)), nan=np.inf, posinf=np.inf).max()
    if peak > _LOUDEST:
        scrambling = " Points that repeat add up to a peak, so scramble the data."
        raise InputError(
            f"The payload is too loud: its samples reach a magnitude of {peak:.4g}, and the limit "
            f"is 1. Lower it by {np.ceil(200 * np.log10(peak)) / 10:g} dB or more."
            + scrambling
            * (array.ndim == 3)
        )
    return samples.astype(np.complex64)


def read_payload(waveform: Waveform, path: Path) -> np.ndarray:
    """The same from a NumPy file."""
    try:
        array = np.lib.format.open_memmap(path, mode="r")
    except OSError as error:
        raise InputError(f"Cannot read the payload {path}: {error.strerror}.") from None
    except (ValueError, EOFError):
        raise InputError(
            f"{path} is not one whole array of numbers, as numpy.save writes it."
        ) from None
    return checked_payload(waveform, np.asarray(array))


def require_payload(waveform: Waveform, payload: np.ndarray | None) -> None:
    """Refuse to send frames whose place for the user's payload would stay empty."""
    if waveform.own_samples and payload is None:
        raise InputError(
            "With `payload=own` there is nothing to send yet. Start with `payload_file`, or in "
            "Python pass a payload to transmit()."
        )


def _numbers(payload: ArrayLike) -> np.ndarray:
    try:
        array = np.asarray(payload)
    except ValueError:
        raise InputError("The payload's rows must be of one length.") from None
    if array.dtype.kind not in "iufc":
        raise InputError(f"The payload must be an array of numbers, not {payload!r:.60}.")
    return array


def _check_shape(waveform: Waveform, shape: tuple[int, ...]) -> None:
    n_tx, band = waveform.n_tx, band_subcarriers(waveform).size
    is_grid = shape[1:] == (n_tx, band)
    is_samples = shape[:-1] == (n_tx,) or (n_tx == len(shape) == 1)
    if not (is_grid or is_samples) or 0 in shape:
        raise InputError(
            f"The payload must be samples shaped ({n_tx}, 1 to {waveform.own_samples}) or a grid "
            f"shaped (1 to {waveform.payload_symbols}, {n_tx}, {band}), not {shape}."
        )
    unit, size = ("symbols", 1) if is_grid else ("samples", waveform.symbol_samples)
    length, room = shape[0 if is_grid else -1], waveform.payload_symbols * size
    if length > room:
        needed, most = -(-length // size), (SETTINGS["payload_symbols"].limits or (0, 0))[1]
        remedy = f"Give both ends `payload_symbols={needed}`."
        if needed > most:
            remedy = f"The most is {most * size:,}, with `payload_symbols={most}`."
        raise InputError(
            f"The payload is too long: it has {length:,} {unit}, and the frame has room for "
            f"{room:,}. {remedy}"
        )


def _modulated(waveform: Waveform, grid: np.ndarray) -> np.ndarray:
    spectra = np.zeros((*grid.shape[:2], waveform.fft_size), complex)
    spectra[..., band_subcarriers(waveform)] = grid
    return symbols_in_time(waveform, grid_amplitude(waveform) * spectra)
