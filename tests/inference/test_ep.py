import numpy as np
import pytest
from scipy import integrate, special, stats

import epbench as eb
from epbench.compiled import _threads
from epbench.compiled._calls import interpreted_tilted_routine
from epbench.inference import _methods
from epbench.inference._methods import METHODS
from epbench.inference.core import _problem
from epbench.inference.ep import _driver as _ep
from epbench.inference.ep._moments import Moments
from tests.hard_models import hard_models, random_model
from tests.support import CASES, case, dense_tilted, fitted, gap, plain_ep

HARD = hard_models()
STIFF = {
    "no events": 0.2,
    "no events in 5,000 trials a row": 0.1,
    "5,000 trials a row": 0.1,
}  # the plain twin needs more damping


def answer(posterior):
    return posterior.mean.to_numpy(), posterior.cov.to_numpy()


def test_published_lbw_fit_to_all_six_decimals():
    model = eb.datasets.model("lbw")
    series, quadrature = eb.fit(model, "ep-ln"), eb.fit(model, "ep-ni")
    assert list(series.mean.round(6)) == [-1.071865, 0.456130, -0.456085, 1.166203]
    published = [
        0.041916,
        -0.035515,
        0.089018,
        0.004408,
        0.003743,
        0.033009,
        -0.021236,
        -0.002845,
        -0.018205,
        0.300135,
    ]
    assert list(series.cov.to_numpy()[np.tril_indices(4)].round(6)) == published
    np.testing.assert_allclose(quadrature.mean, series.mean, rtol=1e-7)
    np.testing.assert_allclose(quadrature.cov, series.cov, rtol=5e-6)
    assert series.log_evidence == pytest.approx(-116.8682, abs=5e-5)


@pytest.mark.parametrize("schedule", ["sequential", "parallel"])
@pytest.mark.parametrize("start", ["laplace", "prior"])
@pytest.mark.parametrize("method", ["ep-ln", "ep-ni"])
@pytest.mark.parametrize("name", CASES)
def test_reference_fixed_points(name, method, start, schedule):
    model, data = case(name)
    posterior = eb.fit(model, method, schedule=schedule, start=start)
    assert posterior.schedule == schedule
    assert gap(posterior, data["ep"]["mean"], np.array(data["ep"]["cov"])) < 1e-5


@pytest.mark.parametrize("name", HARD)
def test_hard_posteriors_reach_the_plain_fixed_point(name):
    model = HARD[name]
    expected = plain_ep(model, STIFF.get(name, 0.4))
    for method in ("ep-ln", "ep-ni"):
        for schedule in ("auto", "parallel"):
            posterior = eb.fit(model, method, schedule=schedule)
            assert gap(posterior, *expected) < 1e-4
            assert np.isfinite(posterior.log_evidence)
    np.testing.assert_allclose(posterior.sd, np.sqrt(np.diag(expected[1])), rtol=1e-4)


@pytest.mark.parametrize("seed", range(8))
def test_random_models_against_the_plain_twin(seed):
    model = random_model(seed)
    assert gap(eb.fit(model), *plain_ep(model, 0.3)) < 1e-4


def test_many_random_models_converge_to_one_point():
    for seed in range(300):
        model = random_model(seed)
        assert gap(eb.fit(model, "ep-ln"), *answer(eb.fit(model, "ep-ni", schedule="parallel"))) < 1e-4, seed


@pytest.mark.parametrize("method", ["ep-ln", "ep-ni", "ep-corrected", "laplace", "vb"])
def test_counts_weights_and_shuffled_expanded_rows_agree(method):
    X, offset = np.column_stack([np.ones(5), [-2, -1, 0, 1, 3]]), np.array([0, 0.3, -0.2, 0, 1])
    y, trials, weights = np.array([0, 1, 2, 4, 0]), np.array([3, 4, 5, 4, 0]), np.array([2, 1, 3, 1, 1])
    rows = np.concatenate([np.repeat(np.arange(5), count * weights) for count in (y, trials - y)])
    order = np.random.default_rng(0).permutation(len(rows))
    long = eb.Model(X[rows[order]], order < y @ weights, offset=offset[rows[order]])
    counted, expanded = (
        eb.fit(eb.Model(X, y, None, trials, offset, weights=weights), method),
        eb.fit(long, method),
    )
    assert gap(counted, *answer(expanded)) < 1e-5
    assert counted.log_evidence - expanded.log_evidence == pytest.approx(
        weights @ np.log(special.comb(trials, y)), abs=1e-5
    )


