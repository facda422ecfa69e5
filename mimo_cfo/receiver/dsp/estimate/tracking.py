"""Measure the CFO and the clock error over the whole frame.

Every symbol is known, so each gives a common phase and a phase slope across subcarriers:

    phase[s] = phase[0] + cfo symbol_rad s        slope[s] = slope[0] + clock symbol_rad s

Both lines are fitted by least squares, with each symbol weighted by its own SNR. Where the links
turn at different rates, the CFO is their mean, weighted by their power over the noise.
"""

import math
from typing import NamedTuple

import numpy as np

from mimo_cfo.jit.kernel import kernel
from mimo_cfo.receiver.dsp.estimate.antennas import LinkTurns, coarse_turns, fine_turns
from mimo_cfo.receiver.dsp.estimate.clock import fit_clock
from mimo_cfo.receiver.dsp.estimate.lines import Line, fit_line
from mimo_cfo.receiver.dsp.estimate.screening import Screening, screen_symbols
from mimo_cfo.receiver.dsp.estimate.symbol_fit import (
    REFERENCE,
    SymbolFits,
    SymbolPlan,
    fit_symbols,
)
from mimo_cfo.receiver.dsp.estimate.wander import Wander, measure_wander
from mimo_cfo.receiver.dsp.runtime.vectors import TINY, phasor, power

# A symbol whose phase is less sure than this is left out. Two such in a row then differ by half a
# turn, and so slip by a whole one, less than once in 10^9 times.
_VAGUEST_RAD = 1 / 3
# A symbol whose power differs from the expected by more than this factor is weighted by what it
# brings. Within it, the measured power would only add noise to the weights.
_POWER_CHANGE = 1.5


class Track(NamedTuple):
    """Frequencies are in subcarrier spacings, and are what was left in the spectra."""

    cfo: float
    """NaN unless two symbols have a phase."""
    retune: float
    """The further shift that would leave the least leakage. It differs from `cfo` only where the
    links do, and weights them by their power rather than by their SNR."""
    bound: float
    """The variance of `cfo` from additive noise and interference."""
    variance: float
    """The same, plus what motion and separate carriers add. `error_history` adds phase noise."""
    clock: float
    """NaN where `cfo` is, and where motion puts it in doubt."""
    signal: np.ndarray
    """`(n_rx,)` power per sample that the channel gives the reference symbol."""
    links: LinkTurns
    wander: Wander
    screening: Screening
    whole: bool
    """Whether the frame shows no loss of samples, in its gains or in its timing."""
    clean: np.ndarray
    """`(symbol,)` in `screening.level`, not hit by a burst, and strong enough to have a phase."""
    phases_rad: np.ndarray
    """`(symbol,)` phase at the band's first subcarrier, against the channel estimate."""
    slopes_rad: np.ndarray
    """`(symbol,)` phase step per subcarrier."""


@kernel
def track_phase(
    plan: SymbolPlan,
    spectra: np.ndarray,
    channel: np.ndarray,
    noise: np.ndarray,
    clock: float,
) -> Track:
    """Fit `(symbol, n_rx, N)` spectra, band from bin 0, to a `(n_rx, n_tx, band)` channel.

    `noise` is `(n_rx,)`. `clock` is a first guess at the clock error.
    """
    band, per_cfo = channel.shape[2], plan.symbol_rad
    fits = fit_symbols(plan, spectra, channel, noise, clock)
    screening = screen_symbols(fits, noise, band)
    timing = fit_clock(plan, fits, screening)
    trust, link_trust, centroid = _weigh_gains(fits, screening)
    _move_to_carrier(fits, timing.slopes)
    turn, coarse = coarse_turns(plan, spectra, channel, fits.gains, trust)
    phases, weights = _common_phases(fits.gains, trust, plan.centres, turn, coarse)
    links = fine_turns(fits.gains, link_trust, phases, coarse)
    line = fit_line(phases, weights)
    wander = measure_wander(phases, weights, line, len(plan.known))

    # The gains were measured at the centroid, so the clock's error reaches the CFO through it.
    bound = line.variance + timing.slopes.variance * centroid**2
    variance = bound + timing.doubt * centroid**2 + links.spread
    clean, slopes = _fill_symbols(phases, weights, line, timing.slopes, screening, band)
    is_known = wander.freedom >= 0  # A line needs two symbols.
    return Track(
        line.slope / per_cfo if is_known else math.nan,
        (line.slope + _mean_by_power(coarse, fits.links.energies)) / per_cfo,
        bound / per_cfo**2,
        variance / per_cfo**2,
        timing.slopes.slope / per_cfo if is_known and timing.trusted else math.nan,
        _signal_powers(fits, plan.fft_size),
        links,
        wander,
        screening,
        screening.whole and timing.steady,
        clean,
        phases,
        slopes,
    )


