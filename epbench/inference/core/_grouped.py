"""A problem with group terms. Z is never dense.

Effects are non-centred: a level's are L·w with w ~ N(0, I), so that an sd of 0 or a correlation of ±1
is no singularity. The coefficients are β = basis·γ, for a basis in which the columns are well conditioned.
"""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np
from scipy.linalg.lapack import dlauum

from epbench._types import Array
from epbench.inference.core._elimination import (
    Design,
    Pattern,
    add_variances,
    eliminate,
    pattern_of,
    with_level_means,
)
from epbench.inference.core._newton import flat_start
from epbench.inference.core._normal import Normal, State
from epbench.inference.core._problem import Block, Effects, Problem, Refit, Visitor
from epbench.inference.core._refit import add_prior, add_rows, inverse_root
from epbench.model._groups import Grouping
from epbench.model._model import Model
from epbench.model._new_rows import NewRows

_NO_Z = np.empty((0, 0))
_ROWS_AT_A_TIME = 2**15  # of X, so that no temporary is as large as X
_NO_VARIANCE = 1e-200  # that of a row of zeros


class GroupedState(NamedTuple):
    """See ``_elimination`` for the words."""

    mean: Array  # of the shared coordinates
    root: Array  # upper triangular
    effects: Array  # the mean of the eliminated factor's w; shape (levels, terms)
    means: Array  # of η
    variances: Array
    H: Array = _NO_Z
    roots: Array = _NO_Z
    spread: Array = _NO_Z  # the covariance of each level's w


