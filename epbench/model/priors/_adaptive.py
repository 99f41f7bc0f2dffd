"""Scales that adapt to the data, so that a prior is free of the predictors' units."""

from dataclasses import dataclass
from functools import cached_property
from typing import Literal, NamedTuple

import numpy as np

from epbench._types import Array
from epbench.compiled._threads import in_threads
from epbench.families._family import Family
from epbench.model._checks import frozen, row_chunks
from epbench.model.priors._factor import PriorFactor
from epbench.model.priors._law import PriorLaw

_SHORT_ROW = 16  # cells; NumPy is slow along a shorter one, and quicker down the columns


class Columns(NamedTuple):
    mean: Array
    spread: Array  # the sd, or the size of a constant column
    intercept: int | None


class TermColumns(NamedTuple):
    """A term of a formula: its columns of X, and how many factors and numbers it is the product of."""

    columns: list[int]
    factors: int
    numbers: int


@dataclass(frozen=True, eq=False)
class Setting:
    """What a prior may adapt to."""

    family: Family
    names: tuple[str, ...]
    X: Array
    y: Array
    trials: Array
    weights: Array
    offset: Array
    terms: tuple[TermColumns, ...] = ()  # none without a formula

    @cached_property
    def columns(self) -> Columns:
        """A row counts once for each trial, so that counts and expanded rows get the same prior."""
        X, chunks = self.X, list(row_chunks(self.X))
        order: Literal["C", "F"] = "C" if X.shape[1] < _SHORT_ROW else "F"
        seen = ((rows, self.trials[rows] * self.weights[rows]) for rows in chunks)
        # A real row, so that constant columns cancel exactly. A Model has at least one trial.
        origin = next(X[rows][count.argmax()] for rows, count in seen if count.any())

        def sums(rows: slice) -> tuple[float, Array, Array]:
            count, shifted = (
                self.trials[rows] * self.weights[rows],
                np.subtract(X[rows].T, origin[:, None], order=order),
            )
            return count.sum(), shifted @ count, np.square(shifted, out=shifted) @ count

        total, first, second = map(sum, zip(*in_threads(sums, chunks), strict=True))
        mean = origin + first / total
        sd = np.sqrt(np.maximum(second - first**2 / total, 0) / max(total - 1, 1))
        constant = sd <= 1e-13 * np.abs(mean)
        candidates = constant & (mean != 0)
        intercept = int(np.argmax(candidates * (1 + (mean == 1)))) if candidates.any() else None
        return Columns(mean, np.where(constant, np.where(mean == 0, 1.0, np.abs(mean)), sd), intercept)

    def centred(self, scale: Array) -> PriorFactor:
        """Independent slopes, and the intercept (if there is one) taken at the predictors' means."""
        mean, _, intercept = self.columns
        if intercept is None:
            return PriorFactor(scale)
        centre = mean / mean[intercept]
        centre[intercept] = 0.0
        return PriorFactor(scale, None, intercept, centre)

    def constant(self, value: float) -> Array:
        """Coefficients that make x'β this value in every row; zeros if none do."""
        mean, spread, intercept = self.columns
        beta = np.zeros(len(mean))
        if intercept is not None:
            beta[intercept] = value / mean[intercept]
        elif value and len(mean) <= len(self.X):  # a factor's levels may stand in for the intercept
            gram = self.X.T @ self.X / np.outer(spread, spread)
            unit = np.linalg.lstsq(gram, self.X.sum(axis=0) / spread, rcond=1e-12)[0] / spread
            beta = value * unit if np.allclose(self.X @ unit, 1.0) else beta
        return beta


def adaptive_law(setting: Setting) -> PriorLaw:
    """The default prior: a large effect on η for each sd of a predictor, about the family's baseline."""
    size, (_, spread, intercept) = setting.family.prior_scale, setting.columns
    baseline = setting.family.baseline(setting.y, setting.weights, setting.offset)
    mean = setting.constant(baseline)
    description = f"the default, with mean 0, sd {size:g}/sd(x) on each slope"
    if intercept is not None:
        level = f"mean {baseline:.3g}, " * bool(baseline)
        description += f", {level}sd {size:g} on the intercept at the predictors' means"
    elif mean.any():
        description += f", about a {setting.family.scale} of {baseline:.3g}"
    return PriorLaw(frozen(mean), setting.centred(size / spread), description)
