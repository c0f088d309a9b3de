"""Standard errors, intervals and predictions, against plain calculations."""

import numpy as np
import pandas as pd
import pytest
from helpers import (
    close,
    cohort,
    limits,
    plain_limits,
    plain_loglike,
    three_models,
)
from scipy import special
from statsmodels.tools.numdiff import approx_fprime

import diaglcm
from diaglcm import DataError, LatentClassModel, datasets


def measures(se, sp, p):
    q, positive = 1 - p, p * se + (1 - p) * (1 - sp)
    chance = p * positive + q * (1 - positive)
    return {
        "sensitivity": se,
        "specificity": sp,
        "ppv": p * se / positive,
        "npv": q * sp / (1 - positive),
        "youden": se + sp - 1,
        "lr_positive": se / (1 - sp),
        "lr_negative": (1 - se) / sp,
        "odds_ratio": se * sp / (1 - se) / (1 - sp),
        "kappa": (p * se + q * sp - chance) / (1 - chance),
    }


@pytest.fixture(scope="module")
def df():
    return cohort(400, 2, gaps=0.1)


@pytest.fixture(scope="module")
def res(df):
    return LatentClassModel.from_formula("a + b + c + d ~ x", df).fit()


@pytest.fixture(scope="module")
def edge():
    """A fit with the sensitivity of hpv on the boundary."""
    return LatentClassModel.from_formula(
        "histology + caix + hpv ~ age", datasets.load_simulated_cervical()
    ).fit()


@pytest.mark.parametrize("name", measures(0.9, 0.9, 0.5))
def test_measures_against_the_delta_method_and_a_plain_profile(name, df, res):
    x, results = df["x"].to_numpy(), df[list("abcd")].to_numpy()

    def function(v):
        return measures(v[3], v[7], special.expit(v[0] + v[1] * x).mean())[name]

    def loglike(v):
        return plain_loglike(results, special.expit(v[0] + v[1] * x), v[2:6], v[6:])

    row, estimate = res.accuracy(name).loc["b"], res.params.to_numpy()
    grad = approx_fprime(estimate, function, centered=True)
    close(row[["estimate", "se"]], [[function(estimate), np.sqrt(grad @ res.cov_params() @ grad)]])
    want = plain_limits(
        loglike, lambda v: np.log(function(v)), estimate, [(-9, 9)] * 2 + [(0.55, 0.999)] * 8
    )
    close(limits(row)[0], np.exp(want), 0, rtol=1e-4)


@pytest.mark.parametrize(
    ("which", "age"), [("ppv", 4), ("npv", 2.5), ("prevalence", 7), ("posterior", 4)]
)
def test_bands_beside_a_boundary_against_a_plain_profile(which, age, edge):
    df = datasets.load_simulated_cervical()
    ages, results = df["age"].to_numpy(), df.iloc[:, :3].to_numpy()

    def function(v):
        p = special.expit(v[0] + v[1] * age)
        with np.errstate(divide="ignore"):
            return (measures(v[4], v[7], p) | {"prevalence": p})[which.replace("posterior", "ppv")]

    def loglike(v):
        return plain_loglike(results, special.expit(v[0] + v[1] * ages), v[2:5], v[5:])

    test = "hpv" if which in ("ppv", "npv") else None
    band = edge.get_prediction({"age": [age], "hpv": [1]}, which, test).summary_frame()
    close(
        limits(band)[0],
        plain_limits(loglike, function, edge.params.to_numpy(), [(-9, 9)] * 2 + [(0.3, 1)] * 6),
        2e-5,
    )


def test_every_default_interval_on_the_boundary_is_real(edge):
    table = edge.accuracy("all")
    assert (table["ci_lower"] < table["ci_upper"]).all()
    assert table["estimate"].between(table["ci_lower"], table["ci_upper"]).all()
    assert table.loc[("hpv", "odds_ratio"), "ci_upper"] == np.inf
    assert np.isnan(table.loc[("hpv", "npv"), "se"])


def test_large_samples_get_a_logit_interval_that_agrees_with_the_profile():
    res = LatentClassModel(cohort(40_000, 3, slope=0)[list("abcd")]).fit()
    auto, profile = res.accuracy(), res.accuracy(method="profile")
    assert set(auto["method"]) == {"logit"}
    assert (abs(limits(auto) - limits(profile)).max(1) < 0.05 * auto["se"]).all()


