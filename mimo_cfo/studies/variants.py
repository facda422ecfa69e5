"""The paper's estimators with known timing: `(n_rx, N)` symbols in, a CFO in spacings out.

An estimator that finds nothing returns NaN.
"""

import numpy as np
from numpy.polynomial import Polynomial

from mimo_cfo.receiver.dsp.paper.icfo import estimate_icfo
from mimo_cfo.receiver.dsp.paper.rpbe import (
    PaperPlan,
    fcfo_from_roots,
    paper_estimate,
    real_transform,
    signal_space,
)

_GRID_POINTS_PER_SPACING = 256


def rpbe(plan: PaperPlan, symbol: np.ndarray) -> float:
    """The real-polynomial estimator, as the receiver runs it."""
    return sum(paper_estimate(plan, symbol, np.empty(plan.turns.size)))


def line_search(plan: PaperPlan, symbol: np.ndarray) -> float:
    """The maximum of eq. (4), on a fine grid refined by a parabola.

    The energy on the combs depends on the symbol only through its correlation at lags of whole
    periods, so one FFT of Q lags gives the whole curve.
    """
    spacing = plan.turns.size
    periods = np.hstack(list(symbol.reshape(len(symbol), spacing, -1))).astype(complex)
    covariance = periods @ periods.conj().T
    lags = np.arange(spacing)
    weights = plan.turns[np.outer(lags, plan.combs) % spacing].sum(axis=1)
    correlation = weights * [covariance.trace(-lag) for lag in lags]
    cost = np.fft.fft(correlation, spacing * _GRID_POINTS_PER_SPACING).real
    peak = cost.argmax()
    before, top, after = cost.take([peak - 1, peak, peak + 1], mode="wrap")
    cfo = (peak + (after - before) / (4 * top - 2 * before - 2 * after)) / _GRID_POINTS_PER_SPACING
    return float(cfo - spacing if cfo > spacing - spacing // 2 else cfo)


def _icfo_and_polynomial(plan: PaperPlan, symbol: np.ndarray) -> tuple[int, Polynomial]:
    """The ICFO, and f(z) of eq. (11)."""
    spacing = plan.turns.size
    icfo = estimate_icfo(plan.fft, plan.combs, symbol, np.empty(spacing))
    signal = real_transform(spacing) @ signal_space(plan, symbol, icfo).T
    a = np.eye(spacing) - signal @ signal.conj().T
    return icfo, Polynomial([a.trace(offset) for offset in range(1 - spacing, spacing)])


def _best_fcfo(plan: PaperPlan, z: np.ndarray, misfit: np.ndarray) -> float:
    """The paper's threshold and average, on the angles of the n_tx roots of least `misfit`."""
    with np.errstate(divide="ignore"):
        g = 1 / np.tan(np.angle(z) / 2)
    return fcfo_from_roots(np.array([g, misfit]), plan.combs, plan.turns.size)


def complex_polynomial(plan: PaperPlan, symbol: np.ndarray) -> float:
    """Eq. (11): the n_tx root pairs of f(z) closest to the unit circle."""
    icfo, f = _icfo_and_polynomial(plan, symbol)
    roots = f.roots().astype(complex)
    inner = roots[np.argsort(abs(roots))[: plan.turns.size - 1]]
    return icfo + _best_fcfo(plan, inner, 1 - abs(inner))


def derivative_roots(plan: PaperPlan, symbol: np.ndarray) -> float:
    """The n_tx real roots of d f^r / dg at which the null spectrum |f(z)| is lowest.

    With f^r(g) = (g - j)^n f(z), they are the roots of n f(z) - (z - 1) f'(z) on the unit circle,
    a form that stays accurate at any Q.
    """
    icfo, f = _icfo_and_polynomial(plan, symbol)
    slope = f.degree() * f - Polynomial([-1, 1]) * f.deriv()
    roots = slope.cutdeg(f.degree() - 1).roots().astype(complex)
    real = roots[abs(abs(roots) - 1) < 1e-6]
    return icfo + _best_fcfo(plan, real, abs(f(real))) if real.size else np.nan
