"""What a comparison's report says, for each kind of model."""

import subprocess
import sys
import warnings
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy.stats import norm

import epbench as eb
from epbench.compiled._threads import cores
from epbench.metrics._consequences import consequences
from epbench.output._kinds import document_of
from epbench.reports import _forking
from epbench.workflows.running import _estimates
from epbench.workflows.running._facts import data_checksum, describe_model

LBW = eb.datasets.load("lbw")


def quick(model, methods=("ep",), **options):
    return eb.compare(model, methods, **{"reference": "ep-nested", "runs": 1, "seed": 1} | options)


def tables(result):
    return {table.name: table for table in document_of(result).tables}


def grouped(levels, labels=str):
    rng = np.random.default_rng(0)
    g = np.repeat(np.arange(levels), 3)
    data = pd.DataFrame(
        {"g": [labels(i) for i in g], "y": rng.poisson(np.exp(1 + rng.normal(size=levels)[g]))}
    )
    return eb.Model.from_formula("y ~ 1 + (1 | g)", data, family="poisson")


def test_it_leads_with_the_answer(comparison):
    document = document_of(comparison)
    assert document.findings[0].startswith("EP-LN, Corrected EP and Laplace are good enough here")
    assert [figure.name for figure in document.figures[:2]] == ["accuracy-against-time", "worst-density"]
    assert "scale(lwt), on which VB scores" in document.figures[1].caption
    assert document.tables[0].name == "consequences"


def test_the_largest_errors_are_those_of_summary_and_predict(comparison):
    fits, table = comparison.posteriors, comparison.consequences
    for name in ("laplace", "vb"):
        ends = (fits[name].summary() - fits["gibbs"].summary())[["lower", "upper"]].abs().max(axis=1)
        assert table.interval_error[name] == pytest.approx((ends / fits["gibbs"].sd).max(), abs=0.05)
    gaps = fits["laplace"].predict().probability - fits["gibbs"].predict().probability
    assert table.prediction_error["laplace"] == pytest.approx(gaps.abs().max())
    assert table.interval_error["ep-corrected"] < 2 * table.interval_error["gibbs"] < 0.1


def test_a_known_error_among_many_rows():
    x = np.linspace(0, 1, 1000)[:, None]
    model = eb.Model(x, np.ones(1000), family="poisson")
    fits = {"wide": eb.Gaussian([1], [[1]]), "true": eb.Gaussian([1], [[0.25]])}
    found = consequences(model, fits, "true").loc["wide"]
    assert found.interval_error == pytest.approx(norm.ppf(0.975))
    assert found.prediction_error == pytest.approx(np.exp(1.5) - np.exp(1.125))  # at x = 1
    assert found.rows == 200


def test_a_poor_approximation_is_called_poor():
    first, second, *_ = document_of(quick(eb.datasets.model("iris"))).findings
    assert first.startswith("No approximation is good enough here")
    assert second.startswith("EP is poor here")


def test_a_noisy_reference_condemns_nothing(comparison):
    noisy = replace(comparison, accuracy=comparison.accuracy.assign(accuracy=93.0, ceiling=94.0))
    assert "leaves it open" in document_of(noisy).findings[0]


def test_a_count_model_has_its_own_words_and_its_dispersion():
    result = quick(eb.datasets.model("quine"), ["ep", "laplace"])
    document, shown = document_of(result), tables(result)
    assert "Negative binomial regression" in document.subtitle
    assert "event" not in document.subtitle
    assert shown["ratios"].caption.startswith("Rate ratios")
    assert "dispersion" not in shown["ratios"].shown.index
    assert "dispersion" in {*shown["accuracy"].shown.index} & {*shown["estimates"].shown.index} & {
        *result.densities
    }
    expected = result.posteriors["ep"].summary(exponentiate=True).drop("dispersion")
    pd.testing.assert_frame_equal(result.ratios.loc["ep"], expected)


def test_an_overdispersed_poisson_model_is_noted_once():
    model = eb.Model.from_formula("Days ~ Sex", eb.datasets.load("quine"), family="poisson")
    assert sum("negative-binomial" in note for note in document_of(quick(model)).notes) == 1


def test_probit_has_no_ratios_and_checks_its_closed_form():
    result = quick(eb.Model.from_formula("low ~ smoke", LBW, link="probit"), None, reference=None)
    assert list(result.methods.index) == ["ep", "ep-ni", "ep-corrected", "laplace", "vb-full", "vb-meanfield"]
    assert "ratios" not in tables(result)
    assert result.ep_agreement.mean_in_sds.max() < 1e-5


def test_options_of_ep_reach_the_logit_models_ep():
    result = quick(
        eb.datasets.model("lbw"), ["ep-ln"], reference=None, options={"ep": {"schedule": "parallel"}}
    )
    assert result.methods.details["ep-ln"].startswith("parallel")


@pytest.mark.parametrize(
    ("prior", "words"),
    [(eb.StudentTPrior(df=3, scale=2), "StudentT(df=3, location=0, scale=2)"), ("brms", "flat")],
)
def test_a_prior_that_is_not_normal_has_no_mean_and_sd(prior, words):
    facts = describe_model(eb.Model.from_formula("low ~ smoke", LBW, prior))
    assert facts.priors["smoke"] == words
    assert facts.prior.loc["smoke"].isna().all()


def test_the_checksum_covers_the_groups():
    first, second = (eb.Model.from_formula(f"low ~ 1 + (1 | {g})", LBW) for g in ("race", "ftv"))
    assert data_checksum(first) != data_checksum(second)


def test_group_effects_are_drawn_and_their_names_stay_text(tmp_path):
    result = quick(grouped(8, "<b>$\\x{}$".format), ["laplace"], reference="ep-nested")
    page = result.save(tmp_path).read_text()
    assert "<b>" not in page
    assert len(result.plot("group-effects").axes[0].get_yticks()) == 8
    errors = tables(result)["group-effects"].shown.iloc[:, -1].astype(float)
    assert errors.is_monotonic_decreasing
    assert repr(eb.load(tmp_path)) == repr(result)


def test_very_many_levels_are_thinned_but_keep_their_extremes(monkeypatch):
    monkeypatch.setattr(_estimates, "_MOST_LEVELS", 40)
    result = quick(grouped(100), reference=None)
    kept, every = result.group_effects["g"]["mean"], result.posteriors["ep"].group_effects()["mean"]
    assert (len(kept), kept.min(), kept.max()) == (40, every.min(), every.max())
    assert "40 evenly ranked levels, out of 100" in tables(result)["group-effects"].caption


@pytest.mark.skipif(sys.platform != "linux", reason="figures are drawn in forked processes only on Linux")
def test_a_command_still_forks_after_its_fits_have_used_threads():
    script = """
import os
from epbench.compiled._threads import in_threads
from epbench.reports._forking import allow_forking, run_all
list(in_threads(abs, range(8)))
allow_forking()
print(os.getpid() not in run_all([os.getpid] * 2), list(in_threads(abs, [-1, -2])))
"""
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True)
    assert done.stdout == f"{cores() > 1} [1, 2]\n"


@pytest.mark.skipif(sys.platform != "linux", reason="figures are drawn in forked processes only on Linux")
def test_forked_jobs_keep_their_order_and_their_warnings():
    jobs = [lambda: 1, lambda: warnings.warn("no such font", stacklevel=1), lambda: 3]
    with pytest.warns(UserWarning, match="no such font"):
        assert _forking._in_children(jobs, 2) == [1, None, 3]