def test_combined_bands_of_long_data_are_close_to_the_profile():
    df = cohort(9000, 4)
    df["d"] *= df["disease"]  # no false positives: the specificity is at or near 1
    res = LatentClassModel.from_formula("a + b + c + d ~ x", df).fit()
    for which in ("ppv", "npv"):
        band = res.get_prediction({"x": [-2, 0, 2]}, which, "d")
        auto, profile = limits(band.summary_frame()), limits(band.summary_frame(method="profile"))
        assert (abs(auto - profile).max(1) < 0.06 * np.diff(profile)[:, 0]).all()


def test_normal_intervals(res):
    p, se, z = res.params.iloc[3], res.bse.iloc[3], np.array([-1.6448536, 1.6448536])
    want = {
        "wald": p + z * se,
        "logit": special.expit(special.logit(p) + z * se / p / (1 - p)),
        "arcsine": np.sin(np.arcsin(p**0.5) + z * se / 2 / np.sqrt(p * (1 - p))) ** 2,
    }
    for method, values in want.items():
        table = res.conf_int(0.1, method=method)
        close(table.iloc[3], values)
        close(table.loc["x"], res.params["x"] + z * res.bse["x"])


def test_methods_that_do_not_apply(res, edge):
    with pytest.raises(DataError, match="'auto', 'profile', 'wald', 'logit', 'arcsine'"):
        res.conf_int(method="percentile")
    with pytest.raises(DataError, match="alpha is 95"):
        res.conf_int(95)
    with pytest.raises(DataError, match="Did you mean 'sensitivity'"):
        res.accuracy("sensitivty")
    with pytest.warns(UserWarning, match="undefined for 1 estimates"):
        table = edge.accuracy("sensitivity", method="wald")
    assert table["method"].tolist() == ["wald", "wald", "profile"]


@pytest.mark.parametrize("name", ["latent", "partial", "prevalence"])
@pytest.mark.parametrize("right", ["1", "x"])
@pytest.mark.parametrize("cov_type", ["louis", "sem"])
def test_louis_and_sem_equal_the_observed_information(name, right, cov_type):
    model = three_models(right=right)[name]
    res = model.fit()
    close(res.cov_params(), np.linalg.inv(-model.hessian(res.params)), 1e-12, rtol=1e-6)
    scale = np.outer(res.bse, res.bse)
    close(
        model.fit(method="em", cov_type=cov_type).cov_params() / scale,
        res.cov_params() / scale,
        1e-3,
    )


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
    close(np.diff(limits(robust.prevalence())), 2 * 1.96 * 0.040, 5e-3)
    assert set(robust.accuracy()["method"]) == {"logit", "scaled profile"}


def test_copies_within_clusters_add_no_information_even_on_the_boundary(edge):
    df = datasets.load_simulated_cervical().reset_index()
    model = LatentClassModel.from_formula("histology + caix + hpv ~ age", pd.concat([df] * 6))
    robust = model.fit(cov_type="cluster", cov_kwds={"groups": "index"}).conf_int()
    close(robust.loc["sensitivity[hpv]"], edge.conf_int().loc["sensitivity[hpv]"], 0.03)
    assert model.fit().conf_int().loc["sensitivity[hpv]", 0] > 0.95


def test_predictions_row_for_row(res):
    new = pd.DataFrame(
        {"x": [0.5, np.nan, 0.5], "a": ["pos", "neg", None], "c": [0, 1, None]}, index=[7, 7, 2]
    )
    v, p = res.params, special.expit(res.params["Intercept"] + 0.5 * res.params["x"])
    ill = p * v["sensitivity[a]"] * (1 - v["sensitivity[c]"])
    well = (1 - p) * (1 - v["specificity[a]"]) * v["specificity[c]"]
    close(res.predict(new), [p, np.nan, p])
    close(res.predict(new, "posterior"), [ill / (ill + well), np.nan, p])
    frame = res.predict(new, "npv")
    assert list(frame.index) == [7, 7, 2] and list(frame) == list("abcd")
    close(frame["b"].iloc[0], measures(v["sensitivity[b]"], v["specificity[b]"], p)["npv"])
    band = res.get_prediction(new, "npv", "b").summary_frame()
    close(band["predicted"], frame["b"])
    assert band.iloc[1].isna().all()
    close(res.predict().mean(), res.prevalence()["estimate"])
    close(res.predict(which="posterior").mean(), res.prevalence()["estimate"])
    close(res.predict(new[:1], "posterior", prevalence=[0, p]), [0, ill / (ill + well)])
    assert res.predict(new[:0]).empty and res.get_prediction(new[1:2]).summary_frame().isna().all(
        axis=None
    )


