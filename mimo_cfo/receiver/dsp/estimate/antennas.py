"""Each link's own CFO, and from those each antenna's.

Where antennas do not share an oscillator, the link from tx to rx turns at a[tx] + b[rx]. Only such
sums can be seen. So a TX antenna's CFO is a[tx] plus the mean of b, and an RX antenna's is b[rx]
plus the mean of a. On separate cables the two ends cannot be told apart, and each antenna is given
its cable's CFO.

Turns are in radians per symbol. `trust` is `(symbol, n_rx, n_tx)`: one over the variance of each
gain, and 0 for a gain to be left out.
"""

import math
from typing import NamedTuple

import numpy as np

from mimo_cfo.jit.kernel import kernel
from mimo_cfo.receiver.dsp.estimate.significance import SURE_SIGMAS, noise_ceiling
from mimo_cfo.receiver.dsp.estimate.symbol_fit import REFERENCE, SymbolPlan
from mimo_cfo.receiver.dsp.runtime.vectors import TINY, phasor, power

# A link that turns less than this against the others is left to the fine fit, which is linear in
# the phase and is then right to 0.3 % over thirteen symbols.
_FINE_TURN_RAD = 0.02
# A whole turn per symbol cannot be told from none, so beyond this the leakage is tested too. A link
# that wraps to less is over 0.8 spacings off, too far for a frame to be found.
_WRAPPING_RAD = math.pi / 4
# What a link leaks into the subcarrier opposite to its turn, over its own amplitude, is positive if
# the turn has not wrapped, and below -0.66 if it has. Other streams only add noise to that ratio.
_WRAPPED_LEAK = -1 / 3
# A link has a CFO if its mean gain stands this far above its noise, in power. The channel estimate
# of a link that is only noise gives 1.
_MEASURABLE = 25.0
_SETTLED_RAD, _MOST_ROUNDS = 1e-7, 1000  # for solving a + b: 0.0003 Hz at 20 MS/s


class LinkTurns(NamedTuple):
    turns_rad: np.ndarray
    """`(n_rx, n_tx)` each link's turn, less the common one."""
    weights: np.ndarray
    """`(n_rx, n_tx)` one over its variance; 0 for a link too weak to have one."""
    spread: float
    """The turns' weighted mean square, or 0 if noise explains it."""


@kernel
def coarse_turns(
    plan: SymbolPlan, spectra: np.ndarray, channel: np.ndarray, gains: np.ndarray, trust: np.ndarray
) -> tuple[float, np.ndarray]:
    """The common turn, and `(n_rx, n_tx)` how far each link's plainly differs from it, or 0.

    A link's turn is the angle of sum(g[s] g[s - 1]*). The common turn is the links' mean, weighted
    by their SNR.
    """
    count, n_rx, n_tx = gains.shape
    products = np.zeros((n_rx, n_tx), np.complex128)
    strengths, turns = np.zeros((n_rx, n_tx)), np.zeros((n_rx, n_tx))
    best = lead = 0.0
    for rx in range(n_rx):
        for tx in range(n_tx):
            for s in range(1, count):
                pair = min(trust[s, rx, tx], trust[s - 1, rx, tx])
                products[rx, tx] += pair * gains[s, rx, tx] * gains[s - 1, rx, tx].conjugate()
            strengths[rx, tx] = math.sqrt(power(products[rx, tx]))
            turn = math.atan2(products[rx, tx].imag, products[rx, tx].real)
            may_wrap = abs(turn) > _WRAPPING_RAD
            if may_wrap and _has_wrapped(plan, spectra, channel, trust, rx, tx, turn):
                turn -= math.copysign(2 * math.pi, turn)
            turns[rx, tx] = turn
            if strengths[rx, tx] > best:
                best, lead = strengths[rx, tx], turn
    mean, total = 0.0, TINY
    for rx in range(n_rx):
        for tx in range(n_tx):
            apart = turns[rx, tx] - lead
            # A turn's variance is at most 1 / strength, so a difference's is twice that. The
            # strength in turn must exceed the 1 per symbol that noise alone would give it.
            is_plain = apart**2 * strengths[rx, tx] > 2 * SURE_SIGMAS**2
            is_plain &= strengths[rx, tx] > SURE_SIGMAS * count and abs(apart) > _FINE_TURN_RAD
            turns[rx, tx] = apart if is_plain else 0.0
            mean += strengths[rx, tx] * turns[rx, tx]
            total += strengths[rx, tx]
    for rx in range(n_rx):
        for tx in range(n_tx):
            turns[rx, tx] -= mean / total
    return lead + mean / total, turns


@kernel
def _has_wrapped(
    plan: SymbolPlan,
    spectra: np.ndarray,
    channel: np.ndarray,
    trust: np.ndarray,
    rx: int,
    tx: int,
    turn_rad: float,
) -> bool:
    """Whether a link's leakage shows that it really turns the other way.

    A CFO of e spacings puts e / (e - m) of a subcarrier's own amplitude in the one m places up.
    """
    side, excess = -1 if turn_rad > 0 else 1, 0.0
    for s in range(len(trust)):
        own = opposite = 0j
        for k in range(1, channel.shape[2] - 1):
            sent = complex(plan.known[s, tx, 0, k], plan.known[s, tx, 1, k])
            match = (channel[rx, tx, k] * sent).conjugate()
            own += match * spectra[s, rx, k]
            opposite += match * spectra[s, rx, k + side]
        excess += trust[s, rx, tx] ** 2 * ((_WRAPPED_LEAK * own - opposite) * own.conjugate()).real
    return bool(excess > 0)


