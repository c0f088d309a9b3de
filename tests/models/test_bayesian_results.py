"""What the results of a Bayesian fit offer, each against the same thing worked out from draws."""

import copy
import re

import numpy as np
import pandas as pd
import pytest
from helpers import HIV, build, close, cohort, limits, measures, text_of
from matplotlib import pyplot
from saved_cases import NEW, answers, reloaded
from scipy import special

from diaglcm import Beta, DataError, Normal, PartialVerificationModel, PrevalenceEstimator

STUDY = cohort(200, gaps=0.1)
LEVELS = cohort(600)
OPTIONS = {"method": "bayes", "rng": 0, "n_draws": 4000, "progress": False}


@pytest.fixture(scope="module")
def res():
    model = build("latent", STUDY, sensitivity={"a": Beta(9, 2)}, specificity={"c": 0.9})
    return model.fit(prior={"Intercept": Normal(0, 2), "x": Normal(0, 1)}, **OPTIONS)


@pytest.fixture(scope="module")
def by_priors():
    """The data alone do not identify it."""
    model = PartialVerificationModel.from_counts(
        *HIV, reference_sensitivity=Beta(99, 3), reference_specificity=Beta(94, 8)
    )
    return model.fit(**OPTIONS)


@pytest.fixture(scope="module")
def by_level():
    model = build("latent", LEVELS, "sex", sensitivity={"a": "~ sex"})
    return model.fit(prior={"prevalence": {"m": Beta(4, 6)}}, **OPTIONS)


@pytest.fixture(scope="module")
def one_count():
    model = PrevalenceEstimator.from_counts(30, 100, sensitivity=Beta(9, 2), specificity=0.9)
    return model.fit(**OPTIONS)


def assert_summarises(row, values):
    expected = [np.mean(values), np.std(values, ddof=1), *np.quantile(values, [0.025, 0.975])]
    close(row.iloc[:4], expected, 1e-10, rtol=1e-9)


def prevalences(res, x):
    """(n_draws, n_rows)"""
    return special.expit(res.draws[["Intercept", "x"]].to_numpy() @ [np.ones(len(x)), x])


def rates(res, test):
    return res.draws[f"sensitivity[{test}]"], res.draws[f"specificity[{test}]"]


def test_the_parameters_summarise_the_draws(res):
    draws = res.draws
    assert draws.index.names == ["chain", "draw"] and draws.index.levshape == (20, 200)
    assert draws.columns.equals(res.params.index) and res.boundary == []
    close(res.params, draws.mean(), 1e-12)
    close(res.cov_params(), draws.cov(), 1e-12)
    close(res.conf_int(0.1), draws.quantile([0.05, 0.95]).T, 1e-12)
    close(res.diagnostics()["median"], draws.median(), 1e-12)
    close(res.llf, res.model.loglike(res.params), 1e-9)


def test_the_measures_are_computed_per_draw(res):
    p = prevalences(res, STUDY["x"]).mean(axis=1)
    assert_summarises(res.prevalence(), p)
    table = res.accuracy("all")
    expected = measures(*rates(res, "b"), p)
    for name, values in expected.items():
        assert_summarises(table.loc["b", name], values)
    assert_summarises(res.weighted_kappa(0.5).loc["b", 0.5], expected["kappa"])
    close(limits(res.average_kappa()), limits(table.loc[res.average_kappa().index]), 1e-12)
    assert table.loc["c", "specificity"].tolist() == [0.9, 0, 0.9, 0.9, "known"]


def test_predictions_and_bands_are_computed_per_draw(res):
    new = pd.DataFrame({"x": [1.5], "a": [1], "b": [0]})
    (p,) = prevalences(res, new["x"]).T
    (se_a, sp_a), (se_b, sp_b) = rates(res, "a"), rates(res, "b")
    diseased = p * se_a * (1 - se_b)
    expected = {
        ("prevalence", None): p,
        ("ppv", "a"): measures(se_a, sp_a, p)["ppv"],
        ("posterior", None): diseased / (diseased + (1 - p) * (1 - sp_a) * sp_b),
    }
    for arguments, values in expected.items():
        close(res.predict(new, *arguments), np.mean(values), 1e-12)
        assert_summarises(res.get_prediction(new, *arguments).summary_frame().iloc[0], values)


