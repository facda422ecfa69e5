"""The paper's real-polynomial-based estimator, RPBE (its section III).

Cut into Q periods, the training symbol is one tone per TX antenna, at beta = comb + FCFO. The
tones are found as in root-MUSIC, through a real covariance and the map g = cot(pi beta / Q).
Valid for a CFO in (-floor(Q/2) + 1/2, Q - floor(Q/2) + 1/2); beyond that it wraps.
On comb 0 an FCFO near 0 sends the root to infinity, where the paper's rule passes it over.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.polynomial.polynomial import polymul, polypow

from mimo_cfo.receiver.dsp.paper.eigen import leading_eigenvectors
from mimo_cfo.receiver.dsp.paper.icfo import estimate_icfo
from mimo_cfo.receiver.dsp.paper.roots import refine_root_pairs
from mimo_cfo.receiver.dsp.runtime.compiled import kernel
from mimo_cfo.receiver.dsp.runtime.fft import FORWARD, plan_fft
from mimo_cfo.transmitter.waveform import Waveform

THRESHOLD = 0.75
"""The paper's epsilon_th: a root counts when it is this many spacings from a comb, or fewer."""

# Powers of g lose about Q bits. Past this Q the same polynomial is held in a stable basis.
_LARGEST_MONOMIAL_Q = 16
# Without noise the roots are double, and rounding could split a pair along the real axis.
# Lifting f^r by a few hundred roundings keeps them conjugate.
_LIFT = 1e-13


class PaperPlan(NamedTuple):
    """The constants of `paper_estimate` for one waveform."""

    fft: int
    combs: np.ndarray
    turns: np.ndarray
    """`(Q,)` exp(-j 2 pi k / Q)."""
    in_z: bool
    """Polynomials are in the basis (g + j)^k (g - j)^(degree - k), not in powers of g."""
    steering: np.ndarray
    """`(Q, Q)`: row q is the polynomial [L^H d(g)]_q, which is real for real g."""
    steering_norm: np.ndarray
    """`(2 Q - 1,)`: the polynomial |d(g)|^2 = Q (g^2 + 1)^(Q - 1)."""
    guesses: np.ndarray
    """`(2, Q)` Re g and Im g, where the search for roots starts."""


def real_transform(size: int) -> np.ndarray:
    """The paper's unitary, column conjugate symmetric L, `(Q, Q)`."""
    half = size // 2
    eye = np.eye(half) / np.sqrt(2)
    matrix = np.eye(size, dtype=complex)
    matrix[:half, :half], matrix[:half, -half:] = eye, 1j * eye
    matrix[-half:, :half], matrix[-half:, -half:] = eye[::-1], -1j * eye[::-1]
    return matrix


def geometric_mapping(size: int) -> np.ndarray:
    """The paper's Phi, `(Q, Q)`: row q holds (g + j)^q (g - j)^(Q - 1 - q) by ascending power."""
    return np.array(
        [polymul(polypow([1j, 1], q), polypow([-1j, 1], size - 1 - q)) for q in range(size)]
    )


def _root_guesses(combs: np.ndarray, spacing: int) -> np.ndarray:
    """One root close to the circle at each comb, and the rest deeper between them, and a spare."""
    empty = np.setdiff1d(np.arange(spacing), combs)
    between = np.interp(np.arange(empty.size - 1) + 0.5, np.arange(empty.size), empty)
    beta = np.concatenate([combs + 0.01 + 0.1j, between + 0.03 + 0.5j, [1j]])
    g = 1 / np.tan(np.pi * beta / spacing)
    return np.array([g.real, g.imag])


def paper_plan(waveform: Waveform) -> PaperPlan:
    """Plan the FFT and build the constant polynomials."""
    spacing, combs = waveform.comb_spacing, np.array(waveform.combs, np.int64)
    in_z = spacing > _LARGEST_MONOMIAL_Q
    steering = real_transform(spacing).conj().T
    norm = np.zeros(2 * spacing - 1, complex)
    if in_z:
        norm[spacing - 1] = 1 + _LIFT
    else:
        steering = (steering @ geometric_mapping(spacing)).real
        norm[::2] = polypow([1, 1], spacing - 1) + _LIFT * polypow([1, 1], 2 * spacing - 2)[::2]
    return PaperPlan(
        fft=plan_fft(waveform.fft_size, FORWARD),
        combs=combs,
        turns=np.exp(-2j * np.pi * np.arange(spacing) / spacing),
        in_z=in_z,
        steering=np.ascontiguousarray(steering, complex),
        steering_norm=spacing * norm,
        guesses=_root_guesses(combs, spacing),
    )


