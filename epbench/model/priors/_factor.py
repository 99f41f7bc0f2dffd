"""The square root of a prior's covariance, which turns independent coordinates into coefficients."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from epbench._errors import InputError
from epbench._types import Array
from epbench.compiled._linalg import solve_triangle


@dataclass(frozen=True, eq=False)
class PriorFactor:
    """A square root L of the prior covariance, S₀ = LL'. It is dense only where the prior is.

    L is ``dense``, or else diag(``scale``), with ``centre`` subtracted from the intercept's row
    when the prior is stated for the intercept at the mean of the predictors.
    """

    scale: Array
    dense: Array | None = None
    intercept: int = 0
    centre: Array | None = None

    def design(self, X: Array) -> Array:
        """X·L."""
        if self.dense is not None:
            return np.asarray(X @ self.dense)
        return (X if self.centre is None else X - X[:, [self.intercept]] * self.centre) * self.scale

    def colour(self, U: Array) -> Array:
        """L·U."""
        if self.dense is not None:
            return np.asarray(self.dense @ U)
        out = U * self.scale[:, None]
        if self.centre is not None:
            out[self.intercept] -= self.centre @ out
        return out

    def whiten(self, B: Array) -> Array:
        """L⁻¹·B."""
        if self.dense is not None:
            return solve_triangle(self.dense, B, lower=True)
        out = B / self.scale[:, None]
        if self.centre is not None:
            out[self.intercept] += self.centre @ B / self.scale[self.intercept]
        return out

    @cached_property
    def inverse(self) -> Array:
        """L⁻¹, dense."""
        return np.ascontiguousarray(self.whiten(np.eye(len(self.scale))))

    @property
    def precisions(self) -> Array:
        """The diagonal of S₀⁻¹."""
        if self.dense is not None:
            return np.asarray(np.square(self.inverse).sum(axis=0))
        return self.scale**-2 + (
            0.0 if self.centre is None else (self.centre / self.scale[self.intercept]) ** 2
        )

    @property
    def sd(self) -> Array:
        if self.dense is not None:
            return np.linalg.norm(self.dense, axis=1)
        sd = self.scale.copy()
        if self.centre is not None:
            sd[self.intercept] = np.hypot(sd[self.intercept], np.linalg.norm(self.centre * self.scale))
        return sd


def cholesky(name: str, cov: Array) -> Array:
    """The lower factor of a covariance matrix, with the reason if it has none."""
    variance = np.diag(cov)
    if not (np.isfinite(cov).all() and (variance > 0).all()):
        raise InputError(f"{name} is not positive definite: it needs finite entries and positive variances.")
    correlation = cov / np.outer(np.sqrt(variance), np.sqrt(variance))
    if np.abs(correlation - correlation.T).max() > 1e-6:
        raise InputError(f"{name} is not symmetric. Give the full matrix, not a triangle or a factor.")
    try:
        factor = np.linalg.cholesky((correlation + correlation.T) / 2)
    except np.linalg.LinAlgError:
        factor = np.zeros_like(cov)
    if np.diag(factor).min() < 1e-7:
        raise InputError(
            f"{name} is not positive definite: its correlation matrix has the eigenvalue "
            f"{np.linalg.eigvalsh(correlation)[0]:.3g}. Reduce the correlations."
        )
    return np.asarray(np.sqrt(variance)[:, None] * factor)
