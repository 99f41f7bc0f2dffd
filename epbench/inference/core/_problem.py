"""A model as the methods see it, for one value of its hyperparameters: blocks of rows, and a prior.

This is the dense form, in at most min(n, p) dimensions. ``_grouped`` has the one for group terms.
"""

from collections.abc import Callable, Iterable
from copy import copy
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, ClassVar, NamedTuple, Self, TypeAlias, TypeVar

import numpy as np
from scipy.linalg import qr

from epbench._types import Array
from epbench.compiled._calls import Routines
from epbench.compiled._linalg import transposed
from epbench.compiled._threads import in_threads, single_threaded_blas
from epbench.families._family import Family, slots_for
from epbench.inference.core._normal import Lift, Normal, State
from epbench.inference.core._prior_rows import PriorRows
from epbench.inference.core._refit import add_rows, conclude, log_sites, row_totals, whiten_rows
from epbench.model._model import Model
from epbench.model._new_rows import NewRows

_BLOCK_CELLS = 2**16  # a block and its products stay in the processor's cache
_MANY_BLOCKS = 64  # from which threads wait for the interpreter's lock, and larger blocks are quicker
_LEAST_BLOCK_ROWS = 512  # fewer make a poor matrix product
_MOST_BLOCK_ROWS = 2**14  # a pass over fewer is too short to be worth sharing among threads
_BLOCKS_PER_TASK = 4
_KEEP_BLOCKS_UP_TO = 2**22  # numbers; beyond, cutting a block afresh costs less than its memory is worth

T = TypeVar("T")


class Block(NamedTuple):
    rows: slice
    columns: Array  # of X; shape (dimensions, rows)
    offset: Array
    y: Array  # this and counts have shape (slots, rows): see families.Outcomes
    counts: Array

    @property
    def X(self) -> Array:
        return self.columns.T


# Given a block, its whitened design Z, and the means and variances of η: each row's precision, its
# gradient, and a number to be summed over the blocks.
Visitor: TypeAlias = Callable[[Block, Array, Array, Array], tuple[Array, Array, float]]


def keeping(sites: Array) -> Visitor:
    """A visit that changes no site."""

    def visit(block: Block, Z: Array, means: Array, variances: Array) -> tuple[Array, Array, float]:
        tau, score = row_totals(means, block.counts, sites[block.rows])
        return tau, score, 0.0

    return visit


class Refit(NamedTuple):
    state: Any
    residual: Array  # every change, in posterior sds
    change: float  # the largest; NaN if any is
    total: float


class Effects(NamedTuple):
    """Of one grouping factor. Both have shape (levels, terms)."""

    mean: Array
    variance: Array


