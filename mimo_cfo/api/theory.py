"""The paper's estimator and its bound, on plain arrays."""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.typing import ArrayLike

from mimo_cfo.api.arguments import complex_samples, positive, waveform_or_default
from mimo_cfo.common.errors import InputError
from mimo_cfo.receiver.dsp.paper import rpbe
from mimo_cfo.studies.bound import average_crb
from mimo_cfo.transmitter.waveform import Waveform

_plan = lru_cache(maxsize=16)(rpbe.paper_plan)


@dataclass(frozen=True)
class PaperEstimate:
    """The paper's estimate, in subcarrier spacings."""

    icfo: int
    """The integer part, from the energy on the combs."""
    fcfo: float | None
    """The fractional part, from the real polynomial's roots. None when none lies near a comb."""

    @property
    def cfo_subcarriers(self) -> float | None:
        return None if self.fcfo is None else self.icfo + self.fcfo


def paper_estimate(symbol: ArrayLike, waveform: Waveform | None = None) -> PaperEstimate:
    """The paper's ICFO and RPBE on one received training symbol: `(n_rx, fft_size)`, no prefix.

    The estimate wraps at half the comb spacing either way. The symbol's scale does not matter.
    """
    waveform, received = waveform_or_default(waveform), np.atleast_2d(complex_samples(symbol))
    if received.shape[1] != waveform.fft_size:
        raise InputError(
            f"The symbol must be (n_rx, {waveform.fft_size}), with its prefix cut off, not "
            f"{received.shape}."
        )
    waveform.check_receivable(len(received))
    peak = np.abs(received).max()
    if not np.isfinite(peak):
        raise InputError("The symbol holds NaN or infinity.")
    scaled = np.ascontiguousarray(received / (peak or 1), np.complex64)
    icfo, fcfo = rpbe.paper_estimate(_plan(waveform), scaled, np.empty(waveform.comb_spacing))
    return PaperEstimate(int(icfo), None if math.isnan(fcfo) else float(fcfo))


def cramer_rao_bound(
    taps: ArrayLike, noise_power: float, waveform: Waveform | None = None
) -> float:
    """The least variance of an unbiased CFO estimate from one training symbol, in spacings squared.

    The model is the paper's section V: `training_symbol` passes through `taps`, `(n_rx, n_tx, L)`,
    and white noise of `noise_power` per sample is added. The CFO and all L taps of each link are
    unknown. For `(trial, n_rx, n_tx, L)` it returns the mean over the channels.
    """
    waveform, noise_power = waveform_or_default(waveform), positive("noise_power", noise_power)
    try:
        channels = np.asarray(taps, complex)
    except (TypeError, ValueError):
        raise InputError("taps must be an array of numbers.") from None
    if channels.ndim not in (3, 4) or channels.shape[-2] != waveform.n_tx or not channels.size:
        raise InputError(
            f"taps must be (n_rx, {waveform.n_tx}, L) for {waveform.n_tx} TX antennas, not "
            f"{channels.shape}."
        )
    longest = min(waveform.prefix + 1, waveform.pilots_per_comb)
    if channels.shape[-1] > longest:
        raise InputError(
            f"The bound holds for up to {longest} taps, which the prefix covers and the pilots "
            f"resolve, not for {channels.shape[-1]}."
        )
    channels = channels.reshape(-1, *channels.shape[-3:])
    if not (np.isfinite(channels).all() and channels.any(axis=(1, 2, 3)).all()):
        raise InputError("Each channel's taps must be finite, and not all 0.")
    return average_crb(waveform, channels, noise_power)
