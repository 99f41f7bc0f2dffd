"""The exact log likelihood at many points at once."""

import numpy as np

from epbench._types import Array
from epbench.compiled._threads import in_threads
from epbench.inference.core._normal import State
from epbench.inference.core._problem import Problem

_TILE = 2**16  # cells of η at a time
_TASK = 2**22  # evaluations in one thread's turn, about 10 ms
_LOG_ROOT_TWO_PI = 0.5 * np.log(2 * np.pi)


def log_likelihood(problem: Problem, state: State, points: Array, shifts: Array | None = None) -> Array:
    """At mean + root·(point + shift), less ``log_constant``; shape (shifts, points)."""
    moves = np.zeros((1, points.shape[1])) if shifts is None else shifts
    add = problem.family.add_log_likelihood
    blocks = [rows for task in problem.tasks for rows in task]
    size = 32 * max(4, _TASK // (32 * len(moves) * blocks[0].stop))
    pieces = [(rows, slice(start, start + size)) for rows in blocks for start in range(0, len(points), size)]

    def work(piece: tuple[slice, slice]) -> Array:
        block, chosen = problem.block(piece[0]), points[piece[1]]
        Z, means, _ = problem.whiten(block, state)
        centres, out = means + moves @ Z, np.zeros((len(moves), len(chosen)))
        step = 32 * max(2, _TILE // (32 * len(means)))
        for start in range(0, len(chosen), step):
            eta = Z.T @ chosen[start : start + step].T
            for centre, row in zip(centres, out, strict=True):
                add(eta, centre, block.y, block.counts, problem.dispersion, row[start : start + step])
        return out

    total = np.zeros((len(moves), len(points)))
    for (_, chosen), part in zip(pieces, in_threads(work, pieces), strict=True):
        total[:, chosen] += part
    return total


def log_joint(problem: Problem, state: State, points: Array, shifts: Array | None = None) -> Array:
    """The log likelihood plus the log prior, less ``log_constant`` and what ``log_volume`` supplies."""
    total, prior = log_likelihood(problem, state, points, shifts), problem.prior
    loadings = (prior.rows @ state.root).T
    u = points @ loadings + prior.coordinates(state.mean)
    moves = np.zeros((1, u.shape[1])) if shifts is None else shifts @ loadings
    tau = prior.sites[:, 0].copy()
    for shape, columns in prior.shaped:
        tau[at := list(columns)] = 0.0
        total += [(shape.log_density(u[:, at] + move[at]) + _LOG_ROOT_TWO_PI).sum(axis=1) for move in moves]
    total -= 0.5 * np.einsum("ij,ij,j->i", u, u, tau)
    total -= (moves * tau) @ u.T + 0.5 * np.einsum("ij,ij,j->i", moves, moves, tau)[:, None]
    return total
