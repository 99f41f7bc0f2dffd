"""The law that a set of draws stands for."""

from collections.abc import Sequence
from functools import cached_property
from itertools import pairwise

import numpy as np

from epbench._types import Array
from epbench.compiled._threads import in_threads
from epbench.inference.posterior._kernel_density import kernel_density, kernel_width
from epbench.inference.posterior._law import Joint, Law, predict_mixture, remembered, runs_of_rows
from epbench.inference.posterior._marginals import Marginal, batch_edges, sorted_quantiles
from epbench.model._model import Model
from epbench.model._new_rows import NewRows


class DrawsLaw(Law):
    """``draws`` has shape (chain, draw, parameter).

    Group ``effects`` can be many, so they are kept for ``draws[:, ::every]``; shape (chain, draw, levels,
    terms). A sampler's ``statistics`` have ArviZ's names, and shape (chain, draw).
    """

    def __init__(
        self,
        draws: Array,
        effects: Sequence[Array] = (),
        every: int = 1,
        statistics: dict[str, Array] | None = None,
    ) -> None:
        draws.flags.writeable = False
        self.draws, self.pooled = draws, draws.reshape(-1, draws.shape[-1])
        self.every, self.statistics = every, statistics or {}
        self._complete = Joint(draws[:, ::every], list(effects))
        self._kernels: dict[int, Marginal] = {}
        self.bounds: Sequence[tuple[float, ...] | None] = [None] * draws.shape[-1]  # None if not known

    @cached_property
    def _moments(self) -> tuple[Array, Array]:
        return self.pooled.mean(axis=0), self.pooled.std(axis=0, ddof=1)

    @property
    def mean(self) -> Array:
        return self._moments[0]

    @property
    def sd(self) -> Array:
        return self._moments[1]

    @property
    def cov(self) -> Array:
        return np.atleast_2d(np.cov(self.pooled, rowvar=False))

    def kernel_density(self, j: int) -> Marginal:
        return remembered(
            self._kernels, j, lambda j: kernel_density(self.pooled[:, j].copy(), self.bounds[j])
        )

    def kernel_width(self, j: int) -> float:
        return kernel_width(self.pooled[:, j].copy(), self.bounds[j])

    def make_marginal(self, j: int) -> Marginal:
        return self.kernel_density(j)

    def quantiles(self, q: Array) -> Array:
        return sorted_quantiles(np.sort(self.pooled, axis=0), q)

    def exp_moments(self, j: int) -> tuple[float, float]:
        if self.pooled[:, j].max() > 300:  # its square would overflow
            return np.inf, np.inf
        ratios = np.exp(self.pooled[:, j])
        return float(ratios.mean()), float(ratios.std(ddof=1))

    def batch_moments(self, columns: Array) -> tuple[Array, Array]:
        parts = [
            self.pooled[a:b, columns] - self.mean[columns] for a, b in pairwise(batch_edges(len(self.pooled)))
        ]
        means = np.array([part.mean(axis=0) for part in parts]) + self.mean[columns]
        return means, np.array([part.T @ part / len(part) for part in parts])

    def sample(self, n: int, rng: np.random.Generator) -> Array:
        return self.pooled[_picks(len(self.pooled), n, rng)]

    def joint(self, n: int, rng: np.random.Generator) -> Joint:
        parameters, effects = self._complete.pooled()
        picks = _picks(len(parameters), n, rng)
        return Joint(parameters[picks], [one[picks] for one in effects])

    def _step(self, n: int | None) -> int:
        return max(1, self._complete.parameters[..., 0].size // n) if n else 1

    def statistics_of_chains(self, n: int | None) -> dict[str, Array]:
        """For the draws that ``chains`` gives."""
        return {name: one[:, :: self.every * self._step(n)].copy() for name, one in self.statistics.items()}

    def chains(self, n: int | None, rng: np.random.Generator | None = None) -> Joint:
        (parameters, effects), step = self._complete, self._step(n)
        return Joint(parameters[:, ::step], [one[:, ::step] for one in effects])

    def predict(self, model: Model, rows: NewRows, tails: Array) -> tuple[Array, Array]:
        (parameters, effects), p, family = self._complete.pooled(), len(model.names), model.likelihood
        covariances = model.hyperparameters.covariances(parameters[:, p:])
        mean, bounds = np.empty(len(rows.X)), np.empty((len(tails), len(rows.X)))

        def fill(part: slice) -> None:
            eta = (rows.X[part] @ parameters[:, :p].T).T + rows.offset[part]  # each row's draws side by side
            unseen = np.zeros(eta.shape if effects else (1, eta.shape[1]))
            for group, effect, cov in zip(rows.groups, effects, covariances, strict=True):
                index, Z = group.index[part], group.Z[part]
                eta += np.einsum("dij,ij->di", effect[:, index], Z * (index >= 0)[:, None])
                unseen[:, index < 0] += np.einsum("ia,dab,ib->di", Z[index < 0], cov, Z[index < 0])
            mean[part] = family.mean(eta).mean(axis=0)
            if len(tails):
                bounds[:, part] = np.quantile(eta, tails, axis=0)
            if len(new := np.flatnonzero(unseen[0])):
                equal = np.full(len(eta), 1 / len(eta))
                found = predict_mixture(family, eta[:, new], np.sqrt(unseen[:, new]), equal, tails)
                mean[part.start + new], bounds[:, part.start + new] = found

        list(in_threads(fill, runs_of_rows(len(mean), len(parameters))))
        return mean, bounds

    def effects(self, factor: int, tails: Array) -> Array:
        draws = self._complete.pooled().effects[factor]
        return np.array([draws.mean(axis=0), draws.std(axis=0, ddof=1), *np.quantile(draws, tails, axis=0)])


def _picks(count: int, n: int, rng: np.random.Generator) -> Array:
    return rng.choice(count, n, replace=n > count)
