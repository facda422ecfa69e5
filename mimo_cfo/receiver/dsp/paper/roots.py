"""All roots of the paper's real polynomial f^r(g), by Aberth's iteration on conjugate pairs.

f^r is positive on the real axis, so its 2 (Q - 1) roots form Q - 1 pairs and one of each is
enough. Each step moves every guess g at once:

    g <- g - 1 / (f'(g) / f(g) - sum over all other guesses h of 1 / (g - h))

That is Newton's step on f with the other guesses divided out, which keeps two guesses from
settling on one root. Real and imaginary parts sit in separate rows, so that loops over roots
vectorise.
"""

import numpy as np

from mimo_cfo.jit.kernel import kernel

# The iteration ends when every step is below this share of |Im g|. Convergence is cubic, so the
# error left after a step of 1 % is about a millionth.
_SETTLED = 1e-2
# A few steps are usual. This leaves room for double roots, which are approached only linearly.
_MAX_STEPS = 100
# A root for beta = 0 runs to infinity. Held here, it is within 1e-6 spacings of it.
_FAR = 1e8

# Each of these only keeps a quotient finite, and is too small to move a root.
_LEAST_VALUE = 1e-150  # for |f(g)|, as a scale
_LEAST_SCALED_VALUE = 1e-50  # for f(g) over that scale, when g is exactly on a root
_LEAST_SQUARE = 1e-200  # for a squared magnitude, when two guesses meet
_LEAST_DEPTH = 1e-30  # for |Im g|, when a guess meets its own conjugate


@kernel
def _log_derivative(coefficients: np.ndarray, points: np.ndarray, ratio: np.ndarray) -> None:
    """Write p'/p at `points` into `ratio`, both `(2, n)`, by Horner's rule.

    p has even degree, so each pass over the points can take two of its `coefficients`.
    """
    n = points.shape[1]
    state = np.zeros((4, n))  # Re p, Im p, Re p' and Im p' so far.
    for i in range(n):
        state[0, i], state[1, i] = coefficients[-1].real, coefficients[-1].imag
    for k in range(coefficients.size - 2, 0, -2):
        upper, lower = coefficients[k], coefficients[k - 1]
        for i in range(n):
            x = complex(points[0, i], points[1, i])
            value, slope = complex(state[0, i], state[1, i]), complex(state[2, i], state[3, i])
            value, slope = value * x + upper, slope * x + value
            value, slope = value * x + lower, slope * x + value
            state[0, i], state[1, i] = value.real, value.imag
            state[2, i], state[3, i] = slope.real, slope.imag
    for i in range(n):
        # Far from the origin |p|^2 would overflow, so both are scaled by the size of p first.
        size = max(abs(state[0, i]) + abs(state[1, i]), _LEAST_VALUE)
        p_re, p_im = state[0, i] / size + _LEAST_SCALED_VALUE, state[1, i] / size
        d_re, d_im = state[2, i] / size, state[3, i] / size
        square = p_re * p_re + p_im * p_im
        ratio[0, i] = (d_re * p_re + d_im * p_im) / square
        ratio[1, i] = (d_im * p_re - d_re * p_im) / square


@kernel
def _log_derivative_in_z(coefficients: np.ndarray, roots: np.ndarray, ratio: np.ndarray) -> None:
    """Write f'/f at `roots` into `ratio`, where f(g) = (g - j)^degree p(z).

    z = (g + j) / (g - j) is inside the unit circle when Im g < 0, so Horner's rule on p is stable
    at any degree. By the chain rule, f'/f = (z - 1) / 2j (degree - (z - 1) p'/p).
    """
    n = roots.shape[1]
    z = np.empty((2, n))
    for i in range(n):
        x, y = roots[0, i], roots[1, i] - 1
        z[0, i] = 1 + 2 * y / (x * x + y * y)
        z[1, i] = 2 * x / (x * x + y * y)
    _log_derivative(coefficients, z, ratio)
    for i in range(n):
        step = complex(z[0, i] - 1, z[1, i])
        value = -0.5j * step * (coefficients.size - 1 - step * complex(ratio[0, i], ratio[1, i]))
        ratio[0, i], ratio[1, i] = value.real, value.imag


@kernel
def refine_root_pairs(coefficients: np.ndarray, in_z: bool, roots: np.ndarray) -> None:
    """Move `roots`, distinct guesses at Re g and Im g < 0, to the roots of f^r.

    `roots` is `(2, Q)`. The last column is no root: it only rounds Q - 1 up to a whole number of
    the processor's vectors, and takes no part in the others' steps.
    `coefficients`, `(2 Q - 1,)` complex128, belong to ascending powers of g, or with `in_z` to
    the terms (g + j)^k (g - j)^(2 Q - 2 - k).
    """
    pairs, n = coefficients.size // 2, roots.shape[1]
    ratio = np.empty((2, n))
    for _ in range(_MAX_STEPS):
        if in_z:
            _log_derivative_in_z(coefficients, roots, ratio)
        else:
            _log_derivative(coefficients, roots, ratio)
        for j in range(pairs):
            a, b = roots[0, j], roots[1, j]
            for i in range(n):
                # The pair a +- jb is the factor q = (g - a)^2 + b^2, and q'/q = 2 (g - a) / q.
                x, y = roots[0, i] - a, roots[1, i]
                q_re, q_im = x * x + (b - y) * (b + y), 2 * x * y
                weight = 2 / (q_re * q_re + q_im * q_im + _LEAST_SQUARE) if i != j else 0.0
                ratio[0, i] -= weight * (x * q_re + y * q_im)
                ratio[1, i] -= weight * (y * q_re - x * q_im)
        moving = 0
        for i in range(n):
            # Divide out the guess's own conjugate too, 1 / (2j Im g). The step is 1 / (x + jy).
            x, y = ratio[0, i], ratio[1, i] + 0.5 / roots[1, i]
            square = 1 / (x * x + y * y + _LEAST_SQUARE)
            roots[0, i] = min(max(roots[0, i] - x * square, -_FAR), _FAR)
            roots[1, i] = -min(abs(roots[1, i] + y * square) + _LEAST_DEPTH, _FAR)
            moving += (square > (_SETTLED * roots[1, i]) ** 2) & (i < pairs)
        if not moving:
            break
