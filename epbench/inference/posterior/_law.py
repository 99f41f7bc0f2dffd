"""The numbers behind a posterior, by position: coefficients, and then any hyperparameters."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple

import numpy as np

from epbench._types import Array
from epbench.families._family import Family
from epbench.inference.posterior._marginals import Marginal, mixture_quantiles
from epbench.model._model import Model
from epbench.model._new_rows import NewRows

EXPORTED_DRAWS = 4000  # as many as Stan and PyMC give by default
_CHAINS = 4  # into which independent draws are cut
_CACHED_MARGINALS = 250  # each is up to half a megabyte
_CELLS = 500_000  # parts of a mixture × rows at a time


class Joint(NamedTuple):
    """Draws, on the leading axes."""

    parameters: Array
    effects: list[Array]  # for each grouping factor, shape (..., levels, terms)

    def pooled(self) -> "Joint":
        """Chains laid end to end."""
        parameters, *effects = (one.reshape(-1, *one.shape[2:]) for one in (self.parameters, *self.effects))
        return Joint(parameters, effects)


def remembered(cache: dict[int, Marginal], j: int, make: Callable[[int], Marginal]) -> Marginal:
    marginal = cache.get(j) or make(j)
    if len(cache) < _CACHED_MARGINALS:
        cache[j] = marginal
    return marginal


class Law(ABC):
    named = True  # else its parameters are known only by position

    @property
    @abstractmethod
    def mean(self) -> Array: ...

    @property
    @abstractmethod
    def sd(self) -> Array: ...

    @property
    @abstractmethod
    def cov(self) -> Array: ...

    @abstractmethod
    def make_marginal(self, j: int) -> Marginal: ...

    @abstractmethod
    def sample(self, n: int, rng: np.random.Generator) -> Array:
        """Shape (n, parameters)."""

    @abstractmethod
    def predict(self, model: Model, rows: NewRows, tails: Array) -> tuple[Array, Array]:
        """The mean of an outcome for each row, and the given quantiles of η, shape (tails, rows)."""

    @cached_property
    def _marginals(self) -> dict[int, Marginal]:
        return {}

    def marginal(self, j: int) -> Marginal:
        return remembered(self._marginals, j, self.make_marginal)

    def quantiles(self, q: Array) -> Array:
        """Shape (len(q), parameters)."""
        return np.column_stack([self.marginal(j).ppf(q) for j in range(len(self.mean))])

    def exp_moments(self, j: int) -> tuple[float, float]:
        return self.marginal(j).exp_moments()

    def batch_moments(self, columns: Array) -> tuple[Array, Array] | None:
        """Independent estimates of the mean and covariance; None if they have no Monte Carlo error."""
        return None

    def joint(self, n: int, rng: np.random.Generator) -> Joint:
        return Joint(self.sample(n, rng), [])

    def chains(self, n: int | None, rng: np.random.Generator) -> Joint:
        """About n draws, by chain. By default, all of a sampler's."""
        parameters, effects = self.joint(_CHAINS * -(-(n or EXPORTED_DRAWS) // _CHAINS), rng)
        parameters, *effects = (one.reshape(_CHAINS, -1, *one.shape[1:]) for one in (parameters, *effects))
        return Joint(parameters, effects)

    def effects(self, factor: int, tails: Array) -> Array:
        """The means, sds and given quantiles of a grouping factor's effects; shape (2 + tails, levels,
        terms)."""
        raise NotImplementedError("Only a law that was fitted to group terms has effects.")


def runs_of_rows(rows: int, parts: int) -> list[slice]:
    step = max(1, _CELLS // parts)
    return [slice(start, start + step) for start in range(0, rows, step)]


def predict_mixture(
    family: Family, means: Array, sds: Array, weights: Array, tails: Array
) -> tuple[Array, Array]:
    """``Law.predict``, where η is a mixture of normals. ``means`` and ``sds`` have shape (parts, rows)."""
    mean, bounds = np.empty(means.shape[1]), np.empty((len(tails), means.shape[1]))
    for rows in runs_of_rows(len(mean), len(weights)):
        mean[rows] = weights @ family.predictive_mean(means[:, rows], sds[:, rows])
        bounds[:, rows] = mixture_quantiles(means[:, rows], sds[:, rows], weights, tails)
    return mean, bounds
