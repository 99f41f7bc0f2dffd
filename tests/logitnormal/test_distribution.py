import pickle

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, signal, special, stats

import epbench as eb
from epbench import logitnormal as ln
from tests.support import REFERENCE


def test_reference_shapes():
    rows = pd.read_csv(REFERENCE / "shapes.csv")
    mean, variance, skewness, excess = ln.logitnorm(rows.mu, rows.sigma).stats("mvsk")
    np.testing.assert_allclose(mean, rows["mean"], rtol=1e-12)
    np.testing.assert_allclose(variance, rows.variance, rtol=1e-9)
    assert skewness == pytest.approx(rows.skewness.to_numpy(), rel=1e-6, abs=1e-6)
    assert excess + 3 == pytest.approx(rows["kurtosis"].to_numpy(), rel=1e-6, abs=1e-6)


@pytest.mark.parametrize("sigma", [0.5, 2.0])
def test_far_left_tail_is_lognormal(sigma):
    ours, limit = ln.logitnorm(-300, sigma), stats.lognorm(sigma, scale=np.exp(-300))
    np.testing.assert_allclose(ours.stats("mvsk"), limit.stats("mvsk"), rtol=1e-9)
    assert ours.moment(2) == pytest.approx(np.exp(-600 + 2 * sigma**2), rel=1e-12, abs=0)


def test_functions_agree_with_each_other():
    law = ln.logitnorm(0.7, 1.3)
    assert isinstance(ln.logitnorm, stats.rv_continuous)
    assert integrate.quad(law.pdf, 0, 0.4)[0] == pytest.approx(law.cdf(0.4))
    assert law.sf(0.4) == pytest.approx(1 - law.cdf(0.4))
    assert law.ppf(law.cdf(0.4)) == pytest.approx(0.4) == law.isf(law.sf(0.4))
    assert np.exp([law.logcdf(0.4), law.logsf(0.4)]) == pytest.approx([law.cdf(0.4), law.sf(0.4)])
    assert list(law.pdf([-1, 0, 1, 2])) == [0, 0, 0, 0]
    assert law.moment(9) == pytest.approx(law.expect(lambda x: x**9))
    assert law.entropy() == pytest.approx(-law.expect(law.logpdf))
    assert ln.logitnorm(0.7, 1.3, loc=1, scale=2).moment(1) == pytest.approx(1 + 2 * law.mean())
    assert pickle.loads(pickle.dumps(law)).mean() == law.mean()
    assert np.isnan(ln.logitnorm(0, -1).mean())


def test_entropy_of_a_very_wide_law():
    sigma = 500.0
    tails = np.pi**2 / 3 / (sigma * np.sqrt(2 * np.pi))
    expected = stats.norm(0, sigma).entropy() - sigma * np.sqrt(2 / np.pi) - tails
    assert ln.logitnorm(0, sigma).entropy() == pytest.approx(expected, abs=1e-6)


def test_draws_and_fit():
    draws = ln.logitnorm(-0.5, 0.8).rvs(5000, random_state=1)
    assert stats.kstest(draws, ln.logitnorm(-0.5, 0.8).cdf).pvalue > 0.01
    x = special.logit(draws)
    assert ln.logitnorm.fit(draws) == pytest.approx((x.mean(), x.std(), 0, 1))
    assert ln.logitnorm.fit(draws, fmu=0)[:2] == pytest.approx((0, np.sqrt(np.mean(x**2))))
    assert ln.logitnorm.fit(draws * 10, fscale=10) == pytest.approx((x.mean(), x.std(), 0, 10))
    assert ln.logitnorm.fit(draws, method="MM")[:2] == pytest.approx((-0.5, 0.8), abs=0.05)
    generic = stats.fit(ln.logitnorm, draws[:200], {"mu": (-2, 2), "sigma": (0.1, 2)})
    assert generic.params[:2] == pytest.approx(ln.logitnorm.fit(draws[:200])[:2], abs=1e-3)
    with pytest.raises(eb.InputError, match="strictly between"):
        ln.logitnorm.fit([0.2, 1.0])


@pytest.mark.parametrize(
    ("mu", "sigma"), [(0, 1), (0, 1.4), (0, 1.5), (0.2, 2), (2, 1.7), (-2, 1.7), (-3, 0.3)]
)
def test_modes_are_the_peaks_of_the_density(mu, sigma):
    x = special.expit(np.linspace(-12, 12, 48_001))
    peaks = x[signal.find_peaks(ln.logitnorm(mu, sigma).pdf(x))[0]]
    assert ln.modes(mu, sigma) == pytest.approx(tuple(peaks), abs=2e-4)


@pytest.mark.parametrize(("mu", "sigma"), [(0, 1), (2, 0.001), (-10, 2.5), (1.5, 20), (-40, 0.3)])
def test_parameters_are_recovered_from_summaries(mu, sigma):
    law = ln.logitnorm(mu, sigma)
    assert ln.from_mean_variance(law.mean(), law.var()) == pytest.approx((mu, sigma), rel=1e-8, abs=1e-10)
    assert ln.from_quantiles(law.ppf([0.3, 0.6]), [0.3, 0.6]) == pytest.approx(
        (mu, sigma), rel=1e-8, abs=1e-10
    )


def test_impossible_summaries_are_refused():
    with pytest.raises(eb.InputError, match="variance < mean"):
        ln.from_mean_variance(0.5, 0.3)
    with pytest.raises(eb.InputError, match="same order"):
        ln.from_quantiles([0.8, 0.2])