def test_a_comparison_has_the_posterior_tail_probability(res):
    gaps = rates(res, "a")[0] - rates(res, "b")[0]
    row = res.compare_tests("a", "b").loc["sensitivity"]
    assert_summarises(row, gaps)
    close(row["pvalue"], 2 * min((gaps < 0).mean(), (gaps > 0).mean()), 2 / len(gaps))


def test_a_ratio_over_a_perfect_rate_is_infinite():
    model = PartialVerificationModel.from_counts((12, 0), (3, 25), specificity=1)
    table = model.fit(**OPTIONS).accuracy("lr_positive")
    assert np.isposinf(table[["estimate", "ci_lower", "ci_upper"]]).all(axis=None)


@pytest.mark.parametrize("name", ["res", "one_count"])
def test_pvalues_come_with_a_warning(name, request):
    res = request.getfixturevalue(name)
    first = np.eye(len(res.params))[:1]
    expected = 2 * special.ndtr(-abs(res.tvalues.iloc[0]))
    calls = [
        lambda: res.pvalues.iloc[0],
        lambda: res.t_test(first).pvalue,
        lambda: res.wald_test(first).pvalue,
    ]
    for call in calls:
        with pytest.warns(UserWarning, match="no p-values of its own") as caught:
            close(call(), expected, 1e-12)
        assert caught[0].filename == __file__


def test_the_likelihood_ratio_test_is_that_of_the_maximum(by_level):
    by_ml = by_level.model.fit()
    null = build("latent", LEVELS, "sex").fit()
    with pytest.warns(UserWarning, match="ignores the priors"):
        found = by_level.compare_lr_test(null)
    assert found == by_ml.compare_lr_test(null)


@pytest.mark.parametrize(
    ("call", "attempt"),
    [
        ("plot_profile()", lambda res: res.plot_profile("prevalence")),
        ("compare_lr_test()", lambda res: res.compare_lr_test(res)),
        ("bounds(over='dependence')", lambda res: res.bounds("dependence")),
        ("plot_dependence()", lambda res: res.plot_dependence()),
    ],
)
def test_a_call_that_needs_the_maximum_is_refused_by_name(by_priors, call, attempt):
    with pytest.raises(DataError, match=re.escape(f"{call} needs the maximum")):
        attempt(by_priors)


def test_other_intervals_and_the_bootstrap_are_refused(by_priors):
    with pytest.raises(DataError, match="does not apply"):
        by_priors.conf_int(method="profile")
    with pytest.raises(DataError, match="not bootstrapped"):
        by_priors.bootstrap()


def test_other_fits_have_no_draws(liver):
    assert liver.draws is None
    with pytest.raises(DataError, match="Fit with method='bayes'"):
        liver.diagnostics()


@pytest.mark.slow
def test_plots_and_simulation_work_without_a_maximum(by_priors):
    for plot in (by_priors.plot_accuracy, by_priors.plot_kappa, by_priors.plot_predictive_values):
        assert plot().axes[0].has_data()
    pyplot.close("all")
    assert len(by_priors.simulate(rng=0)) == by_priors.nobs


def test_the_summary_gives_the_priors_and_the_seed(by_level):
    text = text_of(by_level)
    assert "Beta(1, 1) on the prevalence at 'f'; Beta(4, 6) on the prevalence at 'm'" in text
    assert "rng=0" in text


@pytest.mark.slow
@pytest.mark.parametrize("name", ["res", "by_priors", "by_level", "one_count"])
def test_saving(name, request):
    res = request.getfixturevalue(name)
    bare = copy.copy(res)
    bare.remove_data()
    for loaded in (reloaded(res), reloaded(reloaded(bare))):
        assert loaded.draws.equals(res.draws) and loaded.diagnostics().equals(res.diagnostics())
        np.testing.assert_equal(answers(loaded), answers(res))
        assert loaded.predict(NEW, "npv").equals(res.predict(NEW, "npv"))
    with pytest.raises(DataError, match="remove_data"):
        bare.predict()


def test_a_saved_model_keeps_its_priors(by_priors):
    assert reloaded(by_priors).model.fit(**OPTIONS).draws.equals(by_priors.draws)


def test_editing_the_draws_changes_no_result(one_count):
    res = copy.deepcopy(one_count)
    res.draws.iloc[:] = 0
    assert res.diagnostics().equals(one_count.diagnostics())
