"""Leading eigenvectors of a small real symmetric matrix.

Householder reduction, then implicit QR steps with Wilkinson's shift (Golub and Van Loan,
section 8.3). At 16 x 16, a call to LAPACK costs several times the whole estimator.
"""

import math

import numpy as np

from mimo_cfo.receiver.dsp.runtime.compiled import kernel

# Off-diagonal entries below this share of the trace count as 0.
_NEGLIGIBLE = 1e-13
_STEPS_PER_EIGENVALUE = 30
_EAGER_STEPS = 4


@kernel
def _tridiagonalise(matrix: np.ndarray, diagonal: np.ndarray, beside: np.ndarray) -> None:
    """Fill the two diagonals, and leave in row k the v of the k-th reflection I - v v^T."""
    n = diagonal.size
    v, w = np.empty(n), np.empty(n)
    # Inner loops run over whole rows, with v padded by zeros, since short ones do not vectorise.
    for k in range(n - 1, 0, -1):
        diagonal[k] = matrix[k, k]
        energy = 0.0
        for j in range(n):
            v[j] = matrix[k, j] if j < k else 0.0
            energy += v[j] ** 2
        length = math.copysign(math.sqrt(energy), v[k - 1])
        beside[k - 1] = -length
        scale = 1 / math.sqrt(energy + length * v[k - 1]) if energy > 1e-200 else 0.0
        v[k - 1] += length
        for j in range(n):
            matrix[k, j] = v[j] = scale * v[j]
            w[j] = 0.0
        half = 0.0
        for i in range(k):
            total = 0.0
            for j in range(n):
                total += matrix[i, j] * v[j]
            w[i] = total
            half += 0.5 * total * v[i]
        for j in range(n):
            w[j] -= half * v[j]
        for i in range(k):
            v_i, w_i = v[i], w[i]
            for j in range(n):
                matrix[i, j] -= v_i * w[j] + w_i * v[j]
    diagonal[0] = matrix[0, 0]


@kernel
def _count_leading(diagonal: np.ndarray, beside: np.ndarray, last: int) -> int:
    """How many eigenvalues found, those past `last`, exceed Gershgorin's bound on the rest."""
    bound = diagonal[0] + abs(beside[0])
    for i in range(1, last + 1):
        bound = max(bound, diagonal[i] + abs(beside[i - 1]) + abs(beside[i]))
    count = 0
    for i in range(last + 1, diagonal.size):
        count += diagonal[i] > bound
    return count


@kernel
def _diagonalise(diagonal: np.ndarray, beside: np.ndarray, rows: np.ndarray, count: int) -> None:
    """Rotate until `diagonal` holds the `count` largest eigenvalues, and `rows` their vectors."""
    n = diagonal.size
    floor = 0.0
    for i in range(n):
        floor += _NEGLIGIBLE * abs(diagonal[i])
    last = n - 1
    for step in range(_STEPS_PER_EIGENVALUE * n):
        while last > 0 and abs(beside[last - 1]) <= floor:
            last -= 1
        if last == 0 or _count_leading(diagonal, beside, last) >= count:
            break
        first = last - 1
        while first > 0 and abs(beside[first - 1]) > floor:
            first -= 1
        gap, square = 0.5 * (diagonal[last - 1] - diagonal[last]), beside[last - 1] ** 2
        # The corner's larger eigenvalue finds the leading ones first; its nearer one is sure.
        side = 1.0 if step < _EAGER_STEPS * count else -gap
        shift = diagonal[last] + gap + math.copysign(math.sqrt(gap**2 + square), side)
        x, c, s, moved = diagonal[first] - shift, 1.0, 1.0, 0.0
        for k in range(first, last):
            bulge, off = s * beside[k], c * beside[k]
            radius = math.sqrt(x * x + bulge * bulge)
            if k > first:
                beside[k - 1] = radius
            c, s = x / radius, bulge / radius
            top = diagonal[k] - moved
            mixed = (diagonal[k + 1] - top) * s + 2 * c * off
            moved = s * mixed
            diagonal[k] = top + moved
            x = c * mixed - off
            for i in range(n):
                upper, lower = rows[k, i], rows[k + 1, i]
                rows[k, i] = c * upper + s * lower
                rows[k + 1, i] = c * lower - s * upper
        diagonal[last] -= moved
        beside[last - 1] = x


@kernel
def leading_eigenvectors(matrix: np.ndarray, vectors: np.ndarray) -> None:
    """Fill `vectors`, `(count, n)`, for the largest eigenvalues of a covariance, largest first.

    `matrix` is `(n, n)` float64 and is overwritten.
    """
    count, n = vectors.shape
    diagonal, beside, rows = np.empty(n), np.zeros(n), np.zeros((n, n))
    for i in range(n):
        rows[i, i] = 1.0
    _tridiagonalise(matrix, diagonal, beside)
    _diagonalise(diagonal, beside, rows, count)
    for index in range(count):
        best = 0
        for i in range(n):
            if diagonal[i] > diagonal[best]:
                best = i
        diagonal[best] = -np.inf
        for i in range(n):
            vectors[index, i] = rows[best, i]
        for k in range(1, n):
            along = 0.0
            for i in range(n):
                along += matrix[k, i] * vectors[index, i]
            for i in range(n):
                vectors[index, i] -= along * matrix[k, i]
