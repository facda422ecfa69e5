"""The paper's real-polynomial-based estimator, RPBE (its section III).

The training symbol repeats Q times. From one period to the next, each TX antenna's part of it
turns by 2 pi beta / Q, where beta = comb + FCFO. So the Q periods act as an array of Q sensors
that sees one source per antenna, and the betas are found as in root-MUSIC:

    Y = B X + V                  (8)     `(Q, n_rx N / Q)`, one period to a row
    R = Re(L^H Y Y^H L)          (9)     `(Q, Q)`, real            `_real_covariance`
    E = R's leading eigenvectors (10)    one per TX antenna        `signal_space`
    f(g) = |d|^2 - |E^T L^H d|^2 (17)    real, of degree 2 Q - 2   `_real_polynomial`
    g = cot(pi beta / Q)         (12)    at the flattest roots     `fcfo_from_roots`

d(g) is the array's steering vector, written as polynomials in g.

Valid for a CFO in (-floor(Q/2) + 1/2, Q - floor(Q/2) + 1/2); beyond that it wraps.
On comb 0 an FCFO near 0 sends the root to infinity, where the paper's rule passes it over.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.polynomial.polynomial import polymul, polypow

from mimo_cfo.jit.kernel import kernel
from mimo_cfo.receiver.dsp.paper.eigen import leading_eigenvectors
from mimo_cfo.receiver.dsp.paper.icfo import estimate_icfo
from mimo_cfo.receiver.dsp.paper.roots import refine_root_pairs
from mimo_cfo.receiver.dsp.runtime.fft import FORWARD, plan_fft
from mimo_cfo.transmitter.waveform import Waveform

THRESHOLD = 0.75
"""The paper's epsilon_th: a root counts when it is this many spacings from a comb, or fewer."""

# Written in powers of g, as in the paper, the polynomial loses about Q of float64's 53 bits to
# cancellation. Past this Q it is held in a basis that loses none, and is slower to evaluate.
_LARGEST_MONOMIAL_Q = 16
# Without noise the roots are double, and rounding could split a pair along the real axis.
# Lifting f^r by a few hundred roundings keeps them conjugate.
_LIFT = 1e-13
# Where the search for roots starts, as beta less a comb or a gap's middle. These set only how many
# steps it takes. Signal roots lie close to real beta and noise roots further out, and the small
# real parts keep guesses off any axis of symmetry, which the iteration could never leave.
_SIGNAL_GUESS = 0.01 + 0.1j
_NOISE_GUESS = 0.03 + 0.5j
_SPARE_GUESS = 1j


class PaperPlan(NamedTuple):
    """The constants of `paper_estimate` for one waveform."""

    fft: int
    """The handle of a forward FFT of the symbol's length."""
    combs: np.ndarray
    """`(n_tx,)` the paper's i_mu."""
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
    """`(2, Q)`: a signal root at each comb, noise roots between the empty combs, and a spare."""
    empty = np.delete(np.arange(spacing), combs)
    between = np.interp(np.arange(empty.size - 1) + 0.5, np.arange(empty.size), empty)
    beta = np.concatenate([combs + _SIGNAL_GUESS, between + _NOISE_GUESS, [_SPARE_GUESS]])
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
def _transformed_periods(symbol: np.ndarray, icfo: int, turns: np.ndarray) -> np.ndarray:
    """L^H Y up to a scale, `(Q, 2 n_rx N / Q)`, with real and imaginary parts in columns apart.

    L^H takes the sum and the difference of each period and its mirror image in time. Of the ICFO
    correction (eq. 6), only the turn from period to period is applied. The rest of it is one
    phase per column of Y, which cancels in Y Y^H.
    """
    n_rx, size = symbol.shape
    spacing = turns.size
    period, half = size // spacing, spacing // 2
    rows = np.empty((spacing, 2 * n_rx * period))
    for q in range(spacing - half):
        mirror = spacing - 1 - q
        scale = 1.0 if q < half else math.sqrt(0.5)  # The middle of an odd Q is its own mirror.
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
    return rows


@kernel
def _real_covariance(rows: np.ndarray) -> np.ndarray:
    """rows rows^T, `(Q, Q)`, which for `_transformed_periods` is R (eq. 9) up to a scale."""
    spacing, width = rows.shape
    covariance = np.empty((spacing, spacing))
    # Rows i and m are multiplied by rows j and n in one pass, which halves the reads from memory.
    # For odd Q the last row pairs with itself.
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
    leading_eigenvectors(_real_covariance(_transformed_periods(symbol, icfo, plan.turns)), vectors)
    return vectors


@kernel
def _real_polynomial(plan: PaperPlan, vectors: np.ndarray) -> np.ndarray:
    """f^r (eq. 17), `(2 Q - 1,)`: |d(g)|^2 less its square along each signal eigenvector."""
    count, spacing = vectors.shape
    coefficients = np.empty(2 * spacing - 1, np.complex128)
    for k in range(coefficients.size):
        coefficients[k] = plan.steering_norm[k]
    along = np.empty(spacing, np.complex128)  # The polynomial e^T L^H d(g) for one eigenvector e.
    for index in range(count):
        for k in range(spacing):
            re = im = 0.0
            for q in range(spacing):
                re += vectors[index, q] * plan.steering[q, k].real
                im += vectors[index, q] * plan.steering[q, k].imag
            along[k] = complex(re, im)
        for k in range(spacing):  # Subtract its square, in which each cross term comes twice.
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
        best = 0  # Step 1: the root nearest the real axis, which is then struck out.
        for i in range(roots.shape[1]):
            if abs(roots[1, i]) < abs(roots[1, best]):
                best = i
        roots[1, best] = np.inf
        beta = spacing / np.pi * math.atan2(1.0, roots[0, best])  # Step 2.
        nearest = np.inf  # Step 3: its offset from the nearest comb, modulo Q.
        for tx in range(combs.size):
            offset = beta - combs[tx]
            offset -= spacing * np.rint(offset / spacing)
            if abs(offset) < abs(nearest):
                nearest = offset
        if abs(nearest) < THRESHOLD:
            total += nearest
            count += 1
    return total / count if count else np.nan  # Step 4.


@kernel
def paper_estimate(plan: PaperPlan, symbol: np.ndarray, metric: np.ndarray) -> tuple[int, float]:
    """The ICFO and FCFO, in spacings, of `symbol`: C-contiguous `(n_rx, N)` complex64, no prefix.

    `metric`, `(Q,)` float64, receives the share of energy on the combs for each of
    `icfo_candidates`. The FCFO is NaN when no root is near a comb, or the symbol is silent or not
    finite.
    """
    icfo = estimate_icfo(plan.fft, plan.combs, symbol, metric)
    if metric[icfo - 1 + metric.size // 2] == 0:  # Even the best candidate holds no energy.
        return icfo, np.nan
    return icfo, fcfo_from_roots(paper_roots(plan, symbol, icfo), plan.combs, metric.size)