@kernel
def _weigh_gains(fits: SymbolFits, screening: Screening) -> tuple[np.ndarray, np.ndarray, float]:
    """One over each gain's variance: alone, and against the other links. Then their centroid."""
    count, n_rx, n_tx = fits.gains.shape
    trust, link_trust = np.zeros((count, n_rx, n_tx)), np.zeros((count, n_rx, n_tx))
    moment, total = 0.0, TINY
    for s in range(count):
        for rx in range(n_rx if screening.level[s] else 0):
            noise = screening.noise[s, rx]
            between = max(noise, fits.noise[s, rx]) + fits.slack[s, rx]
            for tx in range(n_tx):
                trust[s, rx, tx] = fits.energies[s, rx, tx] / noise
                link_trust[s, rx, tx] = fits.energies[s, rx, tx] / between
                moment += trust[s, rx, tx] * fits.links.centroids[rx, tx]
                total += trust[s, rx, tx]
    return trust, link_trust, moment / total


@kernel
def _signal_powers(fits: SymbolFits, fft_size: int) -> np.ndarray:
    _, n_rx, n_tx = fits.energies.shape
    signal = np.zeros(n_rx)
    for rx in range(n_rx):
        for tx in range(n_tx):
            signal[rx] += fits.energies[REFERENCE, rx, tx] / fft_size
    return signal


@kernel
def _mean_by_power(turns_rad: np.ndarray, energies: np.ndarray) -> float:
    moment, total = 0.0, TINY
    for rx in range(turns_rad.shape[0]):
        for tx in range(turns_rad.shape[1]):
            moment += energies[rx, tx] * turns_rad[rx, tx]
            total += energies[rx, tx]
    return float(moment / total)


@kernel
def _move_to_carrier(fits: SymbolFits, slopes: Line) -> None:
    """Carry each gain from its link's centroid to subcarrier 0, along the fitted slope."""
    count, n_rx, n_tx = fits.gains.shape
    for s in range(count):
        unforeseen = slopes.offset + slopes.slope * s - fits.ramps_rad[s]
        for rx in range(n_rx):
            for tx in range(n_tx):
                fits.gains[s, rx, tx] *= phasor(-unforeseen * fits.links.centroids[rx, tx])


@kernel
def _common_phases(
    gains: np.ndarray,
    trust: np.ndarray,
    centres: np.ndarray,
    turn_rad: float,
    coarse_rad: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """Each symbol's phase, unwrapped along `turn_rad`, and one over its variance, or 0.

    The links add up only once their own `coarse_rad` turns are out, and `gains` is left so.
    """
    count, n_rx, n_tx = gains.shape
    phases, weights, last = np.zeros(count), np.zeros(count), -1
    for s in range(count):
        total, expected = 0j, TINY
        for rx in range(n_rx):
            for tx in range(n_tx):
                if coarse_rad[rx, tx]:
                    off_centre = (turn_rad + coarse_rad[rx, tx]) * centres[s, tx]
                    gains[s, rx, tx] *= phasor(-coarse_rad[rx, tx] * (s - REFERENCE) - off_centre)
                total += trust[s, rx, tx] * gains[s, rx, tx]
                expected += trust[s, rx, tx]
        # Half of the noise lies across the gain and moves its phase, hence the 2.
        brought = power(total) / expected
        weight = 2 * min(max(expected, brought / _POWER_CHANGE), brought * _POWER_CHANGE)
        if weight * _VAGUEST_RAD**2 > 1:
            due = phases[last] + turn_rad * (s - last) if last >= 0 else 0.0
            surprise = math.atan2(total.imag, total.real) - due
            phases[s] = due + surprise - 2 * math.pi * math.floor(surprise / (2 * math.pi) + 0.5)
            weights[s], last = weight, s
    return phases, weights


@kernel
def _fill_symbols(
    phases: np.ndarray,
    weights: np.ndarray,
    phase_line: Line,
    slope_line: Line,
    screening: Screening,
    band: int,
) -> tuple[np.ndarray, np.ndarray]:
    """Give `phases` the form that `Track` has, and return its `clean` and `slopes_rad`."""
    clean, slopes = np.empty(phases.size, np.bool_), np.empty(phases.size)
    for s in range(phases.size):
        clean[s] = weights[s] > 0 and not screening.hit[s]
        slopes[s] = slope_line.offset + slope_line.slope * s
        if not weights[s]:
            phases[s] = phase_line.offset + phase_line.slope * s
        phases[s] -= slopes[s] * (band // 2)
    return clean, slopes