def test_bands_over_assumed_prevalence_follow_the_likelihood_ratio(res):
    band = res.get_prediction(
        which="ppv", test="b", prevalence=[0.0, 0.01, 0.5, 1.0]
    ).summary_frame()
    ratio = limits(res.accuracy("lr_positive").loc["b"])
    odds = np.array([[0.01 / 0.99], [1]]) * ratio
    close(limits(band), [[0, 0], *(odds / (1 + odds)), [1, 1]], 1e-5)


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"which": "ppv"}, "needs test="),
        ({"which": "mean"}, "which is 'mean'"),
        ({"which": "ppv", "test": "z"}, "'z' is not a test"),
        ({"which": "ppv", "test": "a", "prevalence": 20}, "write 0.2"),
        ({"exog": {"y": [1]}}, "no column 'x'"),
        ({"exog": {"x": [1]}, "which": "posterior"}, "none of the test columns"),
    ],
)
def test_bad_predictions(arguments, words, res):
    with pytest.raises(DataError, match=words):
        res.get_prediction(**arguments)


def test_wald_tests_work_beside_a_boundary(edge):
    z = edge.params["age"] / edge.bse["age"]
    close(edge.t_test("age = 0").tvalue, z)
    close([edge.wald_test("age = 0").statistic, edge.f_test("age = 0").fvalue], z**2)
    close(edge.wald_test_terms().table.loc["age"], [z**2, edge.pvalues["age"], 1])
    close(edge.cov_params(column="age"), edge.cov_params(column=[1]).iloc[0, 0])
    with pytest.warns(UserWarning, match="on the boundary"):
        assert np.isnan(edge.t_test("sensitivity[hpv] = 0.9").pvalue)
    with pytest.raises(DataError, match="on the boundary"):
        edge.wald_test("sensitivity[hpv] = 0.9")


def test_compare_tests(res, edge):
    table = res.compare_tests("a", "d")
    wald = res.t_test("sensitivity[a] - sensitivity[d], specificity[a] - specificity[d]")
    close(table[["estimate", "se", "pvalue"]].T, [wald.effect, wald.sd, wald.pvalue])
    row = edge.compare_tests("hpv", "caix").loc["sensitivity"]
    assert row["method"] == "profile"
    at_limit = edge.compare_tests("hpv", "caix", alpha=row["pvalue"]).loc["sensitivity"]
    close(at_limit["ci_lower"], 0, 1e-4)


def test_a_profile_spans_a_second_mode():
    model = diaglcm.PartialVerificationModel.from_counts(
        (203, 46, 13),
        (11, 163, 1714),
        reference_sensitivity=0.98,
        reference_specificity=0.93,
        dependence="midpoint",
    )
    res = model.fit()
    assert model.loglike([0.0778, 1.0, 0.9529]) > res.llf - 1.92
    assert res.conf_int().loc["sensitivity[test]", 1] == 1


def test_profile_of_a_coefficient(df, res):
    x, results = df["x"].to_numpy(), df[list("abcd")].to_numpy()

    def loglike(v):
        return plain_loglike(results, special.expit(v[0] + v[1] * x), v[2:6], v[6:])

    bounds = [(-9, 9)] * 2 + [(0.55, 0.999)] * 8
    want = plain_limits(loglike, lambda v: v[1], res.params.to_numpy(), bounds)
    close(res.conf_int(method="profile").loc["x"], want, 1e-5)


def test_a_band_beside_a_mode_at_infinity(study):
    """One province has so few positives that its prevalence may be 0."""
    survey = study("belgium_serosurvey").query("collection_round == 2")
    res = diaglcm.PrevalenceEstimator.from_formula(
        "positive ~ sex + province",
        survey,
        trials="tested",
        sensitivity=(154, 181),
        specificity=(322, 326),
    ).fit()
    band = res.get_prediction({"sex": "f", "province": "Walloon Brabant"}, "ppv").summary_frame()
    assert band["ci_lower"].item() == 0 < band["predicted"].item() < band["ci_upper"].item() < 1