@kernel
def _real_covariance(symbol: np.ndarray, icfo: int, turns: np.ndarray) -> np.ndarray:
    """Re(L^H Y Y^H L) of the ICFO-corrected symbol (eqs. 6 and 9), `(Q, Q)`, up to a scale.

    Only the correction's turn from period to period is applied. The rest of it is one phase per
    column of Y, which cancels in Y Y^H.
    """
    n_rx, size = symbol.shape
    spacing = turns.size
    period, half = size // spacing, spacing // 2
    width = 2 * n_rx * period
    rows = np.empty((spacing, width))
    for q in range(spacing - half):
        mirror = spacing - 1 - q
        scale = 1.0 if q < half else math.sqrt(0.5)
        turn, mirror_turn = (
            scale * turns[icfo * q % spacing],
            scale * turns[icfo * mirror % spacing],
        )
        for rx in range(n_rx):
            for p in range(period):
                early = turn * symbol[rx, np.uintp(q * period + p)]
                late = mirror_turn * symbol[rx, np.uintp(mirror * period + p)]
                re, im = np.uintp(2 * rx * period + p), np.uintp((2 * rx + 1) * period + p)
                rows[q, re], rows[q, im] = early.real + late.real, early.imag + late.imag
                if q < half:
                    rows[spacing - half + q, re] = early.imag - late.imag
                    rows[spacing - half + q, im] = late.real - early.real
    covariance = np.empty((spacing, spacing))
    # Two rows against two, which halves the loads. For odd Q the last row pairs with itself.
    for i in range(0, spacing, 2):
        m = min(i + 1, spacing - 1)
        for j in range(0, i + 1, 2):
            n = min(j + 1, spacing - 1)
            ij = i_n = mj = mn = 0.0
            for k in range(width):
                ij += rows[i, k] * rows[j, k]
                i_n += rows[i, k] * rows[n, k]
                mj += rows[m, k] * rows[j, k]
                mn += rows[m, k] * rows[n, k]
            covariance[i, j] = covariance[j, i] = ij
            covariance[i, n] = covariance[n, i] = i_n
            covariance[m, j] = covariance[j, m] = mj
            covariance[m, n] = covariance[n, m] = mn
    return covariance


@kernel
def signal_space(plan: PaperPlan, symbol: np.ndarray, icfo: int) -> np.ndarray:
    """The rows of E_X^T (eq. 10), `(n_tx, Q)`."""
    vectors = np.empty((plan.combs.size, plan.turns.size))
    leading_eigenvectors(_real_covariance(symbol, icfo, plan.turns), vectors)
    return vectors


@kernel
def _real_polynomial(plan: PaperPlan, vectors: np.ndarray) -> np.ndarray:
    """f^r (eq. 17), `(2 Q - 1,)`: |d(g)|^2 less its square along each signal eigenvector."""
    count, spacing = vectors.shape
    coefficients = np.empty(2 * spacing - 1, np.complex128)
    for k in range(coefficients.size):
        coefficients[k] = plan.steering_norm[k]
    along = np.empty(spacing, np.complex128)
    for index in range(count):
        for k in range(spacing):
            re = im = 0.0
            for q in range(spacing):
                re += vectors[index, q] * plan.steering[q, k].real
                im += vectors[index, q] * plan.steering[q, k].imag
            along[k] = complex(re, im)
        for k in range(spacing):
            coefficients[2 * k] -= along[k] * along[k]
            twice = along[k] + along[k]
            for m in range(k):
                coefficients[k + m] -= twice * along[m]
    return coefficients


@kernel
def paper_roots(plan: PaperPlan, symbol: np.ndarray, icfo: int) -> np.ndarray:
    """One root of each conjugate pair of f^r, `(2, Q - 1)`: Re g, and Im g < 0."""
    spacing = plan.turns.size
    roots = np.empty((2, spacing))
    for i in range(spacing):
        roots[0, i], roots[1, i] = plan.guesses[0, i], plan.guesses[1, i]
    refine_root_pairs(_real_polynomial(plan, signal_space(plan, symbol, icfo)), plan.in_z, roots)
    return roots[:, :-1]


@kernel
def fcfo_from_roots(roots: np.ndarray, combs: np.ndarray, spacing: int) -> float:
    """The paper's steps 1 to 4 on `roots`, `(2, n)` as Re g and Im g, which are overwritten.

    The paper leaves two cases open. A root near two combs goes to the nearer, and one near no
    comb is left out of the average. NaN when all are left out.
    """
    total, count = 0.0, 0
    for _ in range(min(combs.size, roots.shape[1])):
        best = 0
        for i in range(roots.shape[1]):
            if abs(roots[1, i]) < abs(roots[1, best]):
                best = i
        roots[1, best] = np.inf
        beta = spacing / np.pi * math.atan2(1.0, roots[0, best])
        nearest = np.inf
        for tx in range(combs.size):
            offset = beta - combs[tx]
            offset -= spacing * np.rint(offset / spacing)
            if abs(offset) < abs(nearest):
                nearest = offset
        if abs(nearest) < THRESHOLD:
            total += nearest
            count += 1
    return total / count if count else np.nan


@kernel
def paper_estimate(plan: PaperPlan, symbol: np.ndarray, metric: np.ndarray) -> tuple[int, float]:
    """The ICFO and FCFO, in spacings, of `symbol`: C-contiguous `(n_rx, N)` complex64, no prefix.

    `metric`, `(Q,)` float64, receives the share of energy on the combs for each of
    `icfo_candidates`. The FCFO is NaN when no root is near a comb, or the symbol is silent or not
    finite.
    """
    icfo = estimate_icfo(plan.fft, plan.combs, symbol, metric)
    if metric[icfo - 1 + metric.size // 2] == 0:
        return icfo, np.nan
    return icfo, fcfo_from_roots(paper_roots(plan, symbol, icfo), plan.combs, metric.size)
