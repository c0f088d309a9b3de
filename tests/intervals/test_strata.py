"""Clusters, strata and weights, against the figures of R's survey 4.1.1 on a constructed sample."""

import pickle

import numpy as np
import pandas as pd
import pytest
from helpers import KINDS, build, close, cohort, expanded, ignoring, limits, text_of
from scipy import stats

from diaglcm import DataError, PartialVerificationModel, PrevalenceEstimator

i = np.arange(240)
SURVEY = pd.DataFrame(
    {
        "stratum": i // 80,
        "psu": i // 20 + (i >= 230),
        "sex": np.array(["f", "m"])[i * 7 % 11 % 2],
        "age": 20 + i * 13 % 47,
        "w": 1 + i * 5 % 9 / 2 + i // 80,
    }
)
THRESHOLD = 3 + SURVEY["psu"] % 5 * 2 + (SURVEY["sex"] == "m") * 3
SURVEY["y"] = ((i * i * 3 + SURVEY["psu"] * 17) % 23 < THRESHOLD).astype(int)

MEAN = 0.359415753782
BY_SEX = [0.342412451362, 0.379077615298]
COEFFICIENTS = [-1.0840545005, 0.163791127171, 0.0100417279176]
#: The keywords; degf; the errors of svymean, svyby and svyglm; svyciprop's "xlogit" limits.
DESIGNS = {
    "clusters in strata": (
        {"groups": "psu", "strata": "stratum"},
        10,
        0.0614082172497,
        [0.06136267455, 0.0735928759478],
        [0.567645958963, 0.240540843889, 0.0109755984779],
        [0.236459960562, 0.504096157412],
    ),
    "clusters": (
        {"groups": "psu", "strata": None},
        12,
        0.056478940855,
        [0.058797851971, 0.0676690231851],
        [0.549591859076, 0.242736288615, 0.011695773257],
        [0.247426916102, 0.489147001959],
    ),
    "strata": (
        {"strata": "stratum"},
        237,
        0.0333774807459,
        [0.0452182824627, 0.049328591009],
        [0.502126198569, 0.290631541342, 0.010466094008],
        [0.296609330433, 0.427439632508],
    ),
}
STRATIFIED = DESIGNS["clusters in strata"][0]


def fit(right, keywords, data=SURVEY):
    model = PrevalenceEstimator.from_formula(
        f"y ~ {right}", data, sample_weights="w", sensitivity=1, specificity=1
    )
    return model.fit(cov_type="cluster", cov_kwds=keywords)


@pytest.mark.parametrize("design", DESIGNS)
def test_a_perfect_test_gives_the_figures_of_survey(design):
    keywords, df, of_mean, by_sex, of_coefficients, interval = DESIGNS[design]
    close(fit("1", keywords).prevalence().iloc[:4], [MEAN, of_mean, *interval], 1e-8)
    for right in ("sex", "sex + age"):
        res = fit(right, keywords)
        close(res.prevalence().iloc[:2], [MEAN, of_mean], 1e-7)
        close(res.prevalence(by="sex")[["estimate", "se"]].T, [BY_SEX, by_sex], 1e-7)
    close([res.params, res.bse], [COEFFICIENTS, of_coefficients], 1e-7)
    close(res.pvalues, 2 * stats.t.sf(abs(res.tvalues), df), 1e-12)
    close(res.conf_int()[1], res.params + stats.t.ppf(0.975, df) * res.bse, 1e-9)
    assert f"t on {df} degrees of freedom" in text_of(res)


def test_without_the_key_the_factor_is_that_of_statsmodels():
    res = fit("sex + age", {"groups": "psu"})
    close(res.bse, np.array(DESIGNS["clusters"][4]) * np.sqrt(239 / 237), 1e-7)
    close(res.t_test("age").pvalue, 2 * stats.t.sf(abs(res.tvalues["age"]), 12), 1e-12)
    joint = res.wald_test("age = 0, sex[T.m] = 0")
    close(joint.pvalue, stats.f.sf(joint.statistic / 2, 2, 12), 1e-12)


def test_clusters_may_be_numbered_anew_in_each_stratum():
    anew = SURVEY["psu"] - 4 * SURVEY["stratum"]
    close(fit("1", STRATIFIED, SURVEY.assign(psu=anew)).bse, 0.0614082172497, 1e-8)
    with pytest.warns(UserWarning, match="'v0' occurs in several strata"):
        fit("1", STRATIFIED, SURVEY.assign(psu="v" + anew.astype(str)))


@pytest.mark.parametrize(
    ("stratum", "message"),
    [
        (np.where(i < 20, "alone", "rest"), "only one cluster in the stratum 'alone'"),
        (np.where(i == 3, np.nan, i // 80), "no stratum label in 1 rows"),
    ],
)
def test_bad_strata_are_refused(stratum, message):
    with pytest.raises(DataError, match=message):
        fit("1", STRATIFIED, SURVEY.assign(stratum=stratum))


@pytest.mark.parametrize("design", ["clusters in strata", "strata"])
def test_the_bootstrap_within_strata_has_the_design_variance(design):
    keywords, _, of_mean, *_ = DESIGNS[design]
    boot = fit("1", keywords).bootstrap(4000, rng=0)
    close(boot.bse, of_mean, 0, rtol=0.04)
    by_argument = fit("1", {"strata": None}).bootstrap(4000, rng=0, **keywords)
    assert by_argument.replicates.equals(boot.replicates)
    assert "within strata" in text_of(pickle.loads(pickle.dumps(boot)))


def test_a_gold_standard_gives_the_domain_means_of_survey():
    df = SURVEY.assign(male=SURVEY["sex"] == "m", other=i % 3 == 0)
    model = PartialVerificationModel.from_formula(
        "y + other ~ 1", df, reference="male", sample_weights="w"
    )
    with ignoring(UserWarning):  # neither test is of any use
        res = model.fit(cov_type="cluster", cov_kwds=STRATIFIED)
    rates = res.accuracy(["sensitivity", "specificity"]).loc["y"]
    close(rates["se"], DESIGNS["clusters in strata"][3][::-1], 1e-7)
    gaps = res.compare_tests("y", "other", method="wald")
    close(np.diff(limits(gaps)).ravel(), 2 * stats.t.ppf(0.975, 10) * gaps["se"], 1e-9)


@pytest.mark.parametrize("kind", KINDS)
def test_whole_weights_give_the_estimates_of_repeated_rows(kind):
    df = cohort(300).assign(count=np.arange(300) % 4 + 1)
    df["d"] = df["disease"].where(df.index % 3 > 0)
    known = {"sensitivity": 0.9, "specificity": 0.8} if kind == "prevalence" else {}
    res = build(kind, df, sample_weights="count", **known).fit()
    close(res.params, build(kind, expanded(df), **known).fit().params)
    scores = res.model.score_obs(res.params)
    bread = np.linalg.inv(res.model.hessian(res.params))
    close(res.cov_params(), bread @ scores.T @ scores @ bread, 1e-9)
