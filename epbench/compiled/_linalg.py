"""Dense linear algebra for matrices so small that calling LAPACK costs more than the arithmetic."""

import math

import numpy as np
from scipy.linalg.blas import dtrsm

from epbench._types import Array
from epbench.compiled._jit import kernel, summing_kernel

_TILE = 512  # columns of a matrix that stay in the fastest cache
_SMALL = 10_000  # cells, which NumPy copies sooner than a kernel is called


@summing_kernel
def factorise(G: Array, root: Array) -> None:
    """Overwrite G's lower triangle with its Cholesky factor L, and set root's upper one to L⁻ᵀ.

    Then root·root' = G⁻¹. If G is not positive definite, the last entry of ``root`` is not finite.
    """
    for i in range(len(G)):
        for j in range(i + 1):
            total, left, right = G[i, j], G[i, :j], G[j, :j]
            for m in range(len(left)):
                total -= left[m] * right[m]
            G[i, j] = math.sqrt(total) if i == j else total / G[j, j]
    for j in range(len(G)):
        root[j, j] = 1.0 / G[j, j]
        for i in range(j + 1, len(G)):
            total, left, right = 0.0, G[i, j:i], root[j, j:i]
            for m in range(len(left)):
                total -= left[m] * right[m]
            root[j, i] = total / G[i, i]


@summing_kernel
def multiply(matrix: Array, vector: Array, out: Array) -> None:
    for i in range(matrix.shape[0]):
        total = 0.0
        for j in range(matrix.shape[1]):
            total += matrix[i, j] * vector[j]
        out[i] = total


def transposed(matrix: Array) -> Array:
    """A copy. For a large matrix it is several times as quick as NumPy's."""
    if matrix.size < _SMALL or not matrix.flags.c_contiguous:
        return matrix.T.copy()
    matrix = matrix.view()
    matrix.flags.writeable = False  # one kind of array, so that the kernel is compiled once
    return np.asarray(_transposed_by_rows(matrix))


@kernel
def _transposed_by_rows(matrix: Array) -> Array:
    """Reading in order lets the processor fetch ahead."""
    out = np.empty((matrix.shape[1], len(matrix)))
    for i in range(len(matrix)):
        for j in range(len(out)):
            out[j, i] = matrix[i, j]
    return out


@summing_kernel
def _add_eight(matrix: Array, weights: Array, a: int, b: int, start: int, out: Array) -> None:
    """The products of four rows from a with two from b, over one tile: few enough to stay in registers."""
    last = len(matrix) - 1
    a1, a2, a3, b1 = min(a + 1, last), min(a + 2, last), min(a + 3, last), min(b + 1, last)
    p0 = p1 = p2 = p3 = q0 = q1 = q2 = q3 = 0.0
    for i in range(np.uint64(start), np.uint64(min(start + _TILE, len(weights)))):
        p, q = weights[i] * matrix[b, i], weights[i] * matrix[b1, i]
        x0, x1, x2, x3 = matrix[a, i], matrix[a1, i], matrix[a2, i], matrix[a3, i]
        p0, p1, p2, p3 = p0 + p * x0, p1 + p * x1, p2 + p * x2, p3 + p * x3
        q0, q1, q2, q3 = q0 + q * x0, q1 + q * x1, q2 + q * x2, q3 + q * x3
    for m, total in enumerate((p0, p1, p2, p3, q0, q1, q2, q3)):
        out[a + m % 4, b + m // 4] += total


@summing_kernel
def add_weighted_products(matrix: Array, weights: Array, vector: Array, out: Array) -> None:
    """Add matrix·diag(weights)·matrix' to ``out``, and matrix·vector to one more row of it."""
    k, n = matrix.shape
    upper = np.zeros((k + 3, k + 1))
    for start in range(0, n, _TILE):
        for a in range(0, k, 4):
            for b in range(a, k, 2):
                _add_eight(matrix, weights, a, b, start, upper)
    for a in range(k):
        total = 0.0
        for i in range(n):
            total += matrix[a, i] * vector[i]
        out[k, a] += total
        for b in range(k):
            out[a, b] += upper[min(a, b), max(a, b)]


@summing_kernel
def squared_lengths(matrix: Array, out: Array) -> None:
    for i in range(matrix.shape[0]):
        total = 0.0
        for j in range(matrix.shape[1]):
            total += matrix[i, j] * matrix[i, j]
        out[i] = total


def solve_triangle(triangle: Array, right: Array, *, lower: bool) -> Array:
    """triangle⁻¹·right, for a matrix ``right``.

    SciPy's ``solve_triangular`` wakes OpenBLAS's threads however small the matrices are, and then waits
    milliseconds for them if the cores are busy.
    """
    return np.asarray(dtrsm(1.0, triangle, right, lower=lower))