@dataclass(eq=False)
class Problem:
    family: Family
    X: Array
    y: Array
    trials: Array
    weights: Array
    offset: Array
    prior: PriorRows
    lift: Lift | None = None
    dispersion: float = 0.0
    _blocks: dict[tuple[int, int], Block] = field(default_factory=dict, init=False)

    takes_turns: ClassVar[bool] = True  # whether sites can be updated one after another

    @classmethod
    def of(cls, model: Model, *, lifted: bool = True) -> "Problem":
        """Without its group terms."""
        n, p = model.X.shape
        rows, law = (model.y, model.trials, model.weights), model.prior_law
        if p <= n or not (lifted and law.normal.all()):
            return Problem(model.likelihood, model.X, *rows, model.offset, PriorRows.of(law))
        with single_threaded_blas():
            design = law.factor.design(model.X).T
            basis, triangle = qr(design, mode="economic", overwrite_a=True, check_finite=False)
            offset = model.offset + model.X @ law.mean
        lift = Lift(law.mean, law.factor, basis)
        return Problem(model.likelihood, triangle.T.copy(), *rows, offset, PriorRows.standard(n), lift)

    def having(self, **changes: Any) -> Self:
        """The same rows, with another prior or other hyperparameters."""
        other = copy(self)
        vars(other).update(changes)
        return other

    def at(self, dispersion: float, roots: list[Array]) -> Self:
        """For these hyperparameters."""
        return self.having(dispersion=dispersion)

    def thinned(self, step: int) -> "Problem | None":
        """Every step-th row, weighted to stand for all of them; None if the rows cannot be thinned."""
        X, y, trials, offset = (array[::step] for array in (self.X, self.y, self.trials, self.offset))
        return replace(self, X=X, y=y, trials=trials, offset=offset, weights=self.weights[::step] * step)

    @property
    def routines(self) -> Routines:
        return self.family.routines(self.dispersion)

    @cached_property
    def slots(self) -> int:
        return slots_for(self.trials)

    @cached_property
    def tasks(self) -> list[list[slice]]:
        """The blocks' rows, in groups that one thread takes at a time."""
        n, k = self.X.shape
        if n <= _LEAST_BLOCK_ROWS:
            return [[slice(0, n)]]
        cells = _BLOCK_CELLS * (2 if n * k > _MANY_BLOCKS * _BLOCK_CELLS else 1)
        step = min(max(_LEAST_BLOCK_ROWS, cells // k), _MOST_BLOCK_ROWS)
        step = -(-n // -(-n // step))  # of equal size, so that threads finish together
        blocks = [slice(start, min(start + step, n)) for start in range(0, n, step)]
        size = _BLOCKS_PER_TASK if len(blocks) >= 8 * _BLOCKS_PER_TASK else 1
        return [blocks[start : start + size] for start in range(0, len(blocks), size)]

    def block(self, rows: slice) -> Block:
        if (block := self._blocks.get((rows.start, rows.stop))) is None:
            block = Block(rows, *self.cut(rows))
            if self.X.size + 3 * len(self.y) <= _KEEP_BLOCKS_UP_TO:
                self._blocks[rows.start, rows.stop] = block
        return block

    def cut(self, rows: slice | Array) -> tuple[Array, Array, Array, Array]:
        """What a block holds, of any rows."""
        y, counts = self.family.outcomes(self.y[rows], self.trials[rows], self.weights[rows], self.slots)
        return transposed(self.X[rows]), self.offset[rows].copy(), y, counts

    def over_blocks(self, work: Callable[[Block], T], *, in_order: bool = False) -> Iterable[T]:
        """The results for each block, from all cores unless ``in_order``."""
        if in_order or len(self.tasks) == 1:
            return (work(self.block(rows)) for task in self.tasks for rows in task)
        parts = in_threads(lambda task: [work(self.block(rows)) for rows in task], self.tasks)
        return (result for part in parts for result in part)

    def empty_sites(self) -> Array:
        """(τ, ν) for each outcome; shape (rows, slots, 2)."""
        return np.zeros((len(self.y), self.slots, 2))

    def rough_state(self) -> Any:
        """A first guess with the right units."""
        k = len(self.prior.scale)
        root = np.zeros(k * k)
        root[:: k + 1] = self.prior.scale
        return State(np.zeros(k), root.reshape(k, k))

    def whiten(self, block: Block, state: Any) -> tuple[Array, Array, Array]:
        """Z, of shape (dimensions, rows), and the means and variances of η."""
        return whiten_rows(block.columns, block.offset, *state)

    def refit(self, state: Any, visit: Visitor, *, in_order: bool = False) -> Refit:
        """Visit every block, and find the Gaussian that the precisions and gradients define."""
        k = len(state.mean)

        def work(block: Block) -> tuple[Array, float]:
            Z, means, variances = whiten_rows(block.columns, block.offset, *state)
            tau, score, value = visit(block, Z, means, variances)
            add_rows(Z, tau, score, part := np.zeros((k + 1, k)))
            return part, value

        parts = iter(self.over_blocks(work, in_order=in_order))
        sums, total = next(parts)
        for part, value in parts:
            sums += part
            total += value
        mean, root, residual, change = conclude(self.prior.arrays, state.mean, state.root, sums)
        return Refit(State(mean, root), residual, change, total)

    def rebuilt(self, sites: Array, near: Any) -> Any:
        """The Gaussian of these sites, worked out in the basis of a state ``near`` it."""
        return self.refit(near, keeping(sites)).state

    def restored(self, sites: Array, normal: Normal) -> Any:
        """The state that had these sites and gave this law of the coefficients."""
        return normal.state

    def between(self, start: Any, end: Any, share: float) -> Any:
        """With its mean part of the way from one state's to the other's."""
        return State(start.mean + share * (end.mean - start.mean), end.root)

    def marginals(self, state: Any) -> tuple[Array, Array]:
        """The means and variances of every η."""
        means, variances = np.empty(len(self.y)), np.empty(len(self.y))

        def fill(block: Block) -> None:
            _, means[block.rows], variances[block.rows] = self.whiten(block, state)

        list(self.over_blocks(fill))
        return means, variances

    def own(self, mean: Array, root: Array) -> State:
        """The coordinates that the prior's rows act on."""
        return State(mean, root)

    def normal(self, mean: Array, root: Array) -> Normal:
        """The law of the coefficients."""
        return Normal(State(mean, root), self.lift)

    def coefficient(self, j: int) -> tuple[Array, float, float]:
        """β_j as row·(own coordinates) + origin, and the variance that this leaves out."""
        if self.lift:
            return self.lift.matrix[j], self.lift.origin[j], self.lift.leftover_variance[j]
        return np.eye(1, self.X.shape[1], j)[0], 0.0, 0.0

    def response_to(self, state: Any, row: Array) -> Array:
        """The covariance of every η with row·(own coordinates)."""
        return np.asarray(self.X @ (state.root @ (row @ state.root)))

    def effects(self, state: Any) -> list[Effects]:
        return []

    def draws(self, state: Any, n: int, rng: np.random.Generator) -> tuple[Array, list[Array]]:
        """Of the coefficients, and of each factor's effects, shape (n, levels, terms)."""
        return self.normal(*state).sample(n, rng), []

    def project(self, sites: Array, normal: Normal, rows: NewRows) -> tuple[Array, Array]:
        """The mean and sd of η for new rows."""
        mean, sd = normal.project(rows.X)
        return mean + rows.offset, sd

    def in_given_order(self, values: Array) -> Array:
        """With rows, on the last axis, as the model has them."""
        return values

    def log_prior(self, state: Any) -> float:
        """Of the prior's sites at the state's mean, less the constant that ``log_volume`` supplies."""
        return float(log_sites(self.prior.arrays, state.mean))

    def log_volume(self, state: Any) -> float:
        """½·log(|S|/|S₀|)."""
        return float(np.log(np.abs(np.diag(state.root))).sum() - np.log(self.prior.scale).sum())

    def log_constant(self) -> float:
        """The part of the log likelihood that is free of η."""
        return float(sum(self.over_blocks(self._log_constant)))

    def _log_constant(self, block: Block) -> float:
        rows = block.rows
        return float(
            self.family.log_constant(self.y[rows], self.trials[rows], self.dispersion) @ self.weights[rows]
        )
