import itertools

import mpmath as mp
import numpy as np
import pytest
from scipy import integrate, special, stats

from epbench.families._family import expansions, tilted_moments
from epbench.families._table import FAMILIES, find_family

EVERY = pytest.mark.parametrize("family", FAMILIES, ids=lambda family: f"{family.name}-{family.link}")


def exact_log_density(family, y, dispersion):
    sign, r = 2 * y - 1, 1 / mp.mpf(dispersion) ** 2

    def rate(eta):
        return mp.exp(min(eta, 1000))

    if family.name == "poisson":
        return lambda eta: y * eta - rate(eta)
    if family.name == "negative-binomial":
        return lambda eta: y * (eta - mp.log(r)) - (y + r) * mp.log1p(mp.exp(eta) / r)
    return {
        "logit": lambda eta: -mp.log1p(mp.exp(-sign * eta)),
        "probit": lambda eta: mp.log(mp.ncdf(sign * eta)),
        "cloglog": lambda eta: mp.log(-mp.expm1(-rate(min(eta, 8)))) if y else -rate(eta),
    }[family.link]


def exact_tilted(family, y, mean, variance, dispersion):
    """log Z, mean and variance, with knots where the density has fallen by set amounts, and at the bends."""
    with mp.workdps(30):
        log_density = exact_log_density(family, y, dispersion)

        def height(eta):
            return log_density(eta) - (eta - mean) ** 2 / (2 * variance)

        low, high = mp.mpf(min(mean, 0) - 1e4), mp.mpf(max(mean, 0) + 1e4)
        while high - low > 1e-8:
            middle = (low + high) / 2
            low, high = (middle, high) if height(middle + 1e-10) > height(middle) else (low, middle)
        peak, knots = height(low), [low]
        for side in (-1, 1):
            reach = mp.mpf(1e-7)
            while (fall := peak - height(low + side * reach)) < 45:
                reach *= 2
                knots += [low + side * reach] * (fall > 0.01 or reach > 0.5)
        bends = [side * 2.0**k for side in (-1, 1) for k in range(-1, 7)]
        knots = sorted({*knots, *(bend for bend in [0, 3, 1.5, *bends] if min(knots) < bend < max(knots))})
        nodes, weights = np.polynomial.legendre.leggauss(20)
        points = [
            (a + (b - a) * (x + 1) / 2, (b - a) * w / 2)
            for a, b in itertools.pairwise(knots)
            for x, w in zip(nodes.tolist(), weights.tolist(), strict=True)
        ]
        t, mass = np.array(
            [(eta - low, w * mp.exp(max(height(eta) - peak, -500))) for eta, w in points], float
        ).T
        shift = mass @ t / mass.sum()
        log_z = peak + np.log(mass.sum() / np.sqrt(2 * np.pi * variance))
        return float(log_z), float(low + shift), mass @ (t - shift) ** 2 / mass.sum()


def check_tilted(family, y, mean, variance, dispersion):
    log_z, centre, spread = exact_tilted(family, y, mean, variance, dispersion)
    for routine in {family.best_tilted, family.quadrature}:
        arguments = (np.array([float(value)]) for value in (y, mean, variance))
        found, g, tau = tilted_moments(family.routines(dispersion, routine), *arguments)[:, 0]
        case = y, mean, variance, dispersion, routine.__name__
        assert found == pytest.approx(log_z, abs=1e-6, rel=1e-13), case
        assert mean + variance * g == pytest.approx(centre, abs=1e-6 * spread**0.5), case
        assert variance / (1 + variance * tau) == pytest.approx(spread, rel=2e-6), case


def cases(family):
    counts = [0, 1] if family.has_trials else [0, 1, 7, 1000, 10**7]
    variances = [1e-10, 1e-6, 1.5e-3, 0.039, 0.15, 1.0, 30.0, 1e6]
    dispersions = [0.01, 1.5] if family.has_dispersion else [1.0]
    return list(itertools.product(counts, [-40.0, -2.0, 0.3, 16.0], variances, dispersions))


