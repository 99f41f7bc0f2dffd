"""Laplace's approximation: a normal at the posterior mode, with the curvature found there.

Newton's method is written as site updates. Each trial's log likelihood is replaced by its quadratic
expansion at the current η, so its last sites are also a good start for EP.
"""

import numpy as np

from epbench._jit import summing_kernel
from epbench._types import Array
from epbench.inference._gaussian import GaussianFit
from epbench.inference._normal import Normal, State
from epbench.inference._options import between, whole
from epbench.inference._problem import Block, Problem
from epbench.inference._refit import Refit, refit
from epbench.logitnormal._special import exp, log1p
from epbench.model._model import Model

_SUBSAMPLE = 16  # a large problem starts from the mode of every 16th row


@summing_kernel
def _expand(means: Array, counts: Array, unit: Array) -> tuple[Array, Array, float]:
    """Row precisions and gradients, and the log likelihood. ``unit`` gets p(1 − p), −p and 1 − p."""
    tau, score, total = np.empty_like(means), np.empty_like(means), 0.0
    for i in range(len(means)):
        eta, failures, successes = means[i], counts[0, i], counts[1, i]
        y = exp(-abs(eta))
        larger = 1.0 / (1.0 + y)
        p, q = (larger, y * larger) if eta >= 0.0 else (y * larger, larger)
        unit[0, i], unit[1, i], unit[2, i] = p * q, -p, q
        tau[i], score[i] = (failures + successes) * p * q, successes * q - failures * p
        total += (successes if eta < 0.0 else -failures) * eta - (failures + successes) * log1p(y)
    return tau, score, total


@summing_kernel
def _store(means: Array, counts: Array, unit: Array, sites: Array) -> None:
    for i in range(len(means)):
        for slot in range(sites.shape[1]):
            outcome = slot if sites.shape[1] == 2 else int(counts[1, i] > 0.0)
            sites[i, slot, 0], sites[i, slot, 1] = unit[0, i], unit[1 + outcome, i] + unit[0, i] * means[i]


def flat_start(problem: Problem) -> State:
    """The fit with every row expanded at η = 0, where its curvature is greatest."""

    def visit(block: Block, Z: Array, means: Array) -> tuple[Array, Array, float]:
        tau = (block.counts[0] + block.counts[1]) / 4
        return tau, block.counts[1] - tau * (2 + means), 0.0

    return refit(problem, problem.rough_state(), visit).state


def find_mode(
    problem: Problem, tolerance: float, max_iterations: int = 200, sites: Array | None = None
) -> tuple[State, float]:
    """The Laplace fit and the size of its last step. ``sites`` is filled with those that define it."""

    def visit(block: Block, Z: Array, means: Array) -> tuple[Array, Array, float]:
        unit = np.empty((3, len(means)))
        sums: tuple[Array, Array, float] = _expand(means, block.counts, unit)
        if sites is not None:
            _store(means, block.counts, unit, sites[block.rows])
        return sums

    n, k = problem.X.shape
    large = n > _SUBSAMPLE * max(2000, 100 * k)
    trial = find_mode(problem.thinned(_SUBSAMPLE), 1.0)[0] if large else flat_start(problem)
    best, height, change = trial, -np.inf, np.inf
    for _ in range(max_iterations):
        result = refit(problem, trial, visit)
        reached = result.total + problem.log_prior(trial.mean)
        while reached < height - 1e-9 * abs(height) and np.abs(trial.mean - best.mean).max() > 0:
            trial = State(best.mean + (trial.mean - best.mean) / 4, trial.root)  # the step overshot
            result = refit(problem, trial, visit)
            reached = result.total + problem.log_prior(trial.mean)
        best, height, trial, change = trial, reached, result.state, _size(result)
        if not change >= tolerance:
            break
    return trial, change


def _size(result: Refit) -> float:
    return float(np.abs(result.residual).max())


def fit(model: Model, *, tolerance: float = 1e-6, max_iterations: int = 200) -> GaussianFit:
    """Newton's method, until the mean and covariance change by less than ``tolerance`` sds."""
    problem = Problem.of(model)
    tolerance = between("tolerance", tolerance, 0, 1)
    state, change = find_mode(problem, tolerance, whole("max_iterations", max_iterations, 1))

    def log_evidence() -> float:
        def visit(block: Block, Z: Array, means: Array) -> tuple[Array, Array, float]:
            return _expand(means, block.counts, np.empty((3, len(means))))  # type: ignore[no-any-return]

        at_mode = refit(problem, state, visit)
        return at_mode.total + problem.log_prior(state.mean) + problem.log_volume(at_mode.state)

    doubt = GaussianFit.doubt(change, tolerance, f"{max_iterations} iterations", "Raise max_iterations.")
    return GaussianFit(model, Normal(state, problem.lift), doubt, log_evidence)