@dataclass(eq=False, kw_only=True)
class GroupedProblem(Problem):
    """Its rows are sorted by the levels of the eliminated factor: row i is the model's ``order[i]``."""

    basis: Array
    order: Array
    groupings: list[Grouping]
    roots: list[Array] = field(default_factory=list)  # each factor's L

    takes_turns = False

    @classmethod
    def sorting(cls, plain: Problem, basis: Array, groupings: list[Grouping]) -> Self:
        """From a problem whose X and prior are already in the basis."""
        order = np.argsort(groupings[_largest(groupings)].index, kind="stable")
        names = "X", "y", "trials", "weights", "offset"
        rows: dict[str, Any] = {name: _reordered(getattr(plain, name), order) for name in names}
        groupings = [one.of_rows(order) for one in groupings]
        problem = cls(plain.family, **rows, prior=plain.prior, basis=basis, order=order, groupings=groupings)
        problem.pattern  # noqa: B018  (found once, for all the copies that ``at`` makes)
        return problem

    @cached_property
    def eliminated(self) -> int:
        return _largest(self.groupings)

    @cached_property
    def places(self) -> dict[int, Array]:
        """For each other factor, its effects' shared coordinates; shape (levels, terms)."""
        places, end = {}, 0
        for f, one in enumerate(self.groupings):
            if f != self.eliminated:
                size = len(one.levels) * len(one.terms)
                places[f] = np.arange(end, end := end + size).reshape(len(one.levels), -1)
        return places

    @cached_property
    def shared(self) -> int:
        return sum(place.size for place in self.places.values()) + self.X.shape[1]

    @cached_property
    def pattern(self) -> Pattern:
        main, none = self.groupings[self.eliminated], np.empty((len(self.y), 0), np.int64)
        columns = np.hstack([none, *(place[self.groupings[f].index] for f, place in self.places.items())])
        return pattern_of(main.index, len(main.levels), columns, self.shared, self.X.shape[1])

    def at(self, dispersion: float, roots: list[Array]) -> Self:
        return self.having(dispersion=dispersion, roots=roots)

    def thinned(self, step: int) -> None:
        return None

    def design(self) -> Design:
        scaled = [np.dot(one.Z, root) for one, root in zip(self.groupings, self.roots, strict=True)]
        main = scaled.pop(self.eliminated)
        return Design(self.X, main, np.hstack(scaled) if scaled else np.empty((len(main), 0)))

    def rough_state(self) -> GroupedState:
        main, offset = self.groupings[self.eliminated], np.array(self.offset)
        effects = np.zeros((len(main.levels), len(main.terms)))
        return GroupedState(np.zeros(self.shared), _NO_Z, effects, offset, np.ones(len(offset)))

    def whiten(self, block: Block, state: GroupedState) -> tuple[Array, Array, Array]:
        return _NO_Z, state.means[block.rows], state.variances[block.rows]

    def refit(self, state: GroupedState, visit: Visitor, *, in_order: bool = False) -> Refit:
        p, design = self.X.shape[1], self.design()
        tau, score = np.empty((2, len(self.y)))

        def work(block: Block) -> tuple[Array, float]:
            rows = block.rows
            tau[rows], score[rows], value = visit(block, *self.whiten(block, state))
            add_rows(block.columns, tau[rows], score[rows], part := np.zeros((p + 1, p)))
            return part, value

        sums, total = np.zeros((p + 1, p)), 0.0
        for part, value in self.over_blocks(work):
            sums += part
            total += value
        add_prior(self.prior.arrays, state.mean[-p:], np.eye(p), sums)
        schur, gradient = np.eye(self.shared), -state.mean
        schur[-p:, -p:], gradient[-p:] = sums[:p], sums[p]
        H, roots, steps = eliminate(self.pattern, design, tau, score, state.effects, schur, gradient)
        root = inverse_root(schur)
        cov, step = _upper_product(root), root @ (gradient @ root)
        mean, effects = state.mean + step, state.effects + steps - self._pulled(H, step)
        variances = np.empty(len(self.y))
        for start in range(0, len(variances), _ROWS_AT_A_TIME):
            loadings = self.X[start : start + _ROWS_AT_A_TIME] @ root[-p:, -p:]
            variances[start : start + _ROWS_AT_A_TIME] = np.einsum("ij,ij->i", loadings, loadings)
        spread = add_variances(self.pattern, design, H, roots, cov, variances)
        means = self._predictor(design, mean, effects) + self.offset
        scale = variances + _NO_VARIANCE
        moves = (means - state.means) / np.sqrt(scale), (state.variances - variances) / scale
        residual = np.concatenate([*moves, step / np.sqrt(cov.diagonal())])
        new = GroupedState(mean, root, effects, means, variances, H, roots, spread)
        return Refit(new, residual, float(np.abs(residual).max()), total)

    def _pulled(self, H: Array, shared: Array) -> Array:
        """H·c for each level; shape (levels, terms)."""
        return np.add.reduceat(H * shared[self.pattern.columns], self.pattern.edges[:-1], axis=1).T

    def _predictor(self, design: Design, shared: Array, effects: Array) -> Array:
        eta = self.X @ shared[-self.X.shape[1] :]
        eta += np.einsum("ij,ij->i", design.Z, effects.take(self.groupings[self.eliminated].index, axis=0))
        if self.places:
            eta += np.einsum("ij,ij->i", design.others, shared[self.pattern.columns][self.pattern.places])
        return np.asarray(eta)

    def rebuilt(self, sites: Array, near: object) -> GroupedState:
        state: GroupedState = super().rebuilt(sites, self.rough_state())
        return state

    def restored(self, sites: Array, normal: Normal) -> GroupedState:
        """A state is as large as the data, so fits keep only their sites."""
        return self.rebuilt(sites, None)

    def between(self, start: GroupedState, end: GroupedState, share: float) -> GroupedState:
        linear = ("mean", "effects", "means")
        return end._replace(
            **{k: getattr(start, k) + share * (getattr(end, k) - getattr(start, k)) for k in linear}
        )

    def marginals(self, state: GroupedState) -> tuple[Array, Array]:
        return state.means, state.variances

    def own(self, mean: Array, root: Array) -> State:
        p = self.X.shape[1]
        return State(mean[-p:], root[-p:, -p:])

    def normal(self, mean: Array, root: Array) -> Normal:
        mean, root = self.own(mean, root)
        return Normal(State(self.basis @ mean, self.basis @ root))

    def coefficient(self, j: int) -> tuple[Array, float, float]:
        return self.basis[j], 0.0, 0.0

    def response_to(self, state: GroupedState, row: Array) -> Array:
        shared = state.root @ (row @ state.root[-len(row) :])
        return self._predictor(self.design(), shared, -self._pulled(state.H, shared))

    def with_level_means(self, state: GroupedState, shares: Array) -> Array:
        cov = _upper_product(state.root)
        return np.asarray(with_level_means(self.pattern, self.design(), state.H, state.roots, cov, shares))

    def effects(self, state: GroupedState) -> list[Effects]:
        found = []
        for f, L in enumerate(self.roots):
            if f == self.eliminated:
                found.append(Effects(state.effects @ L.T, np.einsum("ab,gbc,ac->ga", L, state.spread, L)))
            else:
                loadings = L @ state.root[self.places[f]]
                found.append(
                    Effects(state.mean[self.places[f]] @ L.T, np.einsum("gak,gak->ga", loadings, loadings))
                )
        return found

    def draws(self, state: GroupedState, n: int, rng: np.random.Generator) -> tuple[Array, list[Array]]:
        moves = rng.standard_normal((n, self.shared)) @ state.root.T
        own = np.einsum("gab,ngb->nga", state.roots, rng.standard_normal((n, *state.effects.shape)))
        for draw, move in zip(own, moves, strict=True):
            draw += state.effects - self._pulled(state.H, move)
        shared = state.mean + moves
        effects = [
            (shared[:, self.places[f]] if f in self.places else own) @ L.T for f, L in enumerate(self.roots)
        ]
        return shared[:, -self.X.shape[1] :] @ self.basis.T, effects

    def project(self, sites: Array, normal: Normal, rows: NewRows) -> tuple[Array, Array]:
        """New rows join the problem with no weight. A level that is new adds its prior variance."""
        n, groupings, unseen = len(self.y), [], np.zeros(len(rows.X))
        for one, new, L in zip(self.groupings, rows.groups, self.roots, strict=True):
            known = new.index >= 0
            unseen += np.where(known, 0.0, np.square(new.Z @ L).sum(axis=1))
            index, Z = np.r_[one.index, new.index * known], np.vstack([one.Z, new.Z * known[:, None]])
            groupings.append(replace(one, index=index, Z=Z))
        none = np.zeros(len(rows.X))
        y, trials, weights = (np.r_[array, none] for array in (self.y, self.trials, self.weights))
        X, offset = np.vstack([self.X, rows.X @ self.basis]), np.r_[self.offset, rows.offset]
        joint = self.sorting(
            Problem(self.family, X, y, trials, weights, offset, self.prior), self.basis, groupings
        )
        sites = np.concatenate([sites, np.zeros((len(none), *sites.shape[1:]))])[joint.order]
        state = joint.at(self.dispersion, self.roots).rebuilt(sites, None)
        means, variances = joint.in_given_order(np.array([state.means, state.variances]))[:, n:]
        return means, np.sqrt(variances + unseen)

    def in_given_order(self, values: Array) -> Array:
        out = np.empty_like(values)
        out[..., self.order] = values
        return out

    def log_prior(self, state: GroupedState) -> float:
        others, own = np.split(state.mean, [self.shared - self.X.shape[1]])
        return float(self.prior.log_sites(own) - 0.5 * (others @ others + np.square(state.effects).sum()))

    def log_volume(self, state: GroupedState) -> float:
        return super().log_volume(state) + float(np.log(np.einsum("gaa->ga", state.roots)).sum())


def _upper_product(root: Array) -> Array:
    """The upper triangle of root·root', in a third of the operations."""
    return np.asarray(dlauum(root.T, lower=True)[0].T)


def _largest(groupings: list[Grouping]) -> int:
    return int(np.argmax([len(one.levels) * len(one.terms) for one in groupings]))


def _reordered(array: Array, order: Array) -> Array:
    if array.strides == (0,):  # one number for every row
        return array
    array = array.take(order, axis=0)
    array.flags.writeable = False
    return array


def problem_of(model: Model) -> Problem:
    """If the model has hyperparameters, they are still to be given, by ``at``."""
    if not model.groupings:
        return Problem.of(model)
    plain = Problem.of(model, lifted=False)
    basis = flat_start(plain).root
    whitened = replace(plain, X=plain.X @ basis, prior=plain.prior.in_basis(basis))
    return GroupedProblem.sorting(whitened, basis, list(model.groupings))
