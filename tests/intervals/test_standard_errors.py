"""Standard errors from the information and from sandwiches."""

import numpy as np
import pandas as pd
import pytest
from helpers import close, cohort, counted, fit, limits, plain_loglike, three_models, weighted
from matplotlib.figure import Figure
from scipy import special, stats
from statsmodels.tools.numdiff import approx_fprime, approx_hess3

from diaglcm import Covariance, LatentClassModel, datasets


def plain_model(name, df, right):
    """The log-likelihood of one of `three_models`, in the order of its params."""
    verified = df["disease"].where((df["a"] == 1) | (np.arange(len(df)) % 3 == 0))

    def loglike(v):
        if right == "x":
            prevalence, rates = special.expit(v[0] + v[1] * df["x"].to_numpy()), v[2:]
        else:
            prevalence, rates = v[0], v[1:]
        se, sp = np.split(rates, 2)
        if name == "latent":
            return plain_loglike(df[list("abc")], prevalence, se, sp)
        if name == "partial":
            results = np.column_stack([df["a"], verified])
            return plain_loglike(results, prevalence, np.r_[se, 1], np.r_[sp, 1])
        validation = stats.binom.logpmf([90, 160], [100, 200], rates).sum()
        return plain_loglike(df[["a"]], prevalence, se, sp) + validation

    return loglike


def assert_inverts_the_hessian(cov, loglike, params, tolerance):
    """The tolerance is on the scale of correlations."""
    want = np.linalg.inv(-approx_hess3(np.asarray(params), loglike, 2e-5))
    scale = np.sqrt(np.outer(np.diag(want), np.diag(want)))
    close(cov / scale, want / scale, tolerance)


@pytest.mark.parametrize("name", ["latent", "partial", "prevalence"])
@pytest.mark.parametrize("right", ["1", "x"])
@pytest.mark.parametrize("cov_type", ["louis", "sem"])
def test_louis_and_sem_equal_the_observed_information(name, right, cov_type):
    model = three_models(right=right)[name]
    res = model.fit()
    close(res.cov_params(), np.linalg.inv(-model.hessian(res.params)), 1e-12, rtol=1e-6)
    found = model.fit(method="em", cov_type=cov_type).cov_params()
    assert_inverts_the_hessian(found, plain_model(name, cohort(), right), res.params, 1e-3)


@pytest.mark.parametrize("cov_type", ["nonrobust", "louis", "sem"])
def test_the_information_of_a_covariance_between_tests(cov_type):
    df = cohort(3000, 1, dependence=Covariance("a", "b", diseased=0.04, healthy=0.05))
    table = counted(df[list("abcd")])
    results = table[list("abcd")].to_numpy()
    agreement = np.where(table["a"] == table["b"], 1, -1)

    def given_class(positive_rates, covariance):
        each = np.where(results, positive_rates, 1 - positive_rates)
        return (each[:, :2].prod(axis=1) + agreement * covariance) * each[:, 2:].prod(axis=1)

    def loglike(v):
        diseased = v[0] * given_class(v[1:5], v[9])
        healthy = (1 - v[0]) * given_class(1 - v[5:9], v[10])
        return table["count"] @ np.log(diseased + healthy)

    model = LatentClassModel(df[list("abcd")], dependence=Covariance("a", "b"))
    res = model.fit(cov_type=cov_type)
    assert_inverts_the_hessian(res.cov_params(), loglike, res.params, 1e-3)


@pytest.mark.parametrize("cov_type", ["nonrobust", "louis", "sem"])
def test_the_information_holds_a_rate_on_its_boundary(edge, cov_type):
    df = datasets.load_simulated_cervical()
    results = df[["histology", "caix", "hpv"]].to_numpy(float)
    age = df["age"].to_numpy()

    def loglike(v):
        prevalence = special.expit(v[0] + v[1] * age)
        return plain_loglike(results, prevalence, np.r_[v[2:4], 1], v[4:])

    free = edge.params.index.drop("sensitivity[hpv]")
    found = edge.model.fit(cov_type=cov_type).cov_params().loc[free, free]
    assert_inverts_the_hessian(found, loglike, edge.params[free], 1e-3)


