"""One compiled Gibbs chain (Polson, Scott and Windle, 2013), in whitened coordinates u.

    ω_i | u ~ PG(n_i, |η_i|),  η = Zu + offset
    u | ω   ~ N(G⁻¹b, G⁻¹),    G = Z'ΩZ + prior precision,  b = Z'(y − n/2 − ω∘offset) + prior shift

Rows are taken a block at a time, so that no more than a block of ω ever exists.
"""

import math
from typing import NamedTuple

import numpy as np

from epbench._jit import kernel, summing_kernel
from epbench._types import Array
from epbench.inference._polyagamma import draw

_BLOCK = 256


class Target(NamedTuple):
    Z: Array
    offset: Array
    trials: Array
    excess: Array  # y − n/2
    prior_precision: Array
    prior_shift: Array
    loadings: Array  # β = origin + loadings·u


@summing_kernel
def _factorise(G: Array, inverse: Array) -> None:
    """Overwrite G's lower triangle with its Cholesky factor L, and set ``inverse`` to L⁻ᵀ."""
    for i in range(len(G)):
        for j in range(i + 1):
            total, left, right = G[i, j], G[i, :j], G[j, :j]
            for m in range(len(left)):
                total -= left[m] * right[m]
            G[i, j] = math.sqrt(total) if i == j else total / G[j, j]
    for j in range(len(G)):
        inverse[j, j] = 1.0 / G[j, j]
        for i in range(j + 1, len(G)):
            total, left, right = 0.0, G[i, j:i], inverse[j, j:i]
            for m in range(len(left)):
                total -= left[m] * right[m]
            inverse[j, i] = total / G[i, i]


@summing_kernel
def _apply(matrix: Array, vector: Array, out: Array) -> None:
    for i in range(matrix.shape[0]):
        total = 0.0
        for j in range(matrix.shape[1]):
            total += matrix[i, j] * vector[j]
        out[i] = total


@kernel
def _conditional(
    target: Target, u: Array, source: tuple[int, int], stop: Array, G: Array, b: Array, work: Array
) -> bool:
    """Draw ω given u, and leave the precision and shift of u given ω in G and b."""
    n, k = target.Z.shape
    for i in range(k):
        b[i] = target.prior_shift[i]
        for j in range(k):
            G[i, j] = target.prior_precision[i, j]
    for start in range(0, n, _BLOCK):
        Z = target.Z[start : start + _BLOCK]
        h, eta, omega = work[0, : len(Z)], work[1, : len(Z)], work[2, : len(Z)]
        _apply(Z, u, eta)
        for i in range(len(Z)):
            h[i] = target.trials[start + i]
            eta[i] += target.offset[start + i]
        if not draw(source, h, eta, omega, stop):
            return False
        weighted = np.empty(Z.shape)
        for i in range(len(Z)):
            pull = target.excess[start + i] - omega[i] * target.offset[start + i]
            for j in range(k):
                weighted[i, j] = omega[i] * Z[i, j]
                b[j] += pull * Z[i, j]
        product = np.dot(Z.T, weighted)
        for i in range(k):
            for j in range(i + 1):
                G[i, j] += product[i, j]
    return True


@kernel
def run_chain(
    target: Target,
    u: Array,
    source: tuple[int, int],
    rng: np.random.Generator,
    burn_in: int,
    draws: Array,
    means: Array,
    variances: Array,
    stop: Array,
    done: Array,
) -> bool:
    """Fill ``draws`` with u, and the others with the mean of u and the variances of β, given ω.

    Another thread may watch ``done`` and set ``stop``. Returns whether the chain reached its end.
    """
    k = len(u)
    G, root, work = np.empty((k, k)), np.zeros((k, k)), np.empty((3, _BLOCK))
    b, standard, mean = np.empty(k), np.empty(k), np.empty(k)
    for iteration in range(burn_in + len(draws)):
        if not _conditional(target, u, source, stop, G, b, work):
            return False
        _factorise(G, root)
        for j in range(k):
            standard[j] = 0.0
            for i in range(j + 1):
                standard[j] += root[i, j] * b[i]
        _apply(root, standard, mean)
        for j in range(k):
            standard[j] += rng.standard_normal()
        _apply(root, standard, u)
        kept = iteration - burn_in
        if kept >= 0:
            for j in range(k):
                draws[kept, j], means[kept, j] = u[j], mean[j]
            spread = np.dot(target.loadings, root)
            for i in range(len(spread)):
                total = 0.0
                for j in range(k):
                    total += spread[i, j] * spread[i, j]
                variances[kept, i] = total
        done[0] = iteration + 1
    return True
