"""The step that Laplace, VB and EP share: from Gaussian sites to the Gaussian they define.

One pass over the rows whitens each block by the current state, Z = X·root, lets the method update
its sites there, and sums the new precision G = Z'TZ + prior and gradient b in that basis. Near the
answer G is close to the identity, however badly the columns are scaled, so nothing is lost to
rounding. G − I and the step G⁻¹b measure the change in units of the posterior's own sds.
"""

from collections.abc import Callable
from typing import NamedTuple, TypeAlias

import numpy as np
from scipy.linalg.lapack import dpotrf, dtrtri

from epbench._jit import kernel
from epbench._types import Array
from epbench.inference._normal import State
from epbench.inference._problem import Block, Problem
from epbench.inference._threads import in_threads

# Given a block, Z and the means of η: each row's precision, its gradient, and a number to be summed.
Visitor: TypeAlias = Callable[[Block, Array, Array], tuple[Array, Array, float]]


class Refit(NamedTuple):
    state: State
    step: Array  # of the mean, in the old state's standard coordinates
    precision: Array  # G
    total: float

    @property
    def residual(self) -> Array:
        """The step and G − I, as one vector."""
        k = len(self.step)
        out = np.concatenate([self.step, self.precision.ravel()])
        out[k :: k + 1] -= 1.0
        return out


def refit(problem: Problem, state: State, visit: Visitor) -> Refit:
    prior = problem.prior_whitener @ state.root
    precision = prior.T @ prior
    gradient = (problem.prior_whitener @ (problem.prior_mean - state.mean)) @ prior
    total = 0.0

    def work(task: list[slice]) -> list[tuple[Array, Array, float]]:
        sums = []
        for rows in task:
            block = problem.block(rows)
            Z, means = whiten(block, state)
            tau, score, value = visit(block, Z, means)
            sums.append((Z.T @ _scale_rows(Z, tau), score @ Z, value))
        return sums

    for sums in in_threads(work, problem.tasks):
        for block_precision, block_gradient, value in sums:
            precision += block_precision
            gradient += block_gradient
            total += value
    root = _inverse_root(precision)
    step = root @ (gradient @ root)
    return Refit(State(state.mean + state.root @ step, state.root @ root), step, precision, total)


def whiten(block: Block, state: State) -> tuple[Array, Array]:
    """Z, whose rows have the variances of η as squared lengths, and the means of η."""
    return block.X @ state.root, block.X @ state.mean + block.offset


@kernel
def _scale_rows(Z: Array, by: Array) -> Array:
    out = np.empty_like(Z)
    for i in range(Z.shape[0]):
        for j in range(Z.shape[1]):
            out[i, j] = Z[i, j] * by[i]
    return out


def _inverse_root(precision: Array) -> Array:
    """Upper triangular U with UU' = G⁻¹.

    Far from the answer G may be singular to rounding. Its diagonal is then inflated a little, which
    still gives a better basis, and the next pass corrects the rest. NaN goes through.
    """
    factor, failed = dpotrf(precision)
    for inflation in (1e-14, 1e-11, 1e-8):
        if failed:
            factor, failed = dpotrf(precision + np.diag(inflation * len(precision) * np.diag(precision)))
    return np.full_like(precision, np.nan) if failed else dtrtri(factor)[0]