def test_sandwiches_against_row_scores(df, res):
    scores = approx_fprime(res.params.to_numpy(), res.model.loglikeobs, centered=True)
    close(res.model.score_obs(res.params), scores, 1e-5)
    bread, totals = (
        res.cov_params().to_numpy(),
        pd.DataFrame(scores).groupby(df["site"]).sum().to_numpy(),
    )
    close(res.model.fit(cov_type="HC0").cov_params(), bread @ scores.T @ scores @ bread, 1e-8)
    shuffled = df["site"].sample(frac=1, random_state=0)  # a Series is matched by its index
    for groups in ("site", df["site"].to_numpy(), shuffled):
        cluster = res.model.fit(cov_type="cluster", cov_kwds={"groups": groups})
        close(cluster.cov_params(), bread @ totals.T @ totals @ bread * 30 / 29 * 399 / 390, 1e-8)


def test_intervals_follow_the_clusters(study):
    model = LatentClassModel.from_formula("sea + sm25 + kato_katz ~ age", study("mbita_schisto"))
    plain, robust = model.fit(), model.fit(cov_type="cluster", cov_kwds={"groups": "village"})
    close([plain.prevalence()["se"], robust.prevalence()["se"]], [0.015, 0.040], 1e-3)
    close(np.diff(limits(robust.prevalence())), 2 * stats.t.ppf(0.975, 29) * 0.040, 5e-3)
    assert set(robust.accuracy()["method"]) == {"logit", "scaled profile"}


def test_copies_within_clusters_add_no_information_even_on_the_boundary(edge):
    df = datasets.load_simulated_cervical().reset_index()
    model = LatentClassModel.from_formula("histology + caix + hpv ~ age", pd.concat([df] * 6))
    robust = model.fit(cov_type="cluster", cov_kwds={"groups": "index"}).conf_int()
    close(robust.loc["sensitivity[hpv]"], edge.conf_int().loc["sensitivity[hpv]"], 0.03)
    assert model.fit().conf_int().loc["sensitivity[hpv]", 0] > 0.95


def test_a_validation_study_is_a_sample_of_its_own_in_the_sandwich(df):
    """Its scores are centred apart from the main study's, and get no factor for clusters."""
    model = LatentClassModel.from_formula("a + b + c + d ~ 1", df, sensitivity={"a": (30, 50)})
    res = model.fit()
    scores = pd.DataFrame(approx_fprime(res.params.to_numpy(), model.loglikeobs, centered=True))
    totals = (scores - scores.mean()).groupby(df["site"]).sum().to_numpy()
    meat = totals.T @ totals * 30 / 29 * 399 / 391
    se = res.params["sensitivity[a]"]
    meat[1, 1] += 50 * np.var(np.repeat([1 / se, -1 / (1 - se)], [30, 20]))
    bread = res.cov_params().to_numpy()
    robust = model.fit(cov_type="cluster", cov_kwds={"groups": "site"})
    close(robust.cov_params(), bread @ meat @ bread, 1e-8)


def test_survey_weights_do_not_widen_the_interval_of_a_validation_study(df):
    res = weighted(df.assign(w=np.exp(df["x"])), sensitivity=1, specificity=(20, 20))
    close(res.conf_int().iloc[1], [np.exp(-stats.chi2.ppf(0.95, 1) / 2 / 20), 1], 1e-5)


def test_p_values_and_profile_plots_agree_with_clustered_intervals():
    df = datasets.load_simulated_cervical().reset_index()
    model = LatentClassModel.from_formula("histology + caix + hpv ~ age", pd.concat([df] * 3))
    res = model.fit(cov_type="cluster", cov_kwds={"groups": "index"})
    pvalue = res.compare_tests("hpv", "caix").loc["sensitivity", "pvalue"]
    wider, narrower = (res.compare_tests("hpv", "caix", alpha=k * pvalue) for k in (0.95, 1.05))
    assert wider.loc["sensitivity", "ci_lower"] < 0 < narrower.loc["sensitivity", "ci_lower"]
    curve = res.plot_profile("sensitivity[hpv]", ax=Figure().subplots()).axes[0].lines[0]
    lower = res.conf_int().loc["sensitivity[hpv]", 0]
    close(np.interp(lower, *curve.get_data()), stats.chi2.ppf(0.95, 1), 0.05)


def test_the_error_of_an_adjusted_estimate_is_binomial_at_that_estimate():
    res = fit(16, 100, 0.9, 0.8, method="amle")
    apparent = 0.2 + 0.7 * res.params["prevalence"]
    close(res.bse, np.sqrt(apparent * (1 - apparent) / 100) / 0.7)
