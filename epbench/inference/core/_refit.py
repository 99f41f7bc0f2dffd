"""The arithmetic that Laplace, VB and EP share: from Gaussian sites to the Gaussian they define.

One pass over the rows whitens each block by the current state, Z = X·root, lets the method update
its sites there, and sums the new precision G = Z'TZ + prior and gradient b in that basis. Near the
answer G is close to the identity, however badly the columns are scaled, so nothing is lost to
rounding. G − I and the step G⁻¹b measure the change in units of the posterior's own sds.

Blocks are held column by column, so that every inner loop runs along the rows, however few the columns are.
"""

import math
from typing import TypeAlias, cast

import numpy as np
from scipy.linalg.lapack import dpotrf, dtrtri

from epbench._types import Array
from epbench.compiled._jit import kernel
from epbench.compiled._linalg import add_weighted_products, factorise, multiply

Prior: TypeAlias = tuple[Array, Array, Array]  # see PriorRows.arrays

_LAPACK_FROM = 48  # dimensions; below, the call costs more than the arithmetic
_BLAS_FROM = 128  # dimensions, from which BLAS repays the weighted copy that it needs


@kernel
def whiten_rows(columns: Array, offset: Array, mean: Array, root: Array) -> tuple[Array, Array, Array]:
    """Z, and the means and variances of η. Like ``columns``, Z has shape (dimensions, rows)."""
    Z, means, variances = np.dot(root.T, columns), offset.copy(), np.zeros(len(offset))
    for j in range(len(mean)):
        slope = mean[j]
        for i in range(len(offset)):
            means[i] += slope * columns[j, i]
            variances[i] += Z[j, i] * Z[j, i]
    return Z, means, variances


def add_rows(Z: Array, tau: Array, score: Array, sums: Array) -> None:
    """``sums`` holds G, with b as one more row."""
    if len(Z) < _BLAS_FROM:
        add_weighted_products(Z, tau, score, sums)
    else:
        sums[:-1] += (Z * tau) @ Z.T
        sums[-1] += Z @ score


@kernel
def add_prior(prior: Prior, mean: Array, root: Array, sums: Array) -> None:
    rows, targets, sites = prior
    W, u, k = np.dot(rows, root), np.empty(len(rows)), len(mean)
    weighted = np.empty((len(rows), k + 1))  # the score is the last column, so one product gives G and b
    multiply(rows, mean, u)
    for j in range(len(rows)):
        for a in range(k):
            weighted[j, a] = sites[j, 0] * W[j, a]
        weighted[j, k] = sites[j, 1] - sites[j, 0] * (u[j] - targets[j])
    product = np.dot(weighted.T, W)
    for a in range(k + 1):
        for b in range(k):
            sums[a, b] += product[a, b]


@kernel
def log_sites(prior: Prior, mean: Array) -> float:
    """Of the prior, at one point."""
    rows, targets, sites = prior
    u, total = np.empty(len(rows)), 0.0
    multiply(rows, mean, u)
    for j in range(len(rows)):
        total += (u[j] - targets[j]) * (sites[j, 1] - 0.5 * sites[j, 0] * (u[j] - targets[j]))
    return total


@kernel
def row_totals(means: Array, counts: Array, sites: Array) -> tuple[Array, Array]:
    """The precision of each row's sites together, and their gradient at the mean of η."""
    tau, score = np.zeros(len(means)), np.zeros(len(means))
    for slot in range(len(counts)):
        for i in range(len(means)):
            tau[i] += counts[slot, i] * sites[i, slot, 0]
            score[i] += counts[slot, i] * (sites[i, slot, 1] - sites[i, slot, 0] * means[i])
    return tau, score


@kernel
def advance(mean: Array, root: Array, sums: Array, correction: Array) -> tuple[Array, Array, Array, float]:
    k = len(mean)
    standard, residual, new_mean = np.empty(k), np.empty(k + k * k), np.empty(k)
    multiply(correction.T, sums[k], standard)
    multiply(correction, standard, residual[:k])
    multiply(root, residual[:k], new_mean)
    for i in range(k):
        new_mean[i] += mean[i]
        for j in range(k):
            residual[k + i * k + j] = sums[i, j] - (i == j)
    change = 0.0
    for value in residual:
        change = abs(value) if abs(value) > change or math.isnan(value) else change
    return new_mean, np.dot(root, correction), residual, change


@kernel
def conclude_small(prior: Prior, mean: Array, root: Array, sums: Array) -> tuple[Array, Array, Array, float]:
    """``conclude`` in one call, with no remedy if G is singular to rounding: the root is then not finite."""
    add_prior(prior, mean, root, sums)
    correction = np.zeros((len(mean), len(mean)))
    factorise(sums[:-1].copy(), correction)
    return advance(mean, root, sums, correction)


def conclude(prior: Prior, mean: Array, root: Array, sums: Array) -> tuple[Array, Array, Array, float]:
    """From the rows' sums: the new mean and root, every change in sds, and the largest."""
    if len(mean) >= _LAPACK_FROM:
        add_prior(prior, mean, root, sums)
    elif math.isfinite((found := conclude_small(prior, mean, root, sums))[1][-1, -1]):
        return cast("tuple[Array, Array, Array, float]", found)
    return cast("tuple[Array, Array, Array, float]", advance(mean, root, sums, inverse_root(sums[:-1])))


def inverse_root(G: Array, inflation: float = 1e-14) -> Array:
    """Upper triangular U with UU' = G⁻¹, from the upper triangle of G.

    Far from the answer G may be singular to rounding. Its diagonal is then inflated a little, which
    still gives a better basis, and the next pass corrects the rest. NaN goes through.
    """
    if len(G) < _LAPACK_FROM:
        root = np.zeros(G.shape)
        factorise(G.T.copy(), root)
    else:
        factor, failed = dpotrf(G.T, lower=True)  # LAPACK's order is the transpose of ours
        root = np.full(G.shape, np.nan) if failed else dtrtri(factor, lower=True, overwrite_c=True)[0].T
    if math.isfinite(root[-1, -1]) or inflation > 1e-7:
        return root
    return inverse_root(G + np.diag(inflation * len(G) * np.diag(G)), 1000 * inflation)