def test_one_trial_makes_ep_exact_and_a_zero_row_is_a_constant():
    model = eb.Model([[2.0], [0.0]], [1, 0], eb.NormalPrior(0.3, sd=1.5), offset=[-1, 0.7])
    mass = integrate.quad(lambda b: stats.norm.pdf(b, 0.3, 1.5) * special.expit(2 * b - 1), -15, 15)[0]
    assert eb.fit(model).log_evidence == pytest.approx(np.log(mass * special.expit(-0.7)), abs=1e-7)


def test_undamped_parallel_ep_cycles_and_says_so():
    with pytest.warns(eb.ConvergenceWarning, match="Leave damping to adapt"):
        posterior = eb.fit(case("separated")[0], schedule="parallel", start="prior", damping=1, max_sweeps=60)
    assert sorted(posterior.history["mean[x]"].tail(2)) == pytest.approx([11.6, 15.2], abs=0.05)
    assert not posterior.converged
    assert "NOT CONVERGED" in repr(posterior)
    assert "NOT CONVERGED" in posterior._repr_html_()
    assert "warning" in posterior.summary()
    assert "warning" in posterior.predict()


@pytest.mark.parametrize("schedule", ["sequential", "parallel"])
def test_nan_moments_never_count_as_convergence(schedule, monkeypatch):
    def broken(derivatives, y, mean, variance, dispersion, out):
        out[0] = out[1] = out[2] = np.nan

    routine, real = interpreted_tilted_routine(broken), Moments.routines
    monkeypatch.setattr(Moments, "routines", lambda *a: real(*a)._replace(tilted=routine.address))
    with pytest.warns(eb.ConvergenceWarning, match="not a finite number"):
        posterior = METHODS["ep"].run("ep", case("lbw")[0], {"schedule": schedule})
        _methods.warn_if_doubtful(posterior, "ep-ln")


def test_a_python_function_can_give_the_moments():
    model = case("separated")[0]
    own = eb.fit(model, tilted=dense_tilted)
    assert gap(own, *answer(fitted("separated", "ep-ni"))) < 1e-6
    assert own.log_evidence == pytest.approx(fitted("separated", "ep-ni").log_evidence, abs=1e-8)
    with pytest.raises(ZeroDivisionError):
        eb.fit(model, tilted=lambda mean, variance, y: 1 / 0)
    with pytest.raises(eb.InputError, match="variance > 0"):
        eb.fit(model, tilted=lambda mean, variance, y: (1, 0, -1))


@pytest.mark.parametrize("name", CASES)
def test_the_fused_path_changes_nothing(name, monkeypatch):
    short = eb.fit(case(name)[0])
    monkeypatch.setattr(_ep.Driver, "_run_fused", lambda self: False)
    np.testing.assert_allclose(short.history, eb.fit(case(name)[0]).history, rtol=1e-9, atol=1e-11)


def middling(rare=0.3, **options):
    """One block of rows, and enough of them for the parallel schedule."""
    rng = np.random.default_rng(2)
    X = np.column_stack([np.ones(6000), rng.standard_t(4, (6000, 3)), rng.random(6000) < rare])
    return eb.Model(X, (rng.random(6000) < special.expit(X[:, 1] - 1)) & (X[:, 4] < rare * 100), **options)


@pytest.mark.parametrize("options", [{}, {"schedule": "parallel"}, {"max_sweeps": 2}, {"tolerance": 1e-3}])
@pytest.mark.parametrize("model", [middling(), middling(0.002), middling(family="poisson")])
@pytest.mark.filterwarnings("ignore::epbench.ConvergenceWarning")
def test_fused_parallel_sweeps_change_nothing_whether_or_not_the_driver_takes_over(
    model, options, monkeypatch
):
    fused = eb.fit(model, **options)
    monkeypatch.setattr(_ep.Driver, "_run_fused", lambda self: False)
    plain = eb.fit(model, **options)
    np.testing.assert_allclose(fused.history, plain.history, rtol=1e-9, atol=1e-11)
    assert (fused.schedule, fused.converged) == ("parallel", plain.converged)


def test_a_small_default_fit_takes_the_fused_path(monkeypatch):
    monkeypatch.delattr(_ep.Driver, "start")
    monkeypatch.delattr(_ep.Driver, "begin_sweep")
    assert eb.fit(case("lbw")[0]).sweeps == 3
    assert eb.fit(middling()).converged


@pytest.mark.parametrize("options", [{}, {"link": "cloglog"}, {"family": "poisson"}])
def test_the_mixed_schedule_reaches_the_same_point_in_fewer_sweeps(options):
    rng = np.random.default_rng(1)
    rare = rng.random((3000, 8)) < 0.004
    X = np.column_stack([np.ones(3000), rng.normal(size=3000), rare])
    model = eb.Model(X, (rng.random(3000) < special.expit(X[:, 1] - 2)) & ~rare[:, :5].any(axis=1), **options)
    mixed, plain = eb.fit(model), eb.fit(model, schedule="parallel", tolerance=1e-8)
    assert gap(mixed, *answer(plain)) < 1e-5
    assert mixed.sweeps < eb.fit(model, schedule="parallel").sweeps


