"""The compiled twin of ``algorithm``: EP's arithmetic for one site, and the loops over sites.

A row of y successes in n trials has two distinct sites, repeated y and n − y times; each is kept once,
and its cavity leaves out a single copy. So counts and expanded rows have the same fixed point.
"""

import math

import numpy as np

from epbench._types import Array
from epbench.compiled._calls import Routines, call_tilted
from epbench.compiled._jit import kernel, summing_kernel
from epbench.inference.core._newton import expansion_sites

START_WITHIN = 0.5  # sds; a Newton step this small is close enough to the mode to start from
NEAR_ENOUGH = 2.0  # sds; if the first sites move the Laplace fit further, its mode had not been reached
# sds; if they move it less than this, making them again saves a sequential sweep at a quarter of its cost
WORTH_REPEATING = 0.15
# Where one site is all that is known of its η, the cavity is flat, and rounding may take it past that.
_FLATTEST, _ROUNDING = 1e-13, 1e-8


@kernel
def cavity(mean: float, variance: float, tau: float, nu: float) -> tuple[float, float]:
    """Divide one copy of the site out of η's marginal. NaN if no normal is left."""
    share = 1.0 - tau * variance
    share = max(share, _FLATTEST) if share > -_ROUNDING and variance >= 0.0 else math.nan
    return (mean - nu * variance) / share, variance / share


@kernel
def site_change(
    routines: Routines, mean: float, variance: float, y: float, tau: float, nu: float
) -> tuple[float, float]:
    """The undamped change in (τ, ν); not finite if the update fails."""
    mean, variance = cavity(mean, variance, tau, nu)
    if not math.isfinite(mean):
        return math.nan, math.nan
    _, g, new_tau = call_tilted(routines, y, mean, variance)
    return new_tau - tau, g + new_tau * (mean + variance * g) - nu


@kernel
def start_sites(routines: Routines, y: Array, means: Array, variances: Array, sites: Array) -> None:
    """Laplace's sites, averaged over η ± one sd, or ± 1 if that is less: a likelihood bends on that scale."""
    reach = np.empty(len(means))
    for i in range(len(means)):
        reach[i] = math.sqrt(min(variances[i], 1.0))
    expansion_sites(routines, y, means, reach, sites)


@summing_kernel
def _downdate_and_multiply(cov: Array, squeeze: float, previous: Array, z: Array, out: Array) -> None:
    """cov −= squeeze·previous·previous', and out = cov·z, in one pass over cov. Unsigned indices
    vectorise."""
    k = np.uint64(len(z))
    for a in range(k):
        total, scaled = 0.0, squeeze * previous[a]
        for b in range(k):
            value = cov[a, b] - scaled * previous[b]
            cov[a, b] = value
            total += value * z[b]
        out[a] = total


@summing_kernel
def update_in_turn(
    routines: Routines,
    Z: Array,
    means: Array,
    y: Array,
    counts: Array,
    sites: Array,
    damping: float,
    running: Array,
) -> int:
    """Sequential EP. Returns how many updates had to be skipped.

    ``running`` is the posterior in Z's basis, its covariance and then its mean, kept up to date by
    rank-one updates.
    """
    k, skipped, z = len(Z), 0, np.empty(len(Z))
    cov, shift, direction = running[:k], running[k], np.empty(k)
    squeeze, previous = 0.0, np.zeros(k)  # the covariance's last update, which is made with the next product
    for i in range(len(means)):
        for a in range(k):
            z[a] = Z[a, i]
        for slot in range(len(y)):
            if counts[slot, i] == 0.0:
                continue
            mean, variance = means[i], 0.0
            _downdate_and_multiply(cov, squeeze, previous, z, direction)
            for a in range(k):
                mean += z[a] * shift[a]
                variance += z[a] * direction[a]
            squeeze = 0.0
            d_tau, d_nu = site_change(
                routines, mean, variance, y[slot, i], sites[i, slot, 0], sites[i, slot, 1]
            )
            weight = damping * counts[slot, i]
            growth = 1.0 + weight * d_tau * variance
            if not (growth > 0.0 and math.isfinite(d_nu)):
                skipped += 1
                continue
            sites[i, slot, 0] += damping * d_tau
            sites[i, slot, 1] += damping * d_nu
            pull, squeeze = weight * (d_nu - d_tau * mean) / growth, weight * d_tau / growth
            for a in range(k):
                shift[a] += pull * direction[a]
                previous[a] = direction[a]
    _downdate_and_multiply(cov, squeeze, previous, previous, direction)
    return skipped


@kernel
def update_together(
    routines: Routines, means: Array, variances: Array, y: Array, counts: Array, sites: Array, damping: float
) -> int:
    """Parallel EP: every site is updated from the same posterior. Returns how many were skipped."""
    skipped = 0
    for i in range(len(means)):
        for slot in range(len(y)):
            if counts[slot, i] > 0.0:
                tau, nu = sites[i, slot, 0], sites[i, slot, 1]
                d_tau, d_nu = site_change(routines, means[i], variances[i], y[slot, i], tau, nu)
                if math.isfinite(d_tau + d_nu):
                    sites[i, slot, 0] += damping * d_tau
                    sites[i, slot, 1] += damping * d_nu
                else:
                    skipped += 1
    return skipped


@kernel
def log_ratio(
    routines: Routines, y: float, centre: float, mean: float, variance: float, tau: float, nu: float
) -> tuple[float, float]:
    """log E[likelihood(η)/site(η)] for η ~ N(mean, variance), the site being 1 at ``centre``; and log Z."""
    cavity_mean, cavity_variance = cavity(mean, variance, tau, nu)
    log_z = (
        call_tilted(routines, y, cavity_mean, cavity_variance)[0] if math.isfinite(cavity_mean) else math.nan
    )
    gap, slope = mean - centre, nu - tau * mean
    widening = slope * slope * cavity_variance - math.log1p(-min(tau * variance, 1.0 - _FLATTEST))
    return log_z - gap * (slope + 0.5 * tau * gap) + 0.5 * widening, log_z


@kernel
def likelihood_ratios(
    routines: Routines,
    centres: Array,
    means: Array,
    variances: Array,
    y: Array,
    counts: Array,
    sites: Array,
    log_z: Array,
) -> float:
    """Σ count·``log_ratio``.

    Under EP's own marginals this gives the evidence, and ``log_z`` (slots, rows) is left with each outcome's
    leave-one-out log probability. Under conditionals given one coefficient, it corrects that marginal.
    """
    total = 0.0
    for i in range(len(means)):
        for slot in range(len(y)):
            if counts[slot, i] > 0.0:
                tau, nu = sites[i, slot, 0], sites[i, slot, 1]
                value, log_z[slot, i] = log_ratio(
                    routines, y[slot, i], centres[i], means[i], variances[i], tau, nu
                )
                total += counts[slot, i] * value
    return total