@pytest.mark.parametrize("family", FAMILIES[1:], ids=lambda family: f"{family.name}-{family.link}")
@pytest.mark.parametrize("step", [13, pytest.param(1, marks=pytest.mark.slow)])
def test_tilted_moments_against_mpmath(family, step):
    for case in cases(family)[::step]:
        check_tilted(family, *case)


@EVERY
def test_derivatives_against_mpmath(family):
    for y, eta in itertools.product(
        [0, 1] if family.has_trials else [0, 3, 10**7], [-200, -31, -29, -2.4, 0, 2, 35]
    ):
        with mp.workdps(50):
            exact = [float(d) for d in mp.diffs(exact_log_density(family, y, 0.7), eta, 2)]
        found = expansions(family.routines(0.7), np.array([float(y)]), np.array([float(eta)]))[:, 0]
        np.testing.assert_allclose(found * [1, 1, -1], exact, rtol=1e-10, atol=1e-15)


@EVERY
def test_a_cavity_of_no_width_gives_the_derivatives(family):
    y, eta = np.array([0.0, 1.0]), np.array([0.4, -1.3])
    np.testing.assert_allclose(
        family.tilted(y, eta, 0.0, 0.5), expansions(family.routines(0.5), y, eta), rtol=2e-4
    )


@EVERY
@pytest.mark.parametrize("dispersion", [0.03, 0.8])
def test_rows_have_scipys_likelihood_and_simulate_from_it(family, dispersion):
    y, eta = np.array([0.0, 2, 5]), np.array([-1, 0.2, 1.1])
    trials, mean, r = np.full(3, 5.0 if family.has_trials else 1.0), family.mean(eta), dispersion**-2
    law = {
        "binomial": stats.binom(5, mean),
        "poisson": stats.poisson(mean),
        "negative-binomial": stats.nbinom(r, r / (r + mean)),
    }[family.name]
    np.testing.assert_allclose(family.log_likelihood(y, trials, eta, dispersion), law.logpmf(y), rtol=1e-9)
    draws = family.simulate(np.tile(eta, (40_000, 1)), trials, dispersion, np.random.default_rng(0))
    np.testing.assert_allclose([draws.mean(axis=0), draws.var(axis=0)], law.stats(), rtol=0.04)


def test_no_dispersion_is_poisson():
    y, eta, ones = np.array([0.0, 4, 900]), np.array([-1, 1, 7.0]), np.ones(3)
    for dispersion in (0.0, 1e-8):
        found = find_family("negative-binomial").log_likelihood(y, ones, eta, dispersion)
        np.testing.assert_allclose(found, stats.poisson.logpmf(y, np.exp(eta)), rtol=1e-9)
    assert find_family("Negative_Binomial").log_constant(y, ones, 1.0) == pytest.approx(0, abs=1e-9)
    assert special.expit(1.0) == find_family("binomial").mean(1.0)


@EVERY
def test_the_predictive_mean_averages_the_mean(family):
    exact = integrate.quad(lambda z: stats.norm.pdf(z) * family.mean(-0.7 + 1.4 * z), -12, 12)[0]
    assert family.predictive_mean(np.array([-0.7]), np.array([1.4])) == pytest.approx(exact, rel=1e-7)


@EVERY
def test_the_sum_over_points_is_the_sum_of_log_densities(family):
    rng = np.random.default_rng(0)
    n = 2500  # at η near 0, a single product of so many logit terms would overflow
    eta, centres = rng.normal(size=(n, 5)) * [0, 0.01, 1, 3, 30], rng.normal(0, 0.01, n)
    y = np.array([np.ones(n), np.zeros(n)])
    counts = rng.choice([0.0, 1.0, 2.5], (2, n), p=[0.1, 0.8, 0.1])
    out = np.full(5, 7.0)
    family.add_log_likelihood(eta, centres, y, counts, 0.8, out)
    terms = counts[..., None] * family.log_density(y[..., None], centres[:, None] + eta, 0.8)
    np.testing.assert_allclose(out, 7 + terms.sum(axis=(0, 1)), rtol=1e-12)
