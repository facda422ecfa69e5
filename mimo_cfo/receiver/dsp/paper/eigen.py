"""Leading eigenvectors of a small real symmetric matrix.

Householder reflections make the matrix tridiagonal, and implicit QR steps then make it diagonal
(Golub and Van Loan, section 8.3). The steps stop as soon as the few leading eigenvalues are
known. LAPACK would do the job too, but a kernel can reach it only by loading SciPy.
"""

import math

import numpy as np

from mimo_cfo.jit.kernel import kernel

# Off-diagonal entries below this share of the trace count as 0. It is a few hundred roundings,
# and far below the noise in any complex64 sample.
_NEGLIGIBLE = 1e-13
# A row with less energy than this is zero already, and its reflection would overflow.
_EMPTY_ROW_ENERGY = 1e-200
# An eigenvalue takes two or three steps. This limit only ends the loop on a matrix with NaN in it.
_STEPS_PER_EIGENVALUE = 30
# Steps per wanted eigenvalue that aim at the largest ones. That shift usually finds them first,
# which saves the rest of the work, but it is not certain to converge.
_EAGER_STEPS = 4


@kernel
def _tridiagonalise(matrix: np.ndarray, diagonal: np.ndarray, beside: np.ndarray) -> None:
    """Reduce `matrix`, `(n, n)`, to a `diagonal`, `(n,)`, and the entries `beside` it, `(n,)`.

    Reflection k is I - v v^T, and clears row k to the left of the entry beside the diagonal.
    Its v is left in row k of `matrix`.
    """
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
        scale = 1 / math.sqrt(energy + length * v[k - 1]) if energy > _EMPTY_ROW_ENERGY else 0.0
        v[k - 1] += length
        for j in range(n):
            matrix[k, j] = v[j] = scale * v[j]
            w[j] = 0.0
        # Reflect both sides at once: A becomes A - v w^T - w v^T, with w = A v - (v^T A v / 2) v.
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
    """How many of the eigenvalues found so far are certainly larger than any still to come.

    The entries of `diagonal` after `last` are the ones found. Gershgorin's discs bound the rest.
    """
    bound = diagonal[0] + abs(beside[0])
    for i in range(1, last + 1):
        bound = max(bound, diagonal[i] + abs(beside[i - 1]) + abs(beside[i]))
    count = 0
    for i in range(last + 1, diagonal.size):
        count += diagonal[i] > bound
    return count


@kernel
def _diagonalise(diagonal: np.ndarray, beside: np.ndarray, rows: np.ndarray, count: int) -> None:
    """Take QR steps until the `count` largest eigenvalues are among the entries of `diagonal`.

    `rows`, `(n, n)`, starts as the identity and takes every rotation, so that row i ends as the
    tridiagonal matrix's eigenvector for `diagonal[i]`.
    """
    n = diagonal.size
    floor = 0.0
    for i in range(n):
        floor += _NEGLIGIBLE * abs(diagonal[i])
    last = n - 1
    for step in range(_STEPS_PER_EIGENVALUE * n):
        # An entry with nothing beside it is an eigenvalue. Work on the lowest unfinished block.
        while last > 0 and abs(beside[last - 1]) <= floor:
            last -= 1
        if last == 0 or _count_leading(diagonal, beside, last) >= count:
            break
        first = last - 1
        while first > 0 and abs(beside[first - 1]) > floor:
            first -= 1
        # The shift is an eigenvalue of the block's last 2 x 2 corner. At first it is the larger.
        # Later it is the one nearer the last entry: Wilkinson's shift, which always converges.
        gap, square = 0.5 * (diagonal[last - 1] - diagonal[last]), beside[last - 1] ** 2
        side = 1.0 if step < _EAGER_STEPS * count else -gap
        shift = diagonal[last] + gap + math.copysign(math.sqrt(gap**2 + square), side)
        # Each rotation, with cosine c and sine s, chases the bulge that the last one made outside
        # the band one row further down. `moved` is what it carries to the next diagonal entry.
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
        # Undo the reflections, to get an eigenvector of the matrix as it was given.
        for k in range(1, n):
            along = 0.0
            for i in range(n):
                along += matrix[k, i] * vectors[index, i]
            for i in range(n):
                vectors[index, i] -= along * matrix[k, i]
