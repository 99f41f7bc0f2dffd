import warnings

import numpy as np
import pandas as pd
import pytest
from scipy import special

import epbench as eb
from epbench import logitnormal as ln
from tests.support import ROOT


def plain_series(k, mu, sigma, terms, limit):
    """The paper's formula as printed, for arguments at which it does not overflow."""
    i = np.arange(1, terms + 1)
    c = ln.coefficients(terms, limit)

    def part(m):
        def truncated(edge):
            return np.exp(i * m + i**2 * sigma**2 / 2 + special.log_ndtr((-edge - m - i * sigma**2) / sigma))

        return ((-1.0) ** (i - 1) - i * c) * truncated(limit) + i * c * truncated(0)

    j = np.arange(1, k)[:, None]
    return special.ndtr(mu / sigma) + part(mu) @ np.prod(1 - i / j, 0) - part(-mu) @ np.prod(1 + i / j, 0)


def test_all_published_values():
    rows = pd.read_csv(ROOT / "data" / "published" / "moments.csv")
    column = rows.quantity.map({"moment1": 0, "moment2": 1, "moment3": 2, "moment4": 3, "variance": 4})
    found = np.array(ln.four_moments(rows.mu, rows.sigma))[column, rows.index]
    assert len(rows) == 995
    np.testing.assert_allclose(found, rows.published, atol=1.5e-6, rtol=0)


@pytest.mark.parametrize(("terms", "limit"), [(11, 1.507306), (5, 1.2), (12, 1.0), (14, 2.0)])
@pytest.mark.parametrize("k", [1, 2, 4])
def test_vectorised_form_equals_the_plain_formula(terms, limit, k):
    for mu, sigma in [(0, 1), (0.3, 0.01), (-1.507306, 0.2), (-4, 1.5), (6, 2.5), (-1, 1)]:
        found = ln.moment(k, mu, sigma, "series", terms=terms, limit=limit)
        assert found == pytest.approx(plain_series(k, mu, sigma, terms, limit), abs=1e-9)


def test_scalar_and_array_calls_agree():
    for k in range(1, 5):
        assert ln.moment(k, 0.2, 1.1, "series") == pytest.approx(
            ln.moment([k], 0.2, 1.1, "series")[0], abs=1e-13
        )
    assert ln.four_moments(0.2, 1.1) == pytest.approx(np.ravel(ln.four_moments([0.2], 1.1)), abs=1e-13)


@pytest.mark.parametrize(("mu", "sigma"), [(-20, 5), (-300, 5), (-690, 0.1), (5, 100), (-3000, 1000)])
def test_no_overflow_for_wide_or_distant_normals(mu, sigma):
    assert ln.moment(1, mu, sigma, "series") == pytest.approx(ln.moment(1, mu, sigma), rel=1e-7, abs=0)


def test_published_orders_and_their_warning():
    published = [
        0.707042,
        0.522576,
        0.399138,
        0.312699,
        0.249998,
        0.203176,
        0.167343,
        0.138362,
        0.112458,
        0.078556,
    ]
    for k, value in enumerate(published, start=1):
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            assert ln.moment(k, 1, 0.8, "series") == pytest.approx(value, abs=5e-6)
        assert [w.category for w in caught] == [eb.ConvergenceWarning] * (k >= 8)
    with pytest.warns(eb.ConvergenceWarning, match="order 6"):  # a narrow normal at 0 fails sooner
        ln.moment(6, 0.01, 0.01, "series")


def test_derivatives_follow_the_recurrence():
    first, second, third = ln.moment([1, 2, 3], 0.6, 1.3)
    assert ln.series_derivative(1, 0.6, 1.3) == pytest.approx(first - second, abs=1e-7)
    assert ln.series_derivative(2, 0.6, 1.3) == pytest.approx(first - 3 * second + 2 * third, abs=1e-6)
    assert ln.series_derivative(1, 0.6, 1.3, k=2) == pytest.approx(2 * (second - third), abs=1e-6)
    with pytest.warns(eb.ConvergenceWarning):
        ln.series_derivative(6, 0.6, 1.3)


def test_published_coefficients():
    published = [0.999992, -0.499904, 0.332651, -0.246763, 0.189081, -0.139468, 0.091337, -0.048596, 0.018998]
    np.testing.assert_allclose(ln.coefficients(), [*published, -0.004740, 0.000559], atol=5e-7, rtol=0)


@pytest.mark.parametrize(
    ("terms", "k", "limit", "error"),
    [(5, 0, 1.685101, 0.251862), (8, 2, 1.541406, 0.319176), (11, 3, 1.501922, 0.075145)],
)
def test_published_best_limits(terms, k, limit, error):
    best = ln.best_limit(terms, k)
    assert best.limit == pytest.approx(limit, abs=0.003)
    assert best.error == pytest.approx(error, rel=1e-3)


def test_default_limit_is_the_best_over_four_derivatives():
    assert ln.best_limit().limit == pytest.approx(1.507306, abs=0.003)


def test_maclaurin_alone_fails_near_zero_only():
    assert abs(ln.moment(1, 0.02, 0.01, "maclaurin") - ln.moment(1, 0.02, 0.01)) > 0.1
    assert ln.moment(1, 3, 0.1, "maclaurin", terms=40) == pytest.approx(ln.moment(1, 3, 0.1), abs=1e-13)


def test_published_mordell_breakdown():
    sigma = np.sqrt([1, 0.1, 0.01, 0.001])
    assert [ln.mordell_terms(1, s) for s in sigma] == [6, 24, 143, 1136]
    with pytest.warns(eb.ConvergenceWarning, match="overflowed"):
        naive = ln.moment(1, 1, sigma, "mordell-naive")
    assert naive == pytest.approx([0.6967, 0.7267, 0.7306, np.nan], abs=5e-5, nan_ok=True)
    assert ln.moment(1, 1, sigma[3], "mordell-naive", terms=400) == pytest.approx(0.5984, abs=5e-5)


def test_stable_mordell_is_right_everywhere():
    mu, sigma = np.meshgrid([-700, -20, -1, -1e-9, 0, 0.3, 6, 50], [1e-4, 0.03, 1, 7, 1000])
    np.testing.assert_allclose(
        ln.moment(1, mu, sigma, "mordell"), ln.moment(1, mu, sigma), atol=1e-11, rtol=0
    )