@kernel
def fine_turns(
    gains: np.ndarray, trust: np.ndarray, phases_rad: np.ndarray, coarse_rad: np.ndarray
) -> LinkTurns:
    """Add to `coarse_rad` the turn that `gains`, which are rid of it, keep against `phases_rad`.

    With v = g exp(-j phase) and its mean m, that is the slope of Im(v / m) against time. Phase
    noise that the links share is in `phases_rad`, and drops out.
    """
    count, n_rx, n_tx = gains.shape
    turns, weights = np.zeros((n_rx, n_tx)), np.zeros((n_rx, n_tx))
    back = np.empty(count, np.complex128)
    for s in range(count):
        back[s] = phasor(-phases_rad[s])
    misfit, freedom, all_weights = 0.0, -1, TINY
    for rx in range(n_rx):
        for tx in range(n_tx):
            total, time, square, level, moment = TINY, 0.0, 0.0, 0j, 0j
            for s in range(count):
                weight, value = trust[s, rx, tx], gains[s, rx, tx] * back[s]
                total, time, square = total + weight, time + weight * s, square + weight * s * s
                level, moment = level + weight * value, moment + weight * s * value
            spread, level = square - time**2 / total, level * (1 / total)
            size = power(level)
            # The reference symbol matches even an estimate of pure noise, so it proves nothing.
            own = trust[REFERENCE, rx, tx] * gains[REFERENCE, rx, tx] * back[REFERENCE]
            proof = level * total - own
            if power(proof) > _MEASURABLE * total and spread > 0:
                slope = ((moment - time * level) * level.conjugate()).imag / (size * spread)
                turns[rx, tx], weights[rx, tx] = coarse_rad[rx, tx] + slope, 2 * size * spread
                misfit += weights[rx, tx] * turns[rx, tx] ** 2
                all_weights += weights[rx, tx]
                freedom += 1
    return LinkTurns(turns, weights, misfit / all_weights if _is_sure(misfit, freedom) else 0.0)


@kernel
def _is_sure(misfit: float, freedom: int) -> bool:
    """Whether a chi-square is more than noise explains."""
    return freedom > 0 and misfit > freedom * noise_ceiling(freedom / 2, SURE_SIGMAS)


@kernel
def antenna_turns(links: LinkTurns) -> tuple[np.ndarray, np.ndarray]:
    """`(n_rx,)` and `(n_tx,)` turns against the common one, NaN for an antenna with no link."""
    turns, weights = links.turns_rad, links.weights
    return _column_turns(_transposed(turns), _transposed(weights)), _column_turns(turns, weights)


@kernel
def _transposed(matrix: np.ndarray) -> np.ndarray:
    """As a copy in C order: a view would compile each kernel that takes it a second time."""
    result = np.empty((matrix.shape[1], matrix.shape[0]))
    for i in range(matrix.shape[0]):
        for j in range(matrix.shape[1]):
            result[j, i] = matrix[i, j]
    return result


@kernel
def _column_turns(turns: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """The turn of each column's antenna, at the near end. The rows are the far end's antennas.

    It is the weighted mean of the antenna's links. If that leaves a misfit, the far end's antennas
    differ too, and their offsets are first solved for by taking means in turn.
    """
    n_far, n_near = turns.shape
    near, far = np.full(n_near, math.nan), np.zeros(n_far)
    misfit, freedom = 0.0, 0
    _take_means(turns, weights, far, near)
    for j in range(n_near):
        freedom -= 0 if math.isnan(near[j]) else 1
        for i in range(n_far):
            if weights[i, j]:
                misfit += weights[i, j] * (turns[i, j] - near[j]) ** 2
                freedom += 1
    if not _is_sure(misfit, freedom):
        return near
    far = np.full(n_far, math.nan)
    turns_back, weights_back = _transposed(turns), _transposed(weights)
    for _ in range(_MOST_ROUNDS):
        _take_means(turns_back, weights_back, near, far)
        if _take_means(turns, weights, far, near) < _SETTLED_RAD:
            break
    total, heard = 0.0, 0
    for offset in far:
        if not math.isnan(offset):
            total, heard = total + offset, heard + 1
    for j in range(n_near):
        near[j] += total / heard
    return near


@kernel
def _take_means(turns: np.ndarray, weights: np.ndarray, far: np.ndarray, near: np.ndarray) -> float:
    """near[j] = the weighted mean of turns[i, j] - far[i]. Returns the largest change."""
    change = 0.0
    for j in range(near.size):
        total = weight = 0.0
        for i in range(far.size):
            if weights[i, j]:
                total += weights[i, j] * (turns[i, j] - far[i])
                weight += weights[i, j]
        if weight:
            change = max(change, 0.0 if math.isnan(near[j]) else abs(total / weight - near[j]))
            near[j] = total / weight
    return change
