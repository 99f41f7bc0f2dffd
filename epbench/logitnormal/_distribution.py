"""The logit-normal as a scipy.stats distribution."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import stats
from scipy.special import expit, log_ndtr, logit, ndtr, ndtri

from epbench._errors import InputError
from epbench._types import Array
from epbench.logitnormal import _exact
from epbench.logitnormal._broadcast import flatten, shaped
from epbench.logitnormal._moments import moment
from epbench.logitnormal._shape import central_shape


class LogitNormal(stats.rv_continuous):
    """The law of 1/(1 + exp(−X)) for X ~ N(mu, sigma²), on (0, 1).

    As everywhere in scipy.stats, ``stats`` gives the excess kurtosis, and invalid parameters give NaN.
    """

    def _argcheck(self, mu: Array, sigma: Array) -> Any:
        return np.isfinite(mu) & np.isfinite(sigma) & (sigma > 0)

    def _shape_info(self) -> list[Any]:
        """The parameters' domains, for scipy.stats.fit; scipy's own are borrowed and renamed."""
        (mu,), (sigma,) = stats.skewnorm._shape_info(), stats.lognorm._shape_info()
        mu.name, sigma.name = "mu", "sigma"
        return [mu, sigma]

    def _logpdf(self, x: Array, mu: Array, sigma: Array) -> Any:
        inside = (x > 0) & (x < 1)
        x = np.where(inside, x, 0.5)
        log_normal = -0.5 * ((logit(x) - mu) / sigma) ** 2 - np.log(sigma * np.sqrt(2 * np.pi))
        return np.where(inside, log_normal - np.log(x) - np.log1p(-x), -np.inf)

    def _pdf(self, x: Array, mu: Array, sigma: Array) -> Any:
        return np.exp(self._logpdf(x, mu, sigma))

    def _cdf(self, x: Array, mu: Array, sigma: Array) -> Any:
        return ndtr((logit(x) - mu) / sigma)

    def _logcdf(self, x: Array, mu: Array, sigma: Array) -> Any:
        return log_ndtr((logit(x) - mu) / sigma)

    def _sf(self, x: Array, mu: Array, sigma: Array) -> Any:
        return ndtr((mu - logit(x)) / sigma)

    def _logsf(self, x: Array, mu: Array, sigma: Array) -> Any:
        return log_ndtr((mu - logit(x)) / sigma)

    def _ppf(self, q: Array, mu: Array, sigma: Array) -> Any:
        return expit(mu + sigma * ndtri(q))

    def _isf(self, q: Array, mu: Array, sigma: Array) -> Any:
        return expit(mu - sigma * ndtri(q))

    def _rvs(self, mu: Array, sigma: Array, size: Any = None, random_state: Any = None) -> Any:
        return expit(mu + sigma * random_state.standard_normal(size))

    def _munp(self, n: int, mu: Array, sigma: Array) -> Any:
        return moment(n, mu, sigma)

    def _stats(self, mu: Array, sigma: Array, moments: str | None = "mv") -> tuple[Any, ...]:
        if moments is None or not set(moments) & set("vsk"):
            return moment(1, mu, sigma), None, None, None
        variance, skewness, kurtosis = central_shape(mu, sigma)
        return moment(1, mu, sigma), variance, skewness, kurtosis - 3

    def moment(self, order: int, *args: Any, **kwds: Any) -> Any:
        """Raw moment. scipy would rebuild low orders from the skewness, which can overflow."""
        (mu, sigma), loc, scale = self._parse_args(*args, **kwds)
        valid = np.all(self._argcheck(np.asarray(mu), np.asarray(sigma)))
        if valid and np.isscalar(loc) and np.isscalar(scale) and (loc, scale) == (0, 1):
            return moment(order, mu, sigma)
        return super().moment(order, *args, **kwds)

    def _entropy(self, mu: Array, sigma: Array) -> Any:
        shape, flat = flatten(mu=mu, sigma=sigma)
        return np.log(sigma * np.sqrt(2 * np.pi * np.e)) + shaped(_exact.mean_log_jacobian(*flat), shape)

    def fit(self, data: ArrayLike, *args: Any, **kwds: Any) -> tuple[float, ...]:
        """Maximum likelihood, in closed form: (mu, sigma, loc, scale).

        The support stays (0, 1) unless ``floc`` and ``fscale`` move it, because the likelihood has
        no maximum over the ends of the support.
        """
        loc, scale = kwds.setdefault("floc", 0.0), kwds.setdefault("fscale", 1.0)
        fixed = {"f0": 0, "fmu": 0, "fix_mu": 0, "f1": 1, "fsigma": 1, "fix_sigma": 1}
        closed_form = {*fixed, "floc", "fscale", "loc", "scale"}
        if isinstance(data, stats.CensoredData) or not closed_form.issuperset(kwds):
            return tuple(super().fit(data, *args, **kwds))
        x = logit((np.asarray(data, dtype=float).ravel() - loc) / scale)
        if not (x.size and np.isfinite(x).all()):
            raise InputError(f"All data must lie strictly between {loc:g} and {loc + scale:g}, with no NaN.")
        given: dict[int, Any] = {
            fixed[key]: value for key, value in kwds.items() if key in fixed and value is not None
        }
        mu = given.get(0, x.mean())
        sigma: Any = given.get(1, np.sqrt(np.mean((x - mu) ** 2)))
        if not sigma > 0:
            raise InputError("sigma must be positive: the data need at least two different values.")
        return float(mu), float(sigma), float(loc), float(scale)

    def _fitstart(self, data: Any, args: Any = None) -> tuple[float, ...]:
        return 0.0, 1.0, 0.0, 1.0


logitnorm = LogitNormal(a=0.0, b=1.0, name="logitnorm", shapes="mu, sigma")
