import numpy as np
import pandas as pd
import pytest

import epbench as eb
from tests.support import case

LBW = eb.datasets.load("lbw")
build = eb.Model.from_formula


@pytest.fixture(scope="module")
def ranking():
    return eb.rank(
        {"small": build("low ~ smoke", LBW), "paper": eb.datasets.model("lbw")},
        check=True,
        seed=1,
        iterations=8000,
    )


def test_evidence_and_leave_one_out_on_lbw(ranking):
    best, other = ranking.table.iloc[0], ranking.table.iloc[1]
    assert best.name == "paper"
    assert best.log_evidence == pytest.approx(-116.868, abs=5e-4)
    assert best.elpd_loo == pytest.approx(-112.757, abs=0.05)
    assert other.bayes_factor == pytest.approx(np.exp(other.log_evidence - best.log_evidence))
    assert other.probability == pytest.approx(other.bayes_factor / (1 + other.bayes_factor))


def test_the_check_by_sampling(ranking):
    check = ranking.check.loc["paper"]
    assert check.log_evidence_importance == pytest.approx(-116.8646, abs=0.005)
    assert check.elpd_psis == pytest.approx(-112.757, abs=0.1)
    assert check.evidence_reliable
    assert check.psis_reliable


def test_scores_match_refitting_without_each_row():
    data, prior = LBW[::4].reset_index(drop=True), eb.NormalPrior(sd=1)
    models, logs = {f: build(f, data, prior) for f in ("low ~ smoke", "low ~ ht + ui")}, {}
    for formula, m in models.items():
        fits = [
            eb.fit(eb.Model(m.X, m.y, prior, weights=np.arange(len(data)) != i)) for i in range(len(data))
        ]
        logs[formula] = np.log(
            [abs(1 - m.y[i] - fit.predict(m.X[i]).probability.item()) for i, fit in enumerate(fits)]
        )
    table = eb.rank(list(models.values())).table.sort_values("elpd_loo")
    worse, better = (logs[name] for name in table.index)
    assert table.elpd_loo.iloc[0] == pytest.approx(worse.sum(), abs=0.02)
    assert table.elpd_diff_se.iloc[0] == pytest.approx(
        (worse - better).std(ddof=1) * np.sqrt(len(data)), rel=0.01
    )
    assert table.brier.iloc[0] == pytest.approx(np.mean(np.expm1(worse) ** 2), rel=0.002)


def test_counts_leave_out_one_trial_as_expanded_rows_do():
    counts = (
        LBW.groupby(["smoke", "ui"]).low.agg(["sum", "size"]).reset_index().rename(columns={"sum": "low"})
    )
    formulas = ["low ~ smoke", "low ~ smoke + ui"]
    grouped, long = (
        eb.rank([build(f, counts, trials="size") for f in formulas]),
        eb.rank([build(f, LBW) for f in formulas]),
    )
    pd.testing.assert_frame_equal(
        grouped.table.drop(columns="log_evidence"), long.table.drop(columns="log_evidence"), atol=1e-5
    )
    pd.testing.assert_frame_equal(grouped.calibration, long.calibration, atol=1e-5)
    assert "One trial is left out" in grouped._repr_html_()


@pytest.mark.parametrize(
    "prepare",
    [
        lambda data, used: data,
        lambda data, used: data.dropna(subset=used),
        lambda data, used: data.set_axis([0] * 189),
    ],
)
def test_models_are_compared_on_the_same_rows(prepare):
    gappy = LBW.assign(age=LBW.age.mask(LBW.index % 9 == 0), lwt=LBW.lwt.mask(LBW.index % 9 == 1))
    found = eb.rank({c: build(f"low ~ scale({c})", prepare(gappy, c)) for c in ("age", "lwt")})
    expected = eb.rank({c: build(f"low ~ scale({c})", gappy.dropna()) for c in ("age", "lwt")})
    pd.testing.assert_frame_equal(found.table, expected.table)
    assert "147 rows that are complete" in repr(found)


def test_sensitivity_is_the_evidence_under_a_wider_prior(ranking):
    model = case("lbw")[0]
    wider = eb.Model(model.X, model.y, eb.NormalPrior(model.prior.mean, 16 * model.prior.cov))
    assert ranking.sensitivity.loc["paper", 4.0] == pytest.approx(eb.fit(wider).log_evidence)
    np.testing.assert_allclose(ranking.sensitivity[1.0], ranking.table.log_evidence)


def test_calibration_accounts_for_every_trial(ranking):
    curve = ranking.calibration.loc["paper"]
    assert (curve.trials.sum(), curve.trials @ curve.observed) == pytest.approx((189, 59))
    assert curve.trials @ curve.predicted == pytest.approx(59, abs=1.5)
    assert (curve.lower <= curve.observed).all()


@pytest.mark.parametrize(
    ("models", "message"),
    [
        (lambda: [build("low ~ age", LBW), build("smoke ~ age", LBW)], "same responses"),
        (lambda: [case("lbw")[0], case("pima")[0]], "same responses"),
        (lambda: [build("low ~ age", LBW)] * 2, "same name"),
        (lambda: ["low ~ age"], "Expected an epbench.Model"),
        (dict, "needs models"),
    ],
)
def test_bad_rankings(models, message):
    with pytest.raises(eb.InputError, match=message):
        eb.rank(models())
