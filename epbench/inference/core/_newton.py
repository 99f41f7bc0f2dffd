"""Newton's method, written as site updates: each outcome's log likelihood is replaced by its quadratic
expansion at the current η."""

from typing import Any

import numpy as np

from epbench._types import Array
from epbench.compiled._calls import Routines, call_derivatives
from epbench.compiled._jit import summing_kernel
from epbench.inference.core._problem import Block, Problem, Refit

_SUBSAMPLE = 12  # a large problem starts from the mode of every 12th row
_FEWEST_ROWS, _FEWEST_PER_DIMENSION = 2000, 100  # of a subsample that is worth starting from
_MOST_RETREATS = 40  # each to a quarter, which leaves nothing of any step


@summing_kernel
def expand(
    routines: Routines, y: Array, counts: Array, means: Array, points: Array
) -> tuple[Array, Array, float]:
    """Each row's precision and its gradient at ``means``, and the log likelihood at the points of expansion.

    ``points`` has one row for all slots, or one for each.
    """
    tau, score, total, work = np.zeros(len(means)), np.zeros(len(means)), 0.0, np.empty((3, len(means)))
    for slot in range(len(y)):
        at = points[min(slot, len(points) - 1)]
        call_derivatives(routines, y[slot], at, work[0], work[1], work[2])
        for i in range(len(means)):
            tau[i] += counts[slot, i] * work[2, i]
            score[i] += counts[slot, i] * (work[1, i] - work[2, i] * (means[i] - at[i]))
            total += counts[slot, i] * work[0, i]
    return tau, score, total


@summing_kernel
def expansion_sites(routines: Routines, y: Array, means: Array, reach: Array, sites: Array) -> None:
    """The average of the expansions at η ± reach. With a reach of one sd, that is most of the way to EP's
    sites."""
    work = np.empty((4, len(means)))
    for slot in range(len(y)):
        for side in range(2):
            for i in range(len(means)):
                work[3, i] = means[i] + (2 * side - 1) * reach[i]
            call_derivatives(routines, y[slot], work[3], work[0], work[1], work[2])
            for i in range(len(means)):
                tau, nu = 0.5 * work[2, i], 0.5 * (work[1, i] + work[2, i] * means[i])
                sites[i, slot, 0] = tau + sites[i, slot, 0] if side else tau
                sites[i, slot, 1] = nu + sites[i, slot, 1] if side else nu


def newton_step(problem: Problem, state: Any) -> Refit:
    """Its ``total`` is the log likelihood before the step, less ``log_constant``."""
    routines = problem.routines
    return problem.refit(state, lambda b, _, means, __: expand(routines, b.y, b.counts, means, means[None]))


def flat_start(problem: Problem) -> Any:
    """The fit with every outcome expanded where its family starts."""
    routines = problem.routines

    def visit(block: Block, Z: Array, means: Array, variances: Array) -> tuple[Array, Array, float]:
        return expand(routines, block.y, block.counts, means, problem.family.starting_eta(block.y))

    return problem.refit(problem.rough_state(), visit).state


def _start(problem: Problem) -> Any:
    n, k = problem.X.shape
    large = n > _SUBSAMPLE * max(_FEWEST_ROWS, _FEWEST_PER_DIMENSION * k)
    thinned = problem.thinned(_SUBSAMPLE) if large else None
    return find_mode(thinned, 1.0)[0] if thinned else flat_start(problem)


def find_mode(
    problem: Problem, tolerance: float, max_iterations: int = 200, start: Any = None
) -> tuple[Any, float]:
    """The Laplace fit, and the size of its last step in sds."""
    trial = _start(problem) if start is None else start
    best, height, change = trial, -np.inf, np.inf
    for _ in range(max_iterations):
        for _ in range(_MOST_RETREATS):
            result = newton_step(problem, trial)
            reached = result.total + problem.log_prior(trial)
            if not reached < height - 1e-9 * abs(height):
                break
            trial = problem.between(best, trial, 0.25)  # the step overshot
        best, height, trial, change = trial, reached, result.state, result.change
        if not change >= tolerance:
            break
    return trial, change
