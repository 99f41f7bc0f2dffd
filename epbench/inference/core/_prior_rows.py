"""The prior as more rows of the regression, each with a Gaussian site.

A normal coordinate's site is exact, and a flat one's is empty. Any other coordinate's is fitted by EP,
like a row's.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from epbench._types import Array
from epbench.model.priors._law import PriorLaw, Shaped

_WIDEST_CAVITY = 1e4  # prior scales. Where the data say nothing, a Cauchy would otherwise have no variance
_CAUTION = 0.5  # the share of its update that a site takes if its density is not log-concave


@dataclass(frozen=True, eq=False)
class PriorRows:
    """Coordinate u = rows·β − targets has the site exp(−τu²/2 + νu). ``sites`` holds (τ, ν)."""

    rows: Array
    targets: Array
    sites: Array
    scale: Array  # the diagonal of a triangular square root of the prior covariance
    shaped: tuple[Shaped, ...] = ()

    @classmethod
    def standard(cls, size: int) -> Self:
        return cls(np.eye(size), np.zeros(size), np.tile([1.0, 0.0], (size, 1)), np.ones(size))

    @classmethod
    def of(cls, law: PriorLaw) -> Self:
        rows, sites = law.factor.inverse, np.zeros((len(law.mean), 2))
        sites[:, 0] = 1.0
        if law.flat:
            sites[list(law.flat)] = 0.0
        return cls(rows, rows.dot(law.mean), sites, law.factor.scale, law.shaped)

    @property
    def arrays(self) -> tuple[Array, Array, Array]:
        """For kernels."""
        return self.rows, self.targets, self.sites

    def in_basis(self, root: Array) -> Self:
        """For γ, where β = root·γ and ``root`` is triangular."""
        return replace(self, rows=self.rows @ root, scale=self.scale / np.abs(np.diag(root)))

    def clamped(self, row: Array, value: float, variance: float, without: int | None) -> Self:
        """With row·β observed to be N(value, variance), and the prior of one coordinate left out."""
        sites = np.vstack([self.sites, [1 / variance, 0.0]])
        shaped = [Shaped(shape, tuple(j for j in columns if j != without)) for shape, columns in self.shaped]
        if without is not None:
            sites[without] = 0.0
        rows, targets = np.vstack([self.rows, row]), np.r_[self.targets, value]
        return replace(
            self, rows=rows, targets=targets, sites=sites, shaped=tuple(s for s in shaped if s.columns)
        )

    def coordinates(self, beta: Array) -> Array:
        return np.asarray(beta @ self.rows.T - self.targets)

    def marginals(self, mean: Array, root: Array) -> tuple[Array, Array]:
        """The coordinates' means and variances when β is N(mean, root·root')."""
        loadings = self.rows @ root
        return self.coordinates(mean), np.einsum("ij,ij->i", loadings, loadings)

    def log_sites(self, beta: Array) -> Array:
        u = self.coordinates(beta)
        return np.asarray((u * (self.sites[:, 1] - 0.5 * self.sites[:, 0] * u)).sum(axis=-1))

    def cavities(self, means: Array, variances: Array) -> tuple[Array, Array]:
        """The precision and pull of each coordinate's marginal, less its site."""
        precision = np.maximum(1 / variances - self.sites[:, 0], _WIDEST_CAVITY**-2 + 1e-13 / variances)
        return precision, means / variances - self.sites[:, 1]

    def tilted(self, means: Array, variances: Array) -> Array:
        """Rows: log E[√2π·prior/site], and the mean and variance of cavity × prior, for each coordinate."""
        out = np.array([np.zeros(len(means)), means, variances])
        precision, pull = self.cavities(means, variances)
        for shape, columns in self.shaped:
            at = list(columns)
            out[:, at] = shape.tilted(precision[at], pull[at])
            out[0, at] -= 0.5 * (np.log(variances[at]) + means[at] ** 2 / variances[at])
        return out

    def updated(self, means: Array, variances: Array, damping: float) -> Self:
        """After a step of parallel EP. A site may not have negative precision; then only the mean is
        matched."""
        _, mean, variance = self.tilted(means, variances)
        precision, pull = self.cavities(means, variances)
        tau = np.maximum(1 / variance - precision, 0.0)
        change = np.column_stack([tau, mean * (precision + tau) - pull]) - self.sites
        shares = np.zeros(len(means))
        for shape, columns in self.shaped:
            shares[list(columns)] = damping * (1.0 if shape.is_log_concave else _CAUTION)
        return replace(self, sites=self.sites + shares[:, None] * change)

    def towards(self, other: Self, share: float) -> Self:
        return replace(self, sites=self.sites + share * (other.sites - self.sites))