@pytest.fixture(scope="module")
def tall():
    rng = np.random.default_rng(0)
    X = np.column_stack([np.ones(30_000), rng.normal(size=(30_000, 3)), rng.random(30_000) < 0.0005])
    return eb.Model(X, rng.random(30_000) < special.expit(X @ [-2, 1, 0.5, 0, 1]))


def test_blocks_and_threads_change_nothing(tall, monkeypatch):
    threaded = eb.fit(tall)
    assert threaded.schedule == "parallel"
    assert gap(threaded, *answer(eb.fit(tall, schedule="sequential", start="prior"))) < 1e-5
    monkeypatch.setattr(_threads, "cores", lambda: 1)
    assert threaded.cov.equals(eb.fit(tall).cov)
    monkeypatch.setattr(_problem.Problem, "tasks", property(lambda self: [[slice(0, len(self.y))]]))
    monkeypatch.setattr(_ep.Driver, "_run_fused", lambda self: False)  # it is for too few rows to thin
    whole = eb.fit(tall)
    assert gap(threaded, *answer(whole)) < 1e-9
    assert threaded.log_evidence == pytest.approx(whole.log_evidence, abs=1e-7)


def test_the_shortcuts_for_very_many_rows_change_nothing(tall, monkeypatch):
    expected = answer(eb.fit(tall))
    monkeypatch.setattr(_ep, "_VERY_LARGE", 1000)
    assert gap(eb.fit(tall), *expected) < 1e-5


def test_many_rows_with_no_events_converge(tall):
    model = eb.Model(tall.X[:8000, :4], np.zeros(8000), eb.NormalPrior(sd=100))
    assert gap(eb.fit(model), *answer(eb.fit(model, schedule="sequential", start="prior"))) < 1e-4


@pytest.mark.parametrize("method", ["ep-ln", "ep-corrected", "laplace", "vb"])
@pytest.mark.parametrize("name", ["more columns than rows", "wide, default prior", "wide, with dollars"])
def test_the_wide_route_equals_the_dense_one(name, method):
    wide = HARD[name]
    if method == "vb" and name == "wide, with dollars":
        wide = eb.Model(wide.X, wide.y)  # the bound itself converges too slowly under a vague prior
    n, p = wide.X.shape
    padded = eb.Model(
        np.vstack([wide.X, np.zeros((p, p))]),
        np.r_[wide.y, np.zeros(p)],
        wide.prior,
        np.r_[np.ones(n), np.zeros(p)],
    )
    reduced, dense = eb.fit(wide, method), eb.fit(padded, method)
    assert gap(reduced, *answer(dense)) < 1e-4
    assert reduced.log_evidence == pytest.approx(dense.log_evidence, abs=1e-5)
    new = np.random.default_rng(1).normal(size=(3, p)) * wide.X.std(axis=0)
    np.testing.assert_allclose(reduced.predict(new), dense.predict(new), atol=1e-4)
    np.testing.assert_allclose(reduced.sample(20_000, seed=1).std(), dense.sd, rtol=0.03)


def test_a_wide_fit_builds_no_square_matrix():
    import tracemalloc

    rng = np.random.default_rng(0)
    X = np.column_stack([np.ones(30), rng.normal(size=(30, 3999))])
    eb.fit(eb.Model(X[:, :900], X[:, 1] > 0)).summary()
    tracemalloc.start()
    posterior = eb.fit(eb.Model(X, X[:, 1] > 0))
    assert posterior.sd.gt(0).all()
    assert posterior.predict().probability.between(0, 1).all()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 4000**2 * 8 / 10


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"method": "ep_ln"}, "Did you mean 'ep-ln'"),
        ({"schedul": "parallel"}, "Did you mean 'schedule'"),
        ({"schedule": "fast"}, "Unknown schedule"),
        ({"damping": 0}, "damping must be"),
        ({"tolerance": np.nan}, "tolerance must be"),
        ({"max_sweeps": 1.5}, "whole number"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(eb.InputError, match=message):
        eb.fit(case("lbw")[0], **options)


def test_quick_sweeps_hand_over_to_the_methods_own_moments_once(tall, monkeypatch):
    kinds, end = [], _ep.Driver.end_sweep
    monkeypatch.setattr(_ep.Driver, "end_sweep", lambda self, *a: (kinds.append(self._quick), end(self, *a)))
    eb.fit(tall, tolerance=1e-9)
    assert kinds[0] and not kinds[-1] and kinds == sorted(kinds, reverse=True)
