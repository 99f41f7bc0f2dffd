"""The logit link, whose tilted moments are those of the logit-normal distribution."""

import math
from collections.abc import Callable
from typing import Any, cast

import numpy as np

from epbench._types import Array
from epbench.compiled._jit import kernel, summing_kernel
from epbench.compiled._maths import exp_below_709
from epbench.families._binomial import Binomial
from epbench.logitnormal import moment
from epbench.logitnormal._quadrature import tilted as tilted_by_kronrod
from epbench.logitnormal._series import tilted as tilted_by_series
from epbench.logitnormal._special import log_binomial_kernel

_MOST_FACTORS = 1000  # of at most 2 each, whose product cannot overflow


@kernel
def binomial_derivatives(successes: float, failures: float, eta: float) -> tuple[float, float, float]:
    """Of log[p^successes (1 − p)^failures], with p and 1 − p each to full relative accuracy."""
    odds = exp_below_709(-abs(eta))
    larger = 1.0 / (1.0 + odds)
    p, q = (larger if eta >= 0.0 else odds * larger), (odds * larger if eta >= 0.0 else larger)
    value = log_binomial_kernel(successes, failures, eta)
    return value, successes * q - failures * p, (successes + failures) * p * q


@kernel
def _derivatives(y: float, eta: float, dispersion: float) -> tuple[float, float, float]:
    return binomial_derivatives(y, 1.0 - y, eta)


def _series(derivatives: int, y: float, mean: float, variance: float, dispersion: float, out: Any) -> None:
    sign = 2.0 * y - 1.0
    out[0], slope, h = tilted_by_series(sign * mean, variance)
    out[1], out[2] = sign * slope, h / max(1.0 - variance * h, 0.0)


def _kronrod(derivatives: int, y: float, mean: float, variance: float, dispersion: float, out: Any) -> None:
    sign = 2.0 * y - 1.0
    out[0], slope, h = tilted_by_kronrod(sign * mean, variance)
    out[1], out[2] = sign * slope, h / max(1.0 - variance * h, 0.0)


@summing_kernel
def _add_over_points(
    eta: Array, centres: Array, y: Array, counts: Array, dispersion: float, out: Array
) -> None:
    """As the general loop, but single trials share one logarithm: of the product of their 1 + e^−|η|."""
    product, factors = np.ones(eta.shape[1]), 0
    for slot in range(len(y)):
        for i in range(eta.shape[0]):
            outcome, count, centre = y[slot, i], counts[slot, i], centres[i]
            if count == 1.0:
                factors += 1
                for d in range(eta.shape[1]):
                    x = centre + eta[i, d]
                    out[d] += (outcome if x < 0.0 else outcome - 1.0) * x
                    product[d] *= 1.0 + exp_below_709(-abs(x))
            elif count > 0.0:
                for d in range(eta.shape[1]):
                    out[d] += count * log_binomial_kernel(outcome, 1.0 - outcome, centre + eta[i, d])
            if factors == _MOST_FACTORS or i == eta.shape[0] - 1:
                factors = 0
                for d in range(eta.shape[1]):
                    out[d], product[d] = out[d] - math.log(product[d]), 1.0


class Logit(Binomial):
    link, title, scale, ratio = "logit", "logistic regression", "log odds", "odds ratio"
    derivatives = staticmethod(_derivatives)
    closed_form, quadrature = staticmethod(_series), staticmethod(_kronrod)

    @property
    def add_log_likelihood(self) -> Callable[..., None]:
        return cast("Callable[..., None]", _add_over_points)

    def mean(self, eta: Array) -> Array:
        with np.errstate(over="ignore"):  # three times as quick as SciPy's expit, and as accurate
            return np.asarray(1.0 / (1.0 + np.exp(-eta)))

    def predictive_mean(self, centre: Array, sd: Array) -> Array:
        return np.asarray(moment(1, centre, sd))

    def in_statsmodels(self, dispersion: float) -> Any:
        from statsmodels.genmod import families

        return families.Binomial()
