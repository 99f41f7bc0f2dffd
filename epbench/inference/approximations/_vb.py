"""Variational Bayes with the bound of Jaakkola and Jordan (2000).

Each trial's likelihood is bounded below by a Gaussian in η that touches it at ±ξ, and the best ξ is
√E(η²). Alternating the two is an EM algorithm, and as slow as EM can be when events are rare, so
pairs of steps are extrapolated (SQUAREM; Varadhan and Roland, 2008) whenever that raises the bound.
"""

import math
from functools import partial

import numpy as np

from epbench._options import between, whole
from epbench._types import Array
from epbench.compiled._jit import kernel
from epbench.compiled._linalg import solve_triangle
from epbench.compiled._maths import exp_below_709, log1p_on_unit_interval
from epbench.inference.core._component import doubt_about
from epbench.inference.core._newton import find_mode
from epbench.inference.core._normal import State
from epbench.inference.core._problem import Block, Problem
from epbench.inference.posterior._gaussian import GaussianLaw
from epbench.inference.posterior._posterior import Posterior
from epbench.model._model import Model


@kernel
def _bound(means: Array, variances: Array, all_successes: Array, trials: Array) -> tuple[Array, Array, float]:
    tau, score, values = np.empty(len(means)), np.empty(len(means)), np.empty(len(means))
    for i in range(len(means)):
        eta, failures, successes = means[i], trials[i] - all_successes[i], all_successes[i]
        xi = math.sqrt(eta * eta + variances[i]) + 1e-150
        y, n = exp_below_709(-xi), failures + successes
        tau[i] = n * (0.25 - xi * xi / 48.0 if xi < 1e-3 else (1.0 - y) / ((1.0 + y) * 2.0 * xi))
        score[i] = 0.5 * (successes - failures) - tau[i] * eta
        excess = variances[i] / (xi + abs(eta))  # ξ − |η|
        values[i] = (successes if eta < 0.0 else -failures) * eta - n * (
            0.5 * excess + log1p_on_unit_interval(y)
        )
    return tau, score, values.sum()


def _visit(block: Block, Z: Array, means: Array, variances: Array) -> tuple[Array, Array, float]:
    return _bound(means, variances, (block.y * block.counts).sum(axis=0), block.counts.sum(axis=0))


def _step(problem: Problem, state: State) -> tuple[State, float]:
    """One EM step, and the lower bound before it (less the binomial coefficients)."""
    result, prior = problem.refit(state, _visit), problem.prior
    spread = 0.5 * (len(state.mean) - prior.sites[:, 0] @ prior.marginals(*state)[1])
    return result.state, result.total + problem.log_prior(state) + spread + problem.log_volume(state)


def _lower_bound(problem: Problem, state: State) -> float:
    return _step(problem, state)[1] + problem.log_constant()


def fit(model: Model, *, tolerance: float = 1e-6, max_iterations: int = 1000) -> Posterior:
    """Maximise the bound, until the estimated distance to its maximum is below ``tolerance`` sds."""
    problem = Problem.of(model)
    tolerance = between("tolerance", tolerance, 0, 1)
    state, change, longest, slowest = find_mode(problem, 0.5)[0], math.inf, 4.0, 1.0
    for _ in range(whole("max_iterations", max_iterations, 1)):
        once, _ = _step(problem, state)
        twice, height = _step(problem, once)
        start, middle, end = (np.column_stack(s) for s in (state, once, twice))
        first, second = middle - start, end - 2 * middle + start
        speed, bend = (
            float(np.linalg.norm(solve_triangle(once.root, d, lower=False))) for d in (first, second)
        )
        stride = max(1.0, speed / max(bend, 1e-300))  # about 1/(1 − the rate of convergence)
        slowest = max(slowest, min(stride, longest))
        state, change = twice, speed * slowest
        if not change >= tolerance:
            break
        stride = min(stride, longest)
        leap = start + 2 * stride * first + stride**2 * second
        landed, reached = _step(problem, State(leap[:, 0].copy(), leap[:, 1:].copy()))
        if reached >= height - 1e-12 * abs(height) and (np.diag(landed.root) > 0).all():
            state, longest = landed, max(longest, 4 * stride)
        else:
            longest = max(1.0, stride / 4)

    doubt = doubt_about(change, tolerance, f"{max_iterations} iterations", "Raise max_iterations.")
    return Posterior(
        model, model.names, GaussianLaw(problem.normal(*state)), doubt, partial(_lower_bound, problem, state)
    )
